"""Times torch.optim.LBFGS on a network, and `minimize` to its objective: training.py AS_JSON.

Both start from the same weights, after one small run that loads their code. Each clock covers the
whole call, and each objective is then computed here, in float64.
"""

import copy
import math
import time
from pathlib import Path
from typing import Any

import dingo_optim
import torch
from program import answer, stored_rows
from sklearn.datasets import load_digits
from torch import Tensor, nn


def problem(rows: str) -> tuple[nn.Module, Tensor, Tensor]:
    torch.manual_seed(0)
    if rows == "2-16-2":
        x = torch.randn(1000, 2)
        y, hidden = (x[:, 0] * x[:, 1] > 0).long(), 16
    else:
        pixels, labels = load_digits(return_X_y=True) if rows == "digits" else stored_rows(rows)
        x, y, hidden = torch.tensor(pixels / pixels.max()).float(), torch.tensor(labels).long(), 32
    layers = nn.Linear(x.size(1), hidden), nn.Tanh(), nn.Linear(hidden, int(y.max()) + 1)
    return nn.Sequential(*layers), x, y


def objective(module: nn.Module, x: Tensor, y: Tensor) -> Tensor:
    squares = torch.stack([p.square().sum() for p in module.parameters()]).sum()
    return nn.functional.cross_entropy(module(x), y) + squares / (2 * len(y))


def race(start: nn.Module, x: Tensor, y: Tensor, iterations: int) -> tuple[float, float]:
    """Their seconds and ours, which are infinite if we end higher."""
    theirs, ours = copy.deepcopy(start), copy.deepcopy(start)

    def closure() -> Tensor:
        theirs.zero_grad()
        value = objective(theirs, x, y)
        torch.autograd.backward(value)
        return value.detach()

    began = time.perf_counter()
    peer = torch.optim.LBFGS(
        theirs.parameters(), max_iter=iterations, line_search_fn="strong_wolfe"
    )
    peer.step(closure)  # type: ignore[no-untyped-call]
    their_seconds = time.perf_counter() - began
    goal = objective(theirs.double(), x.double(), y).item()

    began = time.perf_counter()
    dingo_optim.minimize(
        ours,
        nn.CrossEntropyLoss(),
        x,
        y,
        l2=1 / len(y),
        callback=lambda row: row["objective"] <= goal,
    )
    our_seconds = time.perf_counter() - began
    arrived = objective(ours.double(), x.double(), y).item() <= goal * (1 + 1e-6)
    return their_seconds, our_seconds if arrived else math.inf


def main(rows: str, repeats: int) -> dict[int, Any]:
    race(*problem("2-16-2"), 3)
    given = problem(rows)
    repeats *= 1 if Path(rows).is_dir() else 3
    return {
        n: list(zip(*(race(*given, n) for _ in range(repeats)), strict=True)) for n in (20, 100)
    }


if __name__ == "__main__":
    answer(main)
