# DINGO fits softmax regression to Fashion-MNIST on 8 workers.
title: Fashion-MNIST, softmax regression, 8 workers
data: {name: fashion-mnist}
model: {name: softmax}
cluster: {workers: 8}
stop: {rounds: 200, gradient_norm: 1.0e-4}
methods:
  - {name: dingo}
