# A mixture's likelihood is not convex. From this seed's start, DINGO, which lowers the gradient norm,
# climbs to the saddle point where the two means coincide, and the summary warns of it. DINO and
# subspace-newton lower the objective itself.
seed: 37
dtype: float64
data:
  name: synthetic
  kind: mixture
  classes: 2
  rows: 400
  test_rows: 0
  features: 2
  noise: 0.1
  standardize: true
  seed: 0
model: {name: gaussian-mixture, spread: 0.3}
cluster: {workers: 2}
stop: {rounds: 200}
methods:
  - {name: dingo}
  - {name: dino, theta: 1}
  - {name: subspace-newton}
