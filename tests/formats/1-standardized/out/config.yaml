seed: 0
repeats: 1
dtype: float32
device: auto
tf32: false
threads: 2
tune_by: objective
checkpoint_seconds: 60
figure:
  x: rounds
  cases: false
data:
  train: ../rows.csv
  format: csv
  header: auto
  delimiter: auto
  decimal: auto
  scale: 1
  standardize: true
  test_fraction: ~
  seed: 0
cluster:
  workers: 2
  partition: random
  concentration: 0.5
  timeout: 600
stop:
  rounds: ~
  iterations: 2
  seconds: ~
  network_seconds: ~
  gradient_norm: 1.0e-08
  divergence: 1.0e+06
solver:
  iterations: 50
  tolerance: 0.0001
model:
  name: logistic
  l2: 0.2
  derivatives: auto
  memory_budget_mb: 2048
  intercept: false
methods:
  - name: lbfgs
    label: lbfgs
    memory: 20
    rho: 0.0001
    preconditioner: false
    mu: 0.001
    preconditioner_iterations: 20
