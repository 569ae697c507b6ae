# First: python network.py save network.pt
data: {name: fashion-mnist}
model: {name: torchscript, path: network.pt, loss: cross-entropy, l2: 1.0e-4}
cluster: {workers: 4}
stop: {iterations: 10}
methods: [subspace-newton]
