"""The part of the benchmark that times a user's loss beside the built-in one.

As a program, it is that timing: losses.py AS_JSON.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
from launcher import BenchError, Launcher
from program import answer, scaled_rows, timed
from report import line, ratio, spread


def compare(launcher: Launcher, rows: Path) -> None:
    found = launcher.ask("losses.py", path=rows, repeats=launcher.repeats)
    for task, runs in found.items():
        ours, theirs = runs["built in"], runs["lambda"]
        if not math.isclose(ours["objective"], theirs["objective"], rel_tol=1e-2):
            raise BenchError(f"the objectives differ: {ours['objective']}, {theirs['objective']}")
        for name, run in runs.items():
            line(f"{task}, {name}", f"{spread(run['seconds'], 's')}, f = {run['objective']:.6f}")
        ratio("  lambda / built in", theirs["seconds"], ours["seconds"])


def losses(launcher: Launcher) -> None:
    """a linear layer with its loss as a lambda, and on each two-class file of --libsvm"""
    compare(launcher, launcher.arrays)
    for file in launcher.libsvm:
        print(f"  {file.name}")
        compare(launcher, file)


def measure(path: str, repeats: int) -> dict[str, Any]:
    import dingo_optim
    import torch
    from sklearn.datasets import load_svmlight_file
    from torch.nn import functional

    dense = Path(path).is_dir()
    if dense:
        x, y = scaled_rows(path)
        outputs = int(y.max()) + 1
        tasks = {"a DINGO iteration": ("dingo", 8, 3)}
    else:
        x, labels = load_svmlight_file(path, dtype=np.float32)
        if len(np.unique(labels)) != 2:
            return {}
        y = (labels == labels.max()).astype(np.float32)[:, None]
        outputs = 1
        tasks = {f"{count} L-BFGS iterations": ("lbfgs", 1, count) for count in (3, 40)}
    function: Any = (
        functional.cross_entropy if outputs > 1 else functional.binary_cross_entropy_with_logits
    )
    both: dict[str, Any] = {
        "built in": function,
        "lambda": lambda z, y: function(z, y.view_as(z) if outputs == 1 else y),
    }
    found: dict[str, Any] = {task: {name: {"seconds": []} for name in both} for task in tasks}
    for _ in range(repeats):  # In turn, so that both meet the same load.
        for task, (method, workers, count) in tasks.items():
            for name, loss in both.items():
                layer = torch.nn.Linear(x.shape[1], outputs, bias=False)
                torch.nn.init.zeros_(layer.weight)
                settings = method, None, workers, 1 / len(y), {"iterations": count}
                whole, result = timed(dingo_optim.minimize, layer, loss, x, y, *settings)
                run = found[task][name]
                run["seconds"] += list(np.diff(result.trace["seconds"])) if dense else [whole]
                run["objective"] = result.objective
    return found


if __name__ == "__main__":
    answer(measure)
