"""Times one LogisticRegression, ours or scikit-learn's: estimators.py AS_JSON.

The clock covers `fit`, after one small fit that loads the code. Objectives are computed here, in
float64.
"""

from statistics import median
from typing import Any

import numpy as np
from program import Finished, answer, set_alarm, timed
from sklearn import datasets, linear_model


def load(rows: str) -> tuple[Any, Any]:
    if rows == "500,000 x 54":
        random = np.random.default_rng(0)
        x = random.normal(size=(500_000, 54)) @ (np.eye(54) + random.normal(size=(54, 54)) / 3)
        return x, (x @ random.normal(size=54) / 8 + random.logistic(size=len(x)) > 0).astype(int)
    named = {"breast cancer": datasets.load_breast_cancer, "digits": datasets.load_digits}
    x, y = named[rows](return_X_y=True) if rows in named else datasets.load_svmlight_file(rows)
    return x, y


def measured(model: Any, x: Any, y: Any) -> dict[str, Any]:
    """A short fit is repeated for half a second."""
    seconds: list[float] = []
    while sum(seconds) < 0.5:
        seconds.append(timed(model.fit, x, y)[0])
        set_alarm(0)
    logits = model.decision_function(x)
    logits = np.c_[0 * logits, logits] if logits.ndim == 1 else logits
    chosen = logits[np.arange(len(y)), np.searchsorted(model.classes_, y)]
    total = np.sum(np.logaddexp.reduce(logits, 1) - chosen) + np.sum(model.coef_**2) / 2
    return {"seconds": median(seconds), "objective": total / len(y)}


def ours(x: Any, y: Any) -> dict[str, Any]:
    import dingo_optim

    model = dingo_optim.LogisticRegression().fit(*datasets.load_iris(return_X_y=True))
    return measured(model, x, y) | {"chosen": model.result_.chosen}


def theirs(
    x: Any, y: Any, solver: str, tolerances: list[float], goal: float, limit: float = 0
) -> dict[str, Any]:
    """With the loosest tolerance that reaches the goal; empty if none does within the limit."""
    if solver == "newton-cholesky" and x.shape[1] > 10_000:
        return {}
    model = linear_model.LogisticRegression(solver=solver, max_iter=10**6)
    model.fit(*datasets.load_iris(return_X_y=True))
    for tolerance in tolerances:
        set_alarm(limit)
        try:
            found = measured(model.set_params(tol=tolerance), x, y)
        except Finished:
            break
        if found["objective"] <= goal:
            return found | {"tolerance": tolerance}
    return {}


def main(rows: str, solver: str, **arguments: Any) -> dict[str, Any]:
    x, y = load(rows)
    return ours(x, y) if solver == "ours" else theirs(x, y, solver, **arguments)


if __name__ == "__main__":
    answer(main, warn=False)
