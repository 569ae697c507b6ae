# Every method, each tuned, on a9a with alike and with one-sided shards. Run `dingo fetch a9a` first.
# The manual's figure: dingo plot results/comparison --x rounds,bytes --y objective --log-x
dtype: float64
data: {name: a9a}
model: {name: logistic}
cluster: {workers: 16}
stop: {rounds: 300, gradient_norm: 1.0e-6, divergence: 100}
tune_by: rounds
figure: {optimum: 0.32337958246484}
sweep: {cluster.partition: [random, by-label]}
x-local-steps: &local {learning_rate: [0.03, 0.1, 0.3, 1, 3], steps: [3, 10, 30]}
methods:
  - {name: subspace-newton, tune: {memory: [5, 20]}}
  - newton
  - {name: dingo, tune: {theta: [1.0e-4, 1.0e-2], solver.iterations: [5, 15, 50]}}
  - {name: accelerated-dingo, tune: {memory: [5, 20], solver.iterations: [15, 50]}}
  - {name: dino, tune: {phi: [1.0e-6, 1.0e-4, 1.0e-2], theta: [1.0e-4, 1]}}
  - {name: giant, tune: {solver.iterations: [5, 15, 50]}}
  - {name: disco, preconditioner: true, tune: {mu: [1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2], solver.tolerance: [0.5, 0.1, 0.01]}}
  - name: lbfgs
    memory: 100
    tune:
      line_search: [backtracking, wolfe]
      preconditioner: [false, true]
      mu: [1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2]
  - {name: inexact-dane, tune: {learning_rate: [0.01, 0.03, 0.1, 0.3, 1], steps: [50, 500, 2000]}}
  - {name: aide, tune: {learning_rate: [0.03, 0.1, 0.3], steps: [50, 500, 2000], tau: [1.0e-3, 1.0e-2, 0.1]}}
  - {name: sync-sgd, tune: {learning_rate: [0.1, 0.3, 1, 2, 3], batch_fraction: [0.2, 1]}}
  - {name: async-sgd, tune: {learning_rate: [0.003, 0.01, 0.03, 0.1, 0.3, 1]}}
  - {name: fedavg, tune: *local}
  - {name: fedavg, label: FedProx, steps: 30, tune: {learning_rate: [0.1, 0.3, 1], mu: [0.01, 0.1, 1]}}
  - {name: scaffold, tune: *local}
  - {name: admm, tune: {penalty: [1.0e-4, 3.0e-4, 1.0e-3, 3.0e-3, 1.0e-2, 3.0e-2, 0.1]}}
  - {name: fednl, tune: {rank: [1, 4, 16]}}
