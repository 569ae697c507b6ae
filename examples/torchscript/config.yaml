# First: python network.py save network.pt
data: {name: fashion-mnist}
model: {name: torchscript, path: network.pt, loss: cross-entropy, l2: 1.0e-4}
cluster: {workers: 4}
stop: {iterations: 10}
solver: {iterations: 5}
methods:
  # From a random start DINGO heads for the saddle point near zero; DINO trains the network.
  - {name: dingo, theta: 1, phi: 0.1}
  - {name: dino, theta: 10, phi: 0.1}
