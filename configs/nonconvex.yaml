# A mixture's likelihood is not convex. From this start DINGO, which lowers the gradient norm, climbs
# to a saddle point, and the summary warns of it. DINO lowers the objective itself.
dtype: float64
data: {name: synthetic, kind: mixture, classes: 2, rows: 2000, test_rows: 0, features: 2, noise: 1}
model: {name: gaussian-mixture}
cluster: {workers: 4}
stop: {rounds: 300}
figure: {cases: true}
methods:
  - {name: dingo}
  - {name: dino, theta: 0.1}
