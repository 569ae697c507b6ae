"""The part of the benchmark that times a user's loss beside the built-in one.

As a program, it is that timing: losses.py FOLDER_OR_LIBSVM_FILE REPEATS.
"""

import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from launcher import BenchError, Launcher
from report import line, ratio, spread


def compare(launcher: Launcher, rows: Path) -> None:
    found = json.loads(
        launcher.call([sys.executable, __file__, str(rows), str(launcher.repeats)])[0]
    )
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


def measure(rows: Path, repeats: int) -> dict[str, Any]:
    import dingo_optim
    import torch
    from sklearn.datasets import load_svmlight_file
    from torch.nn import functional

    if rows.is_dir():
        x, y = (np.load(rows / name) for name in ("features.npy", "labels.npy"))
        x = x / np.float32(255) if x.dtype == np.uint8 else x
        outputs = int(y.max()) + 1
        tasks = {"a DINGO iteration": ("dingo", 8, 3)}
    else:
        x, labels = load_svmlight_file(str(rows), dtype=np.float32)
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
                began = time.perf_counter()
                result = dingo_optim.minimize(
                    layer, loss, x, y, method, None, workers, 1 / len(y), {"iterations": count}
                )
                whole = time.perf_counter() - began
                run = found[task][name]
                run["seconds"] += (
                    list(np.diff(result.trace["seconds"])) if rows.is_dir() else [whole]
                )
                run["objective"] = result.objective
    return found


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1]), int(sys.argv[2]))))
