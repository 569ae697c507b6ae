# The usual setting of FedNL: error against the bits that each worker sends. Run `dingo fetch a9a` first.
# The manual's figure: dingo plot results/fednl --y objective --log-x
dtype: float64
data: {name: a9a}
model: {name: logistic, l2: 1.0e-3}
cluster: {workers: 80}
stop: {rounds: 3000, gradient_norm: 1.0e-7, divergence: 10}
tune_by: rounds
standard_errors: false
figure: {x: bits_up_per_worker, optimum: 0.33334075206871605}
methods:
  - {name: fednl, label: fednl rank 1}
  - {name: fednl, label: fednl top-k, compressor: {name: top-k, k: 123}}
  - {name: fednew, tune: {alpha: [3.0e-3, 1.0e-2, 3.0e-2], rho: [0.04, 0.08, 0.16]}}
  - {name: dingo, tune: {solver.iterations: [5, 15, 50]}}
  - {name: gd, tune: {learning_rate: [theory, 2, 2.5, 3]}}
  - {name: nesterov, tune: {learning_rate: [1.2, 1.6, 2], momentum: [0.9, 0.93, 0.96]}}
  - {name: ef21, tune: {learning_rate: [theory, 1.5, 2, 2.5, 3]}}
  - {name: diana, compress: {up: {name: quantize, bits: 3}}, tune: {learning_rate: [theory, 2, 2.5, 3]}}
  - {name: scaffnew, tune: {learning_rate: [1, 1.5, 2], p: [0.03, 0.05, 0.08]}}
  - name: lbfgs
    label: lbfgs 6 bits
    memory: 100
    preconditioner: true
    compress: {up: {name: quantize, bits: 6, shift: 1}}
    tune: {mu: [3.0e-4, 1.0e-3, 3.0e-3]}
