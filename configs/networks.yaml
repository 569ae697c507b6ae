# K-FAC beside federated methods, on 100 workers who hold one or two labels each. Run `dingo fetch mnist`
# first. K-FAC has its defaults, and the others the best settings of `dingo bench kfac`
# with up to four epochs. To draw it:
# dingo plot results/networks --x rounds,bytes,seconds --y test_accuracy
title: MNIST, 784-200-200-10, 100 workers with one or two labels each
data: {name: mnist}
model: {name: mlp, hidden: [200, 200], activation: relu, l2: 0}
cluster: {workers: 100, partition: shards, shards: 2}
stop: {rounds: 80, when: test_accuracy >= 0.98}
x-local: &local {learning_rate: 0.2, epochs: 4, batch_size: 10}
methods:
  - {name: kfac}
  - {<<: *local, name: fedavg}
  - {<<: *local, name: fedavg, label: fedavg with Nesterov, server: nesterov}
  - {<<: *local, name: fedadam, server: {learning_rate: 0.03}}
  - {<<: *local, name: scaffold, learning_rate: 0.1}
