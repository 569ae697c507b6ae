# Figure 2(a-c) of the paper: EMNIST Digits with 8, 16 and 32 workers, and its caption's settings.
data: {name: emnist-digits}
model: {name: softmax}
cluster: {partition: random}
stop: {rounds: 500}
solver: {iterations: 50}
methods:
  - {name: dingo, theta: 1.0e-4, phi: 1.0e-6}
  - {name: giant, schedule: paper}
  - {name: disco}
  - {name: inexact-dane, learning_rate: 0.1}
  - {name: aide, learning_rate: 0.1, tau: 1}
  - {name: async-sgd, learning_rate: 0.01}
  - {name: sync-sgd, learning_rate: 0.1}
sweep: {cluster.workers: [8, 16, 32]}
