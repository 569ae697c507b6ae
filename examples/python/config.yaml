data: {name: fashion-mnist}
model:
  name: python
  factory: network.py:make
  arguments: {width: 16}
  loss: network.py:focal_loss     # or cross-entropy
  targets: classes
  l2: 1.0e-4
cluster: {workers: 4}
stop: {iterations: 10}
methods: [subspace-newton]
