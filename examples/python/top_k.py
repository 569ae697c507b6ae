"""Gradient descent with top-k compression and error feedback; examples/plugin/top_k.cpp's twin."""

import dingo_optim as dingo
import torch


class TopK(dingo.Method):
    trace_columns = ("entries",)

    def __init__(self, learning_rate: float = 0.1, k: int = 2) -> None:
        self.learning_rate, self.k = learning_rate, k

    def worker_state(self, d: int) -> dict[str, int]:
        return {"error": d}

    def driver_step(self, cluster: dingo.Cluster, state: dingo.State) -> dingo.Step:
        g = cluster.exchange(state.w)
        state.w -= self.learning_rate * g
        return dingo.Step(self.learning_rate, {"entries": g.count_nonzero()})

    def worker_step(self, worker: dingo.Worker, w: torch.Tensor) -> torch.Tensor:
        error = worker.state["error"]
        error += worker.gradient(w)
        largest = error.abs().topk(min(self.k, len(w))).indices
        sent = torch.zeros_like(w).scatter(0, largest, error[largest])
        error -= sent
        return sent.to_sparse()  # The ledger counts k values and k positions.
