"""The part of the benchmark on models that need autograd."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from launcher import BenchError, Launcher, in_turn
from program import Array, stored_rows
from report import line, ratio, spread


@dataclass(frozen=True)
class Case:
    model: dict[str, Any]
    layers: list[list[int]]
    x: Array
    y: Array
    steps: int

    def write(self, folder: Path) -> list[str]:
        """Saves the rows and a start for both programs, and returns our overrides."""
        folder.mkdir(exist_ok=True)
        random = np.random.default_rng(0)
        start = [
            random.uniform(-1, 1, size) / math.sqrt(math.prod(shape[1:]))
            for shape in self.layers
            for size in (math.prod(shape), shape[0])
        ]
        np.save(folder / "start.npy", np.concatenate(start).astype(np.float32))
        np.save(folder / "features.npy", self.x)
        np.save(folder / "labels.npy", self.y)
        data = {"train": str(folder / "features.npy"), "train_labels": str(folder / "labels.npy")}
        scale = {"scale": 1 / 255} if self.x.dtype == np.uint8 else {}
        model = self.model | {"init": str(folder / "start.npy")}
        return [f"data={json.dumps(data | scale)}", f"model={json.dumps(model)}"]


def small_network() -> Case:
    from sklearn.datasets import load_digits

    x, y = (part[:1400] for part in load_digits(return_X_y=True))
    layers = [[28, 64], [10, 28]]
    return Case({"name": "mlp", "hidden": 28}, layers, (x / 16).astype(np.float32), y, 50)


def cases(launcher: Launcher) -> dict[str, Case]:
    x, y = stored_rows(launcher.arrays)
    width, classes, depth = x.shape[1], int(y.max()) + 1, 3 if launcher.name == "cifar10" else 1
    side = math.isqrt(width // depth)
    images = x[:4000].reshape(-1, depth, side, side)
    convolutions = [[8, depth, 3, 3], [16, 8, 3, 3], [classes, 16 * math.ceil(side / 4) ** 2]]
    return {
        f"a {width}-32-{classes} perceptron": Case(
            {"name": "mlp", "hidden": 32}, [[32, width], [classes, 32]], x, y, 20
        ),
        "two convolutions, on 4,000 rows": Case(
            {"name": "cnn", "channels": [8, 16]}, convolutions, images, y[:4000], 10
        ),
        "a 64-28-10 perceptron on 1,400 digits": small_network(),
    }


def compare_with_plain(launcher: Launcher, case: Case) -> None:
    folder = launcher.scratch / "network"
    words = [*case.write(folder), f"solver={{iterations: {case.steps}, tolerance: 0}}"]
    given = {"layers": case.layers, "start": str(folder / "start.npy"), "workers": launcher.workers}
    given |= {"iterations": 1, "lazy": True, "steps": case.steps, "tolerance": 0}
    rivals = {"plain PyTorch": False, "plain PyTorch that keeps its graphs": True}
    seconds: dict[str, list[float]] = {name: [] for name in ("ours", *rivals)}
    for _ in range(launcher.repeats):
        run = launcher.run(*words, "stop.iterations=1")
        ours = run.trace[1]
        seconds["ours"].append(ours["seconds"])
        for name, keeps in rivals.items():
            plain = launcher.peer("torch", "plain", folder, keeps_graph=keeps, **given)
            for what, theirs in (("hvps", plain["products"]), ("objective", plain["objectives"])):
                if not math.isclose(theirs[0], ours[what], rel_tol=0.05):
                    raise BenchError(f"the peer's {what} is {theirs[0]}, and ours {ours[what]}")
            seconds[name] += plain["seconds"]
    figures = f"{spread(seconds['ours'], 's')}, peak {run.peak_bytes / 1e9:.2f} GB"
    line(f"  ours, {ours['hvps']:.0f} products", figures)
    for name in rivals:
        line(f"  {name}", spread(seconds[name], "s"))
        ratio("    that / ours", seconds[name], seconds["ours"])


def networks(launcher: Launcher) -> None:
    """the first DINGO iteration on autograd, and in plain PyTorch with the same products"""
    for name, case in cases(launcher).items():
        print(f"  {name}", flush=True)
        compare_with_plain(launcher, case)
    if launcher.against:
        words = [*small_network().write(launcher.scratch / "network"), "stop.iterations=23"]
        seconds = in_turn(
            [launcher.command, launcher.against],
            lambda command: [launcher.run(*words, command=command).trace[-1]["seconds"]],
            launcher.repeats,
        )
        line("  23 iterations of that", spread(seconds[launcher.command], "s"))
        line("  by the other command", spread(seconds[launcher.against], "s"))
        ratio("    that / ours", seconds[launcher.against], seconds[launcher.command])
