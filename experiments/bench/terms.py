"""The parts of the benchmark on least squares, streams and the l1 term."""

import json
from statistics import median

from launcher import Launcher, words_for
from report import line, ratio, spread
from sparse import is_binary

EQUATIONS = {"poisson": 12, "burgers": 50}
"""With their seconds."""


def nonlinear(launcher: Launcher) -> None:
    """fit and SciPy's least_squares on the nonlinear problems of --nist"""
    if launcher.nist is None:
        line("nothing to do", "give a folder with --nist")
        return
    folder = launcher.nist / "nonlinear"
    found = launcher.ask("nonlinear.py", folder=folder, repeats=launcher.repeats)
    for name, (seconds, digits) in found.items():
        values = sum(first >= 6 for first, _ in digits.values())
        both = sum(first >= 6 and second >= 4 for first, second in digits.values())
        counts = f"{values} of {len(digits)} to 6 digits, {both} also with deviations to 4"
        line(name, f"{spread(seconds, 's')}; {counts}")
    ours, digits = found.pop("fit")
    for name, (first, second) in digits.items():
        if first < 6 or second < 4:
            line(f"  fit on {name}", f"{first:.1f} digits, and {second:.1f} of the deviations")
    ratio("fastest SciPy / fit", min((seconds for seconds, _ in found.values()), key=median), ours)


def equations(launcher: Launcher) -> None:
    """a network's error on Poisson's and Burgers' equations, by fit and by torch.optim.LBFGS"""
    settings = launcher.best_blas("torch")
    for name, seconds in EQUATIONS.items():
        runs = [
            launcher.ask("equations.py", settings, name=name, seconds=seconds, seed=seed)
            for seed in range(launcher.repeats)
        ]
        ours, theirs = zip(*runs, strict=True)
        line(f"{name}, error after {seconds} s, fit", spread(ours, ""))
        line("  torch.optim.LBFGS", spread(theirs, ""))
        ratio("  theirs / ours", theirs, ours)


def curve(launcher: Launcher) -> None:
    """minimize and torch-levenberg-marquardt on a curve, to a mean squared error of 1e-6"""
    settings, limit = launcher.best_blas("torch"), min(launcher.limit, 60)
    seeds = range(launcher.repeats)
    runs = [launcher.ask("equations.py", settings, seconds=limit, seed=seed) for seed in seeds]
    if runs[0] is None:
        line("torch-levenberg-marquardt", "is not installed")
        return
    ours, theirs = zip(*runs, strict=True)
    line("minimize", spread(ours, "s"))
    line("torch-levenberg-marquardt", spread(theirs, "s"))
    ratio("theirs / ours", theirs, ours)


def stream(launcher: Launcher) -> None:
    """peak memory on a DataLoader, and on one of ten times the rows"""
    for method in ("lbfgs", "subspace-newton"):
        for rows in (20_000, 200_000):
            printed, peak = launcher.call(words_for("streamed.py", rows=rows, method=method))
            size = json.loads(printed)[0]
            line(f"{method}, {rows} rows of {size / 1e6:.0f} MB", f"peak {peak / 1e6:.0f} MB")


def lasso(launcher: Launcher) -> None:
    """LogisticRegression with l1_ratio=1, LIBLINEAR and skglm, on each file of --libsvm"""
    if not launcher.libsvm:
        line("nothing to do", "give a file with --libsvm")
    for file in launcher.libsvm:
        if not is_binary(file):
            continue
        found = launcher.ask("lasso.py", file=file, repeats=launcher.repeats)
        print(f"  {file.name}")
        for name, (tolerance, weights, seconds) in found.items():
            line(f"{name}, tol {tolerance:.2g}", f"{spread(seconds, 's')}, {weights} weights not 0")
        for name in {"LIBLINEAR", "skglm"} - found.keys():
            line(name, "is not installed")
        peers = [run[2] for name, run in found.items() if not name.startswith("ours")]
        if peers:
            ratio("fastest peer / ours", min(peers, key=median), found["ours"][2])
