"""Times logistic regression with an l1 penalty on a LIBSVM file: lasso.py AS_JSON.

All have C = 1 and no intercept. Each gets the rows in its own format beforehand, and the loosest
tolerance that brings the objective within GAP of the least, which is computed here.
"""

from collections.abc import Callable
from typing import Any

import dingo_optim
import numpy as np
from program import answer, timed
from sklearn.datasets import load_svmlight_file
from sparse_peers import Fit, liblinear

GAP = 1e-6


def ours(x: Any, y: Any) -> Fit:
    model = dingo_optim.LogisticRegression(l1_ratio=1, fit_intercept=False)
    return lambda tolerance: model.set_params(tol=tolerance).fit(x, y).coef_


def skglm(x: Any, y: Any) -> Fit:
    import skglm as library

    columns, settings = x.tocsc(), {"alpha": 1 / len(y), "fit_intercept": False, "max_iter": 1000}
    return lambda tol: library.SparseLogisticRegression(tol=tol, **settings).fit(columns, y).coef_


MAKERS: dict[str, Callable[[Any, Any], Fit]] = {
    "ours": ours,
    "LIBLINEAR": lambda x, y: liblinear(x, y, "6"),
    "skglm": skglm,
}


def main(file: str, repeats: int) -> dict[str, Any]:
    """For each program that is installed: its tolerance, its count of weights, and its seconds."""
    x, labels = load_svmlight_file(file)
    y = np.where(labels == labels.max(), 1.0, -1.0)

    def objective(w: Any) -> float:
        return float(np.logaddexp(0, -y * (x @ w.ravel())).sum() + np.abs(w).sum())

    usual = dingo_optim.LogisticRegression().tol
    fits = {"ours, default tolerance": (ours(x, y), usual)}
    goal = objective(ours(x, y)(usual)) * (1 + GAP)
    for name, make in MAKERS.items():
        try:
            fit = make(x, y)
        except ImportError:
            continue
        tolerances = (0.1 * 0.5**k for k in range(30))
        fits[name] = fit, next((t for t in tolerances if objective(fit(t)) <= goal), usual)
    found: dict[str, Any] = {name: [tolerance, 0, []] for name, (_, tolerance) in fits.items()}
    for _ in range(repeats):
        for name, (fit, tolerance) in fits.items():
            seconds, w = timed(fit, tolerance)
            if objective(w) * (1 + 2 * GAP) < goal:
                raise SystemExit(f"{name} ended lower than we did")
            found[name][1] = int(np.count_nonzero(w))
            found[name][2].append(seconds if objective(w) <= goal * (1 + GAP) else float("inf"))
    return found


if __name__ == "__main__":
    answer(main, warn=False)
