# Figure 1 of the paper: CIFAR-10 with 10 to 10,000 workers. Learning rates and tau are its caption's.
data: {name: cifar10}
model: {name: softmax}
cluster: {partition: random}
stop: {rounds: 500}
solver: {iterations: 50}
methods:
  - {name: dingo, theta: 1.0e-4, phi: 1.0e-6}
  - {name: giant, schedule: paper}
  - {name: disco}
  - {name: inexact-dane}
  - {name: aide}
  - {name: async-sgd}
  - {name: sync-sgd, learning_rate: 1.0e-2}
sweep:
  - cluster.workers: 10
    methods.inexact-dane.learning_rate: 1.0e-3
    methods.aide.learning_rate: 1.0e-3
    methods.aide.tau: 100
    methods.async-sgd.learning_rate: 1.0e-3
  - cluster.workers: 100
    methods.inexact-dane.learning_rate: 1.0e-2
    methods.aide.learning_rate: 1.0e-2
    methods.aide.tau: 1
    methods.async-sgd.learning_rate: 1.0e-4
  - cluster.workers: 1000
    methods.inexact-dane.learning_rate: 1.0e-2
    methods.aide.learning_rate: 1.0e-2
    methods.aide.tau: 10
    methods.async-sgd.learning_rate: 1.0e-4
  - cluster.workers: 10000
    methods.inexact-dane.learning_rate: 1.0e-3
    methods.aide.learning_rate: 1.0e-3
    methods.aide.tau: 100
    methods.async-sgd.learning_rate: 1.0e-5
