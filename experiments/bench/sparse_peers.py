"""Times another program on a LIBSVM file: sparse_peers.py AS_JSON.

Each peer minimises the mean loss plus |w|^2 / (2n), with no intercept. Its tolerance is the loosest
that brings the gradient norm to `norm`, and only its solve is timed.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from program import answer, timed
from scipy.special import expit, softmax
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

Fit = Callable[[float], Any]
"""From a tolerance to the weights, as outputs x features."""
THREADS = len(os.sched_getaffinity(0))
FIRST_TOLERANCE = {"liblinear 0": 1e3, "liblinear 7": 2e4, "snapml primal": 2e4, "snapml dual": 2e4}
"""In units of the gradient norm."""


def liblinear(x: Any, y: Any, solver: str) -> Fit:
    from liblinear import liblinearutil as library

    problem = library.problem(y, x)

    def fit(tolerance: float) -> Any:
        model = library.train(problem, f"-s {solver} -c 1 -e {tolerance} -m {THREADS} -q")
        sign = 1 if model.get_labels()[0] == y.max() else -1
        return sign * np.ctypeslib.as_array(model.w, (1, x.shape[1])).copy()

    return fit


def snapml(x: Any, y: Any, form: str) -> Fit:
    import snapml as library

    single = x.astype(np.float32)
    settings = {
        "dual": form == "dual",
        "n_jobs": THREADS,
        "max_iter": 10**4,
        "fit_intercept": False,
    }
    return lambda tol: library.LogisticRegression(tol=tol, **settings).fit(single, y).coef_


def sklearn(x: Any, y: Any, solver: str) -> Fit:
    settings = {"solver": solver, "max_iter": 10**4, "fit_intercept": False}
    return lambda tol: LogisticRegression(tol=tol, **settings).fit(x, y).coef_


def gradient_norm(x: Any, y: Any, w: Any) -> float:
    classes = np.unique(y)
    z = x @ w.T
    slopes = (
        expit(z) - (y[:, None] == classes[1])
        if len(w) == 1
        else softmax(z, 1) - (y[:, None] == classes)
    )
    return float(np.linalg.norm(x.T @ slopes + w.T)) / len(y)


def main(task: str, file: str, norm: float, limit: float, repeats: int) -> dict[str, Any]:
    if task == "load":
        return {"seconds": [timed(load_svmlight_file, file)[0] for _ in range(repeats)]}
    x, y = load_svmlight_file(file)
    name, variant = task.split()
    make = {"liblinear": liblinear, "snapml": snapml, "scikit-learn": sklearn}[name]
    try:
        fit = make(x, y, variant)
    except ImportError:
        return {"failure": "is not installed"}

    def attempt(tolerance: float) -> tuple[float, float]:
        seconds, w = timed(fit, tolerance)
        return seconds, gradient_norm(x, y, np.asarray(w, np.float64).reshape(-1, x.shape[1]))

    # The peers' tolerances mean different things, so each starts from one that is too loose.
    tolerance = norm * FIRST_TOLERANCE.get(task, 1)
    seconds, reached = attempt(tolerance)
    while reached <= norm and tolerance < 1:
        tolerance *= 2
        seconds, reached = attempt(tolerance)
    while reached > norm:
        if seconds > limit or tolerance < 1e-15:
            return {"failure": f"at {reached:.2g} after {seconds:.3g} s"}
        tolerance /= 2
        seconds, reached = attempt(tolerance)
    return {"seconds": [attempt(tolerance)[0] for _ in range(repeats)]}


if __name__ == "__main__":
    answer(main, warn=False)
