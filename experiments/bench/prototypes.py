"""What a researcher would try first, beside what it should cost: prototypes.py AS_JSON."""

from typing import Any

import dingo_optim as dingo
import numpy as np
import torch
from program import answer, timed
from torch import Tensor, nn

WORKERS, ROWS, FEATURES, KEPT, RATE = 1000, 32, 123, 4, 0.5


class Ef21(dingo.Method):
    batched = True

    def worker_state(self, d: int) -> dict[str, int]:
        return {"h": d}

    def driver_step(self, cluster: dingo.Cluster, state: dingo.State) -> None:
        state["h"] = state.get("h", 0) + cluster.exchange(state.w)
        state.w -= RATE * state["h"]

    def worker_step(self, crew: dingo.Crew, w: Tensor) -> Tensor:
        change = crew.gradient(w) - crew.state["h"]
        places = change.abs().topk(KEPT).indices
        sent = torch.zeros_like(change).scatter_(1, places, change.gather(1, places))
        crew.state["h"] += sent
        return sent.to_sparse()


def ef21(repeats: int) -> dict[str, list[float]]:
    """The seconds of an iteration, as the mean of 20."""
    random = np.random.default_rng(0)
    x = random.normal(size=(WORKERS, ROWS, FEATURES)) / 4
    y = (x[..., 0] + random.normal(size=(WORKERS, ROWS)) > 0).astype(float)

    def by_numpy() -> Any:
        w, h, workers = (
            np.zeros(FEATURES),
            np.zeros((WORKERS, FEATURES)),
            np.arange(WORKERS)[:, None],
        )
        for _ in range(20):
            change = ((1 / (1 + np.exp(-(x @ w))) - y)[:, None] @ x)[:, 0] / ROWS - h
            places = np.argpartition(-abs(change), KEPT)[:, :KEPT]
            h[workers, places] += change[workers, places]
            w -= RATE * h.mean(0)
        return w

    seconds: dict[str, list[float]] = {"NumPy": [], "ours": []}
    for _ in range(repeats):
        took, w = timed(by_numpy)
        layer = nn.Linear(FEATURES, 1, bias=False, dtype=torch.float64)
        nn.init.zeros_(layer.weight)
        rows = x.reshape(-1, FEATURES), y.reshape(-1, 1)
        given: Any = {"workers": WORKERS, "partition": "contiguous", "stop": {"iterations": 20}}
        result = dingo.minimize(layer, nn.BCEWithLogitsLoss(), *rows, Ef21, l2=0, **given)
        np.testing.assert_allclose(layer.weight.detach()[0], w, atol=1e-9)
        seconds["NumPy"].append(took / 20)
        seconds["ours"].append(result.trace["seconds"][-1] / 20)
    return seconds


def probe(repeats: int) -> dict[str, list[float]]:
    """The seconds of a linear probe. Both clocks include the pass that makes the features."""
    torch.manual_seed(0)
    x = torch.randn(6000, 1, 28, 28)
    y = x.flatten(1)[:, :10].argmax(1)
    convolutions = nn.Conv2d(1, 16, 3), nn.ReLU(), nn.Conv2d(16, 32, 3, stride=2), nn.ReLU()
    body = nn.Sequential(*convolutions, nn.Flatten(), nn.Linear(4608, 128)).requires_grad_(False)

    def fit(stored: bool) -> None:
        head: nn.Module = nn.Linear(128, 10)
        rows = torch.cat([body(part) for part in torch.split(x, 256)]) if stored else x
        module = head if stored else nn.Sequential(body, head)
        stop = {"iterations": 100, "gradient_norm": 0}
        dingo.minimize(module, nn.CrossEntropyLoss(), rows, y, "lbfgs", l2=1e-6, stop=stop)

    fit(True)
    pairs = [(timed(fit, True)[0], timed(fit, False)[0]) for _ in range(repeats)]
    return {"stored features": [pair[0] for pair in pairs], "ours": [pair[1] for pair in pairs]}


if __name__ == "__main__":
    answer(lambda name, repeats: {"ef21": ef21, "probe": probe}[name](repeats))
