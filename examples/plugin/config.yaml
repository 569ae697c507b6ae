plugins: [build/libmy_plugin.so]
dtype: float64
data: {name: synthetic, kind: regression}
model: {name: huber, delta: 0.5}
cluster: {workers: 4}
stop: {rounds: 500}
methods:
  - {name: subspace-newton}
  - {name: heavy-ball, momentum: 0.3}
  - {name: top-k, k: 10, learning_rate: 0.3}
