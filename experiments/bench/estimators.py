"""Times one LogisticRegression, ours or scikit-learn's: estimators.py ARGUMENTS_AS_JSON.

The clock covers `fit`, after one small fit that loads the code. Objectives are computed here, in
float64.
"""

import json
import signal
import sys
import time
import warnings
from statistics import median
from typing import Any

import numpy as np
from sklearn import datasets, linear_model


class TimeUp(BaseException):
    pass


def load(rows: str) -> tuple[Any, Any]:
    if rows == "500,000 x 54":
        random = np.random.default_rng(0)
        x = random.normal(size=(500_000, 54)) @ (np.eye(54) + random.normal(size=(54, 54)) / 3)
        return x, (x @ random.normal(size=54) / 8 + random.logistic(size=len(x)) > 0).astype(int)
    named = {"breast cancer": datasets.load_breast_cancer, "digits": datasets.load_digits}
    x, y = named[rows](return_X_y=True) if rows in named else datasets.load_svmlight_file(rows)
    return x, y


def timed(model: Any, x: Any, y: Any) -> dict[str, Any]:
    """A short fit is repeated for half a second."""
    seconds: list[float] = []
    while sum(seconds) < 0.5:
        began = time.perf_counter()
        model.fit(x, y)
        seconds.append(time.perf_counter() - began)
        signal.setitimer(signal.ITIMER_REAL, 0)
    logits = model.decision_function(x)
    logits = np.c_[0 * logits, logits] if logits.ndim == 1 else logits
    chosen = logits[np.arange(len(y)), np.searchsorted(model.classes_, y)]
    total = np.sum(np.logaddexp.reduce(logits, 1) - chosen) + np.sum(model.coef_**2) / 2
    return {"seconds": median(seconds), "objective": total / len(y)}


def ours(x: Any, y: Any) -> dict[str, Any]:
    import dingo_optim

    model = dingo_optim.LogisticRegression().fit(*datasets.load_iris(return_X_y=True))
    return timed(model, x, y) | {"chosen": model.result_.chosen}


def theirs(
    x: Any, y: Any, solver: str, tolerances: list[float], goal: float, limit: float = 0
) -> dict[str, Any]:
    """With the loosest tolerance that reaches the goal; empty if none does within the limit."""

    def time_up(*_: object) -> None:
        raise TimeUp

    if solver == "newton-cholesky" and x.shape[1] > 10_000:
        return {}
    signal.signal(signal.SIGALRM, time_up)
    model = linear_model.LogisticRegression(solver=solver, max_iter=10**6)
    model.fit(*datasets.load_iris(return_X_y=True))
    for tolerance in tolerances:
        signal.setitimer(signal.ITIMER_REAL, limit)
        try:
            found = timed(model.set_params(tol=tolerance), x, y)
        except TimeUp:
            break
        if found["objective"] <= goal:
            return found | {"tolerance": tolerance}
    return {}


def main(rows: str, solver: str, **arguments: Any) -> None:
    warnings.simplefilter("ignore")
    x, y = load(rows)
    print(json.dumps(ours(x, y) if solver == "ours" else theirs(x, y, solver, **arguments)))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
