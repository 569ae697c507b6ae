"""The parts of the benchmark on sparse data."""

import json
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from launcher import Launcher
from report import line, ratio, spread

NORM = 1e-6
OURS = {"auto": "{name: auto, aim: seconds}", "lbfgs": "lbfgs"}
MULTINOMIAL_PEERS = {
    f"scikit-learn {name}": f"scikit-learn {name}" for name in ("newton-cg", "lbfgs")
}
BINARY_PEERS = {
    "LIBLINEAR, primal": "liblinear 0",
    "LIBLINEAR, dual": "liblinear 7",
    "Snap ML, primal, float32": "snapml primal",
    "Snap ML, dual, float32": "snapml dual",
} | MULTINOMIAL_PEERS


def loading(launcher: Launcher, *words: str, ranks: int = 1) -> list[dict[str, float]]:
    printed = launcher.measure("--load", f"--nproc={ranks}", *words)
    return [json.loads(row) for row in printed.splitlines()]


def is_binary(file: Path) -> bool:
    with file.open() as rows:
        return len({row.split()[0] for row in rows if row.strip()}) == 2


def compare_on(launcher: Launcher, file: Path) -> None:
    data = f"data={json.dumps({'train': str(file), 'format': 'libsvm'})}"
    binary = is_binary(file)
    problem = [data, "model=logistic" if binary else "model={name: softmax, all_classes: true}"]
    ours = [loading(launcher, *problem)[0]["seconds"] for _ in range(launcher.repeats)]
    ask = partial(launcher.ask, "sparse_peers.py", file=file, norm=NORM, repeats=launcher.repeats)
    theirs = ask(task="load", limit=0)["seconds"]
    line("loading", f"{spread(ours, 's')}; load_svmlight_file {spread(theirs, 's')}")
    ratio("load_svmlight_file / ours", theirs, ours)

    stop = f"stop={{gradient_norm: {NORM}, seconds: {launcher.limit}}}"
    run = launcher.run(*problem, "cluster.partition=random", stop)
    end = run.trace[-1]
    figures = f"{end['wall']:.3g} s, |g| = {end['gradient_norm']:.2g}, f = {end['objective']:.7f}"
    line(f"dingo, {launcher.workers} workers", f"{figures}, peak {run.peak_bytes / 1e9:.2f} GB")
    reached = {}
    for name, method in OURS.items():
        words = [*problem, "cluster.workers=1", f"methods=[{method}]", stop, "dtype=float64"]
        ends = [launcher.run(*words).trace[-1] for _ in range(launcher.repeats)]
        if ends[0]["gradient_norm"] > NORM:
            line(name, f"stopped at {ends[0]['gradient_norm']:.2g}")
            continue
        reached[name] = [end["wall"] for end in ends]
        line(
            f"{name}, 1 worker, float64",
            f"{spread(reached[name], 's')}, f = {ends[0]['objective']:.7f}",
        )
    peers: list[list[float]] = []
    for name, task in (BINARY_PEERS if binary else MULTINOMIAL_PEERS).items():
        found = ask(task=task, limit=min([launcher.limit, *(2 * p[0] for p in peers)]))
        line(name, found.get("failure") or spread(found["seconds"], "s"))
        peers += [found["seconds"]] if "seconds" in found else []
    if "auto" in reached and peers:
        ratio("fastest peer / auto", min(peers, key=median), reached["auto"])


def libsvm(launcher: Launcher) -> None:
    """loading, and seconds to a gradient norm of 1e-6, on each file given with --libsvm"""
    if not launcher.libsvm:
        line("nothing to do", "give a file with --libsvm")
    for file in launcher.libsvm:
        print(f"  {file.name}")
        compare_on(launcher, file)


def write_generated(file: Path, rows: int, features: int) -> None:
    """50 entries in each row, one in each fiftieth of the columns, and labels from a planted model.

    It is written in pieces, since a child's peak memory starts from its parent's.
    """
    random = np.random.default_rng(0)
    planted, band = random.normal(size=features), features // 50
    with file.open("wb") as out:
        for _ in range(rows // 10000):
            columns = random.integers(0, band, (10000, 50)) + band * np.arange(50)
            labels = planted[columns].sum(1) + random.normal(0, 3, 10000) > 0
            cells = np.tile(np.frombuffer(b" 0000000:0.14", np.uint8), (10000, 50, 1))
            for digit in range(7):
                cells[:, :, 7 - digit] += ((columns + 1) // 10**digit % 10).astype(np.uint8)
            ends = [labels[:, None] + ord("0"), cells.reshape(10000, -1), np.full((10000, 1), 10)]
            out.write(np.hstack([part.astype(np.uint8) for part in ends]).tobytes())


def large(launcher: Launcher) -> None:
    """time and memory on 2 million generated sparse rows, on a tenth of that, and on 4 ranks"""
    file = launcher.scratch / "generated.svm"
    problem = [f"data={json.dumps({'train': str(file)})}", "model=logistic"]
    problem.append("cluster.partition=random")
    idle = loading(launcher, "data=synthetic")[0]["peak_bytes"]
    line("the program without data", f"peak {idle / 1e9:.2f} GB")
    for rows, features in ((200_000, 300_000), (2_000_000, 3_000_000)):
        write_generated(file, rows, features)
        alone = loading(launcher, *problem)[0]
        data = (alone["peak_bytes"] - idle) / 1e9
        line(
            f"{rows} x {features}, {50 * rows} entries",
            f"loads in {alone['seconds']:.3g} s, {data:.2f} GB",
        )
        words = ["stop={iterations: 2, gradient_norm: 0}", "solver={iterations: 5, tolerance: 0}"]
        run = launcher.run(*problem, *words)
        line(
            "  a DINGO iteration of 5 Krylov steps",
            f"{spread(run.iteration_seconds(), 's')}, peak {run.peak_bytes / 1e9:.2f} GB",
        )
    peaks = [rank["peak_bytes"] - idle for rank in loading(launcher, *problem, ranks=4)]
    line(
        "  the largest of 4 ranks' data",
        f"{max(peaks) / 1e9:.2f} GB, {max(peaks) / 1e9 / data:.2f} of one's",
    )
    file.unlink()
