# Figure 2(a-c) on MNIST, in place of the paper's EMNIST Digits, with the winners of tuning.yaml.
# Those for 16 workers also win on EMNIST Letters.
data: {name: mnist}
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
  - {name: async-sgd}
  - {name: sync-sgd, learning_rate: 1}
sweep:
  - {cluster.workers: 8, methods.async-sgd.learning_rate: 1}
  - {cluster.workers: 16, methods.async-sgd.learning_rate: 0.1}
  - {cluster.workers: 32, methods.async-sgd.learning_rate: 0.1}
