# Each method with and without 12-bit differences both ways. Run `dingo fetch a9a w8a` first.
dtype: float64
data: {name: a9a}
model: {name: logistic}
cluster: {workers: 16}
stop: {rounds: 600, gradient_norm: 1.0e-6}
standard_errors: false
figure: {x: bytes}
x-grid: &grid {name: quantize, bits: 12, shift: 1}
x-link: &link {up: *grid, down: *grid}
sweep: {data.name: [a9a, w8a]}
methods:
  - {name: lbfgs, preconditioner: true}
  - {name: lbfgs, label: lbfgs 12 bits, preconditioner: true, compress: *link}
  - giant
  - {name: giant, label: giant 12 bits, compress: *link}
  - dingo
  - {name: dingo, label: dingo 12 bits, compress: *link}
  - subspace-newton
  - {name: subspace-newton, label: subspace-newton 12 bits, compress: *link}
  - newton
  - {name: newton, label: newton 12 bits, compress: *link}
