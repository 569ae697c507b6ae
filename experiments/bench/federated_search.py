"""Runs a method on 100 workers, and tunes a rival first.

The search changes one option at a time, by steps along its list, for as long as that gains. A
trial is better if it reaches the task's first target sooner, or else scores higher at the horizon.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import dingo_optim
import numpy as np
import torch
from federated_tasks import TASKS, Rows

WORKERS = 100
Options = dict[str, Any]
Curve = list[list[float]]
"""The rounds, bytes, seconds and score at each line of a trace."""
Found = tuple[Options, Curve]

RATES = [0.003, 0.006, 0.0125, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8]
SERVER_RATES = {"adam": [0.003, 0.01, 0.03, 0.1, 0.3], "nesterov": [0.25, 0.5, 1, 2, 4, 8]}
STARTS: dict[str, Options] = {
    "nesterov": {"learning_rate": 0.2, "server": 1},
    "adam": {"learning_rate": 0.2, "server": 0.03},
    "scaffold": {"learning_rate": 0.1},
    "fedavg": {"learning_rate": 0.2},
}


def never_learnt(curve: Curve) -> bool:
    return curve[-1][-1] < curve[0][-1] + 0.05


def reached(curve: Curve, target: float) -> list[float] | None:
    return next((line for line in curve if line[-1] >= target), None)


@dataclass
class Setting:
    task: str
    folder: str
    skewed: bool
    participation: float
    keep: str | None
    """A file of finished trials, which are not run again."""

    def __post_init__(self) -> None:
        self.rows, self.targets = Rows(self.task, self.folder), TASKS[self.task].targets

    def train(
        self,
        method: str,
        options: Options,
        seed: int,
        rounds: int,
        ends: Callable[[Curve], bool],
        observe_every: int = 1,
    ) -> Curve:
        if method in SERVER_RATES:
            server = {"name": method, "learning_rate": options["server"]}
            method, options = "fedavg", options | {"server": server}
        torch.manual_seed(seed)
        module, rows, curve = TASKS[self.task].make(), self.rows, Curve()

        def note(line: dict[str, Any]) -> bool:
            curve.append([line["rounds"], line["bytes"], line["seconds"], rows.score(module)])
            return ends(curve)

        given: Any = {
            "partition": rows.skewed(WORKERS, seed) if self.skewed else "random",
            "participation": self.participation,
            "observe_every": observe_every,
            "stop": {"rounds": rounds, "divergence": 100},
        }
        problem = module, rows.loss, rows.x, rows.y, method, options, WORKERS, 0
        dingo_optim.minimize(*problem, callback=note, seed=seed, **given)
        return curve

    def kept(self, name: list[Any], train: Callable[[], Curve]) -> Curve:
        if not self.keep:
            return train()
        key, file = [self.task, self.skewed, self.participation, *name], Path(self.keep)
        for line in file.read_text().splitlines() if file.exists() else []:
            if (entry := json.loads(line))[0] == key:
                return list(entry[1])
        curve = train()
        with file.open("a") as out:
            out.write(json.dumps([key, curve]) + "\n")
        return curve

    def merit(self, curve: Curve) -> tuple[float, float]:
        there = reached(curve, self.targets[0])
        return -there[0] if there else -np.inf, float(np.mean([line[-1] for line in curve[-3:]]))

    def trial(self, method: str, options: Options, horizon: int, best: Curve) -> Curve:
        """It is given up once it has not matched what the `best` had in 70% of the rounds."""

        def ends(curve: Curve) -> bool:
            then = best[: int(0.7 * len(curve))] if len(curve) > 6 else []
            behind = max(line[-1] for line in curve) < max((line[-1] for line in then), default=-1)
            dead = len(curve) > 8 and never_learnt(curve)
            return behind or dead or curve[-1][-1] >= self.targets[0]

        rounds = int(best[-1][0]) if reached(best, self.targets[0]) else horizon
        name, every = [method, options, "trial"], round(1 / self.participation)
        return self.kept(name, lambda: self.train(method, options, 0, rounds, ends, every))

    def search(self, method: str, horizon: int) -> Found:
        options = STARTS[method] | {"batch_size": 10, "epochs": 1}
        best = self.trial(method, options, horizon, [])
        tried = [options]
        while never_learnt(best) and (place := RATES.index(options["learning_rate"])) > 0:
            tried.append(options := options | {"learning_rate": RATES[place - 1]})
            best = self.trial(method, options, horizon, [])
        axes: dict[str, list[Any]] = {
            "learning_rate": RATES,
            "server": SERVER_RATES.get(method, []),
            "batch_size": [10, 30, 100],
        }
        for (name, values), way in product(axes.items(), (1, -1)):
            while values and 0 <= (place := values.index(options[name]) + way) < len(values):
                if (other := options | {name: values[place]}) in tried:
                    break
                tried.append(other)
                curve = self.trial(method, other, horizon, best)
                if self.merit(curve) <= self.merit(best):
                    break
                options, best = other, curve
        return self.lengthen(method, horizon, (options, best), 4)

    def lengthen(self, method: str, horizon: int, found: Found, epochs: int) -> Found:
        """More local steps may need a lower rate, so one is tried even if the first trial loses."""
        options, best = found
        for number, rate in enumerate(RATES[RATES.index(options["learning_rate"]) :: -1]):
            other = options | {"epochs": epochs, "learning_rate": rate}
            curve = self.trial(method, other, horizon, best)
            if self.merit(curve) > self.merit(best):
                options, best = other, curve
            elif number > 0:
                break
        return options, best

    def whole(self, method: str, options: Options, seed: int, rounds: int) -> Curve:
        def ends(curve: Curve) -> bool:
            return curve[-1][-1] >= self.targets[-1]

        name = [method, options, seed, rounds]
        return self.kept(name, lambda: self.train(method, options, seed, rounds, ends))

    def pace(self, method: str, options: Options) -> float:
        """The seconds for a round, after the first line."""
        lines = np.array(self.train(method, options, 0, 10**6, lambda curve: len(curve) > 3)[1:])
        return float(np.diff(lines[:, 2]).sum() / np.diff(lines[:, 0]).sum())
