"""Seconds on one machine to a task's targets, for kfac and for Adam: plain_adam.py AS_JSON.

Both start from the same weights, and neither's clock runs while the test rows are scored.
"""

import math
import time
from itertools import product
from typing import Any

import dingo_optim
import torch
from federated_tasks import TASKS, Rows
from program import answer
from report import line

Scores = list[tuple[float, float]]
"""Seconds, and the score then."""


def by_kfac(task: str, rows: Rows) -> Scores:
    torch.manual_seed(0)
    module, scores = TASKS[task].make(), Scores()

    def note(cells: dict[str, Any]) -> bool:
        scores.append((cells["seconds"], rows.score(module)))
        return scores[-1][1] >= TASKS[task].targets[-1]

    given: Any = {"workers": 1, "l2": 0, "stop": {"iterations": 60}, "callback": note}
    dingo_optim.minimize(module, rows.loss, rows.x, rows.y, "kfac", **given)
    return scores


def by_adam(task: str, rows: Rows, rate: float, batch: int, limit: float) -> Scores:
    """It is scored four times in an epoch."""
    torch.manual_seed(0)
    module, scores, seconds = TASKS[task].make(), Scores(), 0.0
    optimiser = torch.optim.Adam(module.parameters(), rate, fused=True)
    while True:
        for quarter in torch.randperm(len(rows.y)).chunk(4):
            began = time.perf_counter()
            for some in torch.split(quarter, batch):
                optimiser.zero_grad()
                rows.loss(module(rows.x[some]), rows.y[some]).backward()
                optimiser.step()
            seconds += time.perf_counter() - began
            scores.append((seconds, rows.score(module)))
            if seconds > limit or scores[-1][1] >= TASKS[task].targets[-1]:
                return scores


def race(task: str, folder: str) -> dict[str, Scores]:
    """Adam gets twice kfac's time, or as much as its best setting so far has needed."""
    rows = Rows(task, folder)
    found = {"kfac": by_kfac(task, rows)}
    limit = 2 * found["kfac"][-1][0]
    for batch, rate in product((256, 64), (3e-3, 1e-3, 1e-2)):
        scores = found[f"rate {rate}, batch {batch}"] = by_adam(task, rows, rate, batch, limit)
        limit = min(limit, scores[-1][0])
    return found


def compare(data: str, folder: str) -> None:
    for name in (name for name in TASKS if name.split()[0] == data):
        found = race(name, folder)
        for target in TASKS[name].targets:
            seconds = {
                label: next((at for at, score in scores if score >= target), math.inf)
                for label, scores in found.items()
            }
            ours = seconds.pop("kfac")
            best = min(seconds, key=seconds.__getitem__)
            line(
                f"{name}, {target:.0%}",
                f"kfac {ours:.3g} s; Adam {seconds[best]:.3g} s, with {best}",
            )


if __name__ == "__main__":
    answer(compare, warn=False)
