seed: 0
repeats: 1
dtype: float64
device: cpu
tf32: false
threads: 1
tune_by: objective
checkpoint_seconds: 60
observe_every: 1
standard_errors: auto
figure:
  x: rounds
  cases: false
  optimum: ~
data:
  name: synthetic
  sparse: auto
  kind: classification
  rows: 20
  test_rows: 5
  features: 3
  classes: 3
  noise: 0.5
  scale: 1
  standardize: false
  test_fraction: ~
  seed: 0
cluster:
  workers: 2
  partition: random
  concentration: 0.5
  topology: auto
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
  name: softmax
  l2: 0.05
  l1: 0
  memory_budget_mb: 2048
  penalize_intercept: true
  derivatives: auto
  inputs: auto
  labels: auto
  intercept: false
  all_classes: false
methods:
  - name: dingo
    label: dingo
    theta: 0.0001
    phi: 1.0e-06
    rho: 0.0001
    schedule: lazy
    trial_steps: 4
  - name: accelerated-dingo
    label: accelerated-dingo
    memory: 5
    theta: 0.0001
    phi: 1.0e-06
    rho: 0.0001
    schedule: lazy
    trial_steps: 4
  - name: dino
    label: dino
    theta: 0.0001
    phi: 1.0e-06
    rho: 0.0001
  - name: subspace-newton
    label: subspace-newton
    memory: 5
  - name: giant
    label: giant
    rho: 0.0001
    schedule: lazy
    trial_steps: 4
  - name: disco
    label: disco
    preconditioner: false
    mu: 0.0001
    preconditioner_iterations: 50
    deflation: 0
    negligible_curvature: 0
    sampled_rows: 0
    relative_mu: 0
    preconditioner_float32: false
  - name: inexact-dane
    label: inexact-dane
    learning_rate: 0.001
    eta: 1
    mu: 0
    steps: 50
    epochs: 1
  - name: aide
    label: aide
    learning_rate: 0.001
    eta: 1
    mu: 0
    steps: 50
    epochs: 1
    tau: 1
    q: 0
  - name: sync-sgd
    label: sync-sgd
    learning_rate: 0.01
    batch_fraction: 0.2
  - name: async-sgd
    label: async-sgd
    learning_rate: 0.01
    batch_fraction: 0.2
  - name: lbfgs
    label: lbfgs
    memory: 20
    rho: 0.0001
    line_search: backtracking
    curvature: 0.9
    preconditioner: false
    mu: 0.001
    preconditioner_iterations: 20
    deflation: 0
    negligible_curvature: 0
    sampled_rows: 0
    relative_mu: 0
    preconditioner_float32: false
    preconditioner_tolerance: 0.01
    whiten_inputs: 0
    scale_features: false
  - name: fedavg
    label: fedavg
    learning_rate: 0.01
    steps: 10
    batch_fraction: 0.2
    participation: 1
    mu: 0
  - name: scaffold
    label: scaffold
    learning_rate: 0.01
    steps: 10
    batch_fraction: 0.2
    participation: 1
  - name: admm
    label: admm
    penalty: 0.01
  - name: fednl
    label: fednl
    rank: 1
    rho: 0.0001
