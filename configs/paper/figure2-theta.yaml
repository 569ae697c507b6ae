# Figure 2(d) of the paper: the effect of theta on DINGO, with each iteration's case.
data: {name: emnist-digits}
model: {name: softmax}
cluster: {workers: 16, partition: random}
stop: {rounds: 500}
solver: {iterations: 50}
figure: {cases: true}
methods:
  - {name: dingo, label: dingo-theta-1e-4, theta: 1.0e-4}
  - {name: dingo, label: dingo-theta-1, theta: 1}
  - {name: dingo, label: dingo-theta-100, theta: 100}
