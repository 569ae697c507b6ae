"""The parts of the benchmark that show how cost grows with workers, rows and ranks."""

import json
from statistics import median

import numpy as np
from launcher import Launcher, in_turn
from report import line, ratio, spread


def workers(launcher: Launcher) -> None:
    """a DINGO iteration with 10 to 10,000 workers"""
    seconds: dict[int, list[float]] = {}
    for count in (10, 100, 1000, 10000):
        run = launcher.run(f"cluster.workers={count}", f"stop.iterations={2 * launcher.repeats}")
        seconds[count] = run.iteration_seconds()
        relative = median(seconds[count]) / median(seconds[10])
        line(f"{count} workers", f"{spread(seconds[count], 's')}, {relative:.2f} of the first")


def rows(launcher: Launcher) -> None:
    """time and memory with the training rows repeated 1, 3 and 10 times"""
    x = np.load(launcher.arrays / "features.npy", mmap_mode="r")
    y = np.load(launcher.arrays / "labels.npy")
    scale = 1 / 255 if x.dtype == np.uint8 else 1
    features, labels = launcher.scratch / "more.npy", launcher.scratch / "more-labels.npy"
    data = {"train": str(features), "train_labels": str(labels), "scale": scale}
    for times in (1, 3, 10):
        # Written in pieces, since a child's peak memory starts from its parent's.
        with features.open("wb") as file:
            shape = (times * len(x), x.shape[1])
            header = {"descr": x.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            for _ in range(times):
                x.tofile(file)
        np.save(labels, np.tile(y, times))
        run = launcher.run(f"data={json.dumps(data)}", f"stop.iterations={launcher.repeats}")
        each = [1e6 * seconds / shape[0] for seconds in run.iteration_seconds()]
        line(f"{shape[0]} rows", f"{spread(each, 'us a row')}, peak {run.peak_bytes / 1e6:.0f} MB")


def ranks(launcher: Launcher) -> None:
    """a DINGO iteration on one and on two single-thread ranks"""

    def iterate(count: int) -> list[float]:
        run = launcher.run("threads=1", "stop.iterations=4", f"--nproc={count}")
        return run.iteration_seconds()

    seconds = in_turn((1, 2), iterate, launcher.repeats)
    line("one rank", spread(seconds[1], "s"))
    line("two ranks", spread(seconds[2], "s"))
    ratio("one / two", seconds[1], seconds[2])
