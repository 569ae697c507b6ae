# Figure 3 and Table 4 of the paper: five workers on one node and across a wide-area network.
# The network is modelled, not measured. The paper gives neither its latency nor its bandwidth, so
# these are assumptions for links between continents; each worker has a machine like this one.
data: {name: emnist-digits}
model: {name: softmax}
cluster:
  workers: 5
  partition: random
  network: {latency_ms: 100, bandwidth_mbps: 100, compute_speedup: 5}
stop: {network_seconds: 60}
solver: {iterations: 50}
figure: {x: network_seconds}
methods:
  - {name: dingo, theta: 1.0e-4, phi: 1.0e-6, schedule: paper}
  - {name: giant, schedule: paper}
  - {name: disco}
  - {name: inexact-dane, learning_rate: 0.1}
  - {name: aide, learning_rate: 0.1, tau: 1}
  - {name: sync-sgd, learning_rate: 0.1}
