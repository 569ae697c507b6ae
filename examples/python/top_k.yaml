data: synthetic
model: softmax
stop: {rounds: 200}
figure: {x: bytes}
methods:
  - {name: python, label: top-k, factory: "top_k.py:TopK", arguments: {k: 5, learning_rate: 0.5}}
  - {name: fedavg, steps: 1, batch_fraction: 1, learning_rate: 0.5, label: uncompressed}
