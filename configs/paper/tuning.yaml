# The search behind the captions' settings, on the paper's grid. AIDE takes InexactDANE's learning
# rate, so set it to the winner here and run again to tune tau as the paper does.
data: {name: cifar10}
model: {name: softmax}
cluster: {workers: 10, partition: random}
stop: {rounds: 500, divergence: 100}
methods:
  - name: inexact-dane
    tune:
      learning_rate: &grid [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6]
  - {name: aide, learning_rate: 1.0e-3, tune: {tau: *grid}}
  - {name: async-sgd, tune: {learning_rate: *grid}}
  - {name: sync-sgd, tune: {learning_rate: *grid}}
