"""The parts of the benchmark in which we take no options, beside the tools that users have."""

from functools import partial
from pathlib import Path
from typing import Any

from launcher import BenchError, Launcher
from report import line, ratio, spread

SOLVERS = ("newton-cholesky", "newton-cg", "lbfgs")
TOLERANCES = [10.0**-k for k in range(4, 13)]
GAP = 1e-9
"""A fit has arrived when its objective is within this share of the least that any has reached."""


def race_estimators(launcher: Launcher, rows: str) -> None:
    fit = partial(launcher.ask, "estimators.py", launcher.best_blas("numpy"), rows=rows)
    ours = fit(solver="ours")
    goal, mine = ours["objective"] * (1 + GAP), [ours["seconds"]]
    arrived: dict[str, Any] = {}
    for solver in SOLVERS:
        limit = min([launcher.limit, *(1.5 * found["seconds"] for found in arrived.values())])
        if found := fit(solver=solver, tolerances=TOLERANCES, goal=goal, limit=max(limit, 0.1)):
            arrived[solver] = found
            if found["objective"] * (1 + GAP) < ours["objective"]:
                raise BenchError(f"{rows}: {solver} ended lower than we did")
    name = Path(rows).name
    if not arrived:
        line(name, f"{spread(mine, 's')}; no solver of scikit-learn arrived")
        return
    solver = min(arrived, key=lambda key: arrived[key]["seconds"])
    theirs, tolerance = [arrived[solver]["seconds"]], arrived[solver]["tolerance"]
    for _ in range(launcher.repeats - 1):  # In turn, so that both meet the same load.
        mine.append(fit(solver="ours")["seconds"])
        theirs.append(fit(solver=solver, tolerances=[tolerance], goal=goal)["seconds"])
    line(f"{name}, ours", f"{spread(mine, 's')}, {ours['chosen']}")
    line(f"  scikit-learn {solver}, tol {tolerance:g}", spread(theirs, "s"))
    ratio("  scikit-learn / ours", theirs, mine)


def estimator(launcher: Launcher) -> None:
    """LogisticRegression beside scikit-learn's best solver, also on each file of --libsvm"""
    for rows in ("breast cancer", "digits", "500,000 x 54", *map(str, launcher.libsvm)):
        race_estimators(launcher, rows)


def training(launcher: Launcher) -> None:
    """minimize on three networks, to the objective that torch.optim.LBFGS reaches"""
    settings = launcher.best_blas("torch")
    for rows in ("2-16-2", "digits", str(launcher.arrays)):
        found = launcher.ask("training.py", settings, rows=rows, repeats=launcher.repeats)
        name = launcher.name if Path(rows).is_dir() else rows
        for iterations, (theirs, mine) in found.items():
            line(f"{name}, {iterations} iterations of torch's", spread(theirs, "s"))
            line("  ours, as low", spread(mine, "s"))
            ratio("  torch.optim.LBFGS / ours", theirs, mine)


def nist(launcher: Launcher) -> None:
    """correct digits on the linear least-squares problems of --nist, unscaled"""
    if launcher.nist is None:
        line("nothing to do", "give a folder with --nist")
        return
    found = launcher.ask("certified.py", folder=launcher.nist / "linear")
    for name, (ours, theirs, ending) in found.items():
        line(name, f"auto {ours:.1f}, lstsq on scaled columns {theirs:.1f}; {ending}")
