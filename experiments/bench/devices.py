"""The parts of the benchmark that time the GPU's code."""

import shutil
from statistics import median

import numpy as np
from launcher import Launcher
from report import line, spread


def groups(launcher: Launcher) -> None:
    """the tensor path on the CPU, with 10 and with 10,000 workers"""
    first = 0.0
    for method, count in (("dingo", 10), ("dingo", 10000), ("inexact-dane", 10000)):
        words = [f"methods=[{method}]", f"cluster.workers={count}", "model.derivatives=tensor"]
        run = launcher.run(*words, f"stop.iterations={launcher.repeats}")
        seconds = run.iteration_seconds()
        first = first or median(seconds)
        detail = f"{median(seconds) / first:.2f} of the first, peak {run.peak_bytes / 1e9:.2f} GB"
        line(f"{method}, {count} workers", f"{spread(seconds, 's')}, {detail}")


def devices(launcher: Launcher) -> None:
    """an iteration on the CPU's fastest path and on a GPU, or else on the GPU's code without one"""
    gpu = shutil.which("nvidia-smi") is not None
    name = "GPU" if gpu else "tensor path on the CPU"
    cases = [("softmax", m, n) for m in ("dingo", "inexact-dane") for n in (10, 1000, 10000)]
    rows = len(np.load(launcher.arrays / "labels.npy"))
    cases = [case for case in cases if case[2] <= rows]
    for model, method, count in [*cases, ("mlp", "dino", 10)] if gpu else cases:
        words = [f"model={model}", f"methods=[{method}]", f"cluster.workers={count}"]
        words.append(f"stop.iterations={launcher.repeats + 1}")
        # The first iteration starts CUDA's libraries.
        ours, other = (
            launcher.run(*words, place).iteration_seconds()[1:]
            for place in ("device=cpu", "device=cuda" if gpu else "model.derivatives=tensor")
        )
        figures = f"CPU {spread(ours, 's')}, {name} {spread(other, 's')}"
        line(
            f"{model}, {method}, {count} workers", f"{figures}: {median(ours) / median(other):.2f}"
        )
