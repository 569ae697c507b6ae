"""Logistic regression with scikit-learn's objective and interface."""

import math
import warnings
import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ._core import Defaults, InputError
from ._fit import WARNS_OF_FAILURE
from ._minimize import minimize
from ._result import Result
from ._task import settings
from ._uncertainty import Errors, Uncertainty

Array = NDArray[Any]


def row_weights(sample_weight: Any, rows: int) -> Array:
    if sample_weight is None:
        return np.ones(rows)
    if isinstance(sample_weight, Real):
        sample_weight = np.full(rows, sample_weight)
    weights: Array = check_array(
        sample_weight,
        ensure_2d=False,
        dtype=np.float64,
        input_name="sample_weight",
        ensure_non_negative=True,
    )
    if weights.shape != (rows,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, but there are {rows} rows")
    if not weights.any():
        raise ValueError("sample_weight must have at least one weight that is not zero")
    return weights


def zero_layer(features: int, outputs: int, intercept: bool) -> Any:
    """Made without the constructor, which would draw from torch's generator."""
    layer = torch.nn.Linear.__new__(torch.nn.Linear)
    torch.nn.Module.__init__(layer)
    layer.in_features, layer.out_features = features, outputs
    layer.weight = torch.nn.Parameter(torch.zeros(outputs, features, dtype=torch.float64))
    bias = torch.nn.Parameter(torch.zeros(outputs, dtype=torch.float64))
    layer.register_parameter("bias", bias if intercept else None)
    return layer


def errors_while_alive(
    rows: Any, kept: Any, fit: Callable[[Any], Result], objective: float
) -> Errors | None:
    """An estimator must not keep its rows alive, so it has errors only while the caller does."""
    try:
        alive = weakref.ref(rows)
    except TypeError:
        return None

    def errors(given: Mapping[str, Any]) -> Uncertainty:
        if (x := alive()) is None:
            raise InputError(
                "an estimator does not keep its rows; for standard errors, keep the X that it got"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = fit(check_array(x, accept_sparse="csr", dtype=np.float64)[kept])
        if result._errors is None or not math.isclose(result.objective, objective, rel_tol=1e-4):
            raise InputError("the estimator or the rows have changed since the fit")
        return result._errors(given)

    return errors


class LogisticRegression(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Minimises `C` times the weighted sum of the rows' log losses plus a penalty.

    The penalty is `l1_ratio * sum(abs(coef)) + (1 - l1_ratio) * sum(coef**2) / 2`.
    More than two classes give the multinomial model. It is fitted in float64, in this process.

    Args:
        C: The inverse of the penalty's strength; infinity for none.
        l1_ratio: From 0 for a ridge penalty to 1 for a lasso, which sets weights to exactly 0.
        fit_intercept: Whether there is an intercept, which is not penalised.
        class_weight: A dict from labels to weights, or "balanced".
        tol: The gradient norm of the mean loss at which to stop.
        max_iter: The most iterations; by default 500, and no limit for `auto`.
        method: A name that `dingo list` shows. The default is `auto`. If you give options, several
            workers, or a `max_iter` under 500, it is `subspace-newton`, unless `l1_ratio` is set.
        options: The method's options.
        workers: Logical workers. One is the fastest on one machine.
        random_state: An integer or a RandomState, for the seed that deals the rows to workers.
        warm_start: Whether to start from the last fit, if that has the same classes and features.
        verbose: Above 0, a line shows the progress.
        n_jobs: Ignored; `torch.set_num_threads` sets the threads.

    Attributes:
        classes_: The labels, sorted.
        coef_: One row for two classes, and otherwise one for each.
        intercept_: One for each row of `coef_`.
        n_iter_: The iterations taken, as an array of one number.
        result_: The run, with its trace.
    """

    classes_: Array
    coef_: Array
    intercept_: Array
    result_: Result

    def __init__(
        self,
        C: float = 1.0,
        *,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        class_weight: Mapping[Any, float] | str | None = None,
        tol: float = 1e-10,
        max_iter: int | None = None,
        method: str | None = None,
        options: Mapping[str, Any] | None = None,
        workers: int = 1,
        random_state: int | np.random.RandomState | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.C = C
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.method = method
        self.options = options
        self.workers = workers
        self.random_state = random_state
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_jobs = n_jobs

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the later parameters."""
        later = {"l1_ratio": 0.0, "warm_start": False, "verbose": 0, "n_jobs": None}
        super().__setstate__(later | state)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fits dense or sparse rows to labels, which may be text."""
        if not (isinstance(self.C, Real) and self.C > 0):
            raise ValueError(f"C must be a positive number, not {self.C!r}")
        if not (isinstance(self.l1_ratio, Real) and 0 <= self.l1_ratio <= 1):
            raise ValueError(f"l1_ratio must be a number from 0 to 1, not {self.l1_ratio!r}")
        if not isinstance(self.workers, Integral):
            raise ValueError(f"workers must be a whole number, not {self.workers!r}")
        given_rows = X
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        earlier = self.classes_ if self.warm_start and hasattr(self, "coef_") else ()
        if y.dtype.kind not in "biu" or 2 * (int(y.max()) - int(y.min())) >= len(y):
            check_classification_targets(y)  # It costs a tenth of a small fit.
        self.classes_, targets = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(
                f"fitting needs at least 2 classes, but y has only one class: {self.classes_[0]!r}"
            )
        weights = row_weights(sample_weight, len(y))
        if self.class_weight is not None:
            by_class = compute_class_weight(
                self.class_weight, classes=self.classes_, y=y, sample_weight=weights
            )
            weights = weights * by_class[targets]
        kept = slice(None) if weights.all() else weights > 0
        if not weights.all():
            X, targets, weights = (part[kept] for part in (X, targets, weights))

        binary = len(self.classes_) == 2
        outputs = 1 if binary else len(self.classes_)
        layer = zero_layer(X.shape[1], outputs, bool(self.fit_intercept))
        if np.array_equal(earlier, self.classes_) and self.coef_.shape == layer.weight.shape:
            layer.weight.data = torch.tensor(self.coef_, dtype=torch.float64)
            if self.fit_intercept:
                layer.bias.data = torch.tensor(self.intercept_, dtype=torch.float64)
        seed = self.random_state
        cut_short = {"iterations": self.max_iter} if (self.max_iter or 0) < 500 else {}
        given = (
            bool(self.workers != 1),
            settings(cut_short),
            bool(self.options),
            bool(self.l1_ratio),
        )
        method = self.method or Defaults(False, *given, "", "auto").method
        hurries = method == "auto" and self.workers == 1
        most = 500 if self.max_iter is None and method != "auto" else self.max_iter
        strength = 1 / (float(self.C) * weights.sum())
        loss = torch.nn.BCEWithLogitsLoss() if binary else torch.nn.CrossEntropyLoss()
        objective: dict[str, Any] = {
            "y": targets,
            "l1": strength * self.l1_ratio,
            "l2": strength * (1 - self.l1_ratio),
            "weights": None if (weights == 1).all() else weights,
            "penalize_intercept": False,
            "distributed": False,
        }
        quiet = WARNS_OF_FAILURE.set(False)  # It comes below, as scikit-learn's.
        try:
            result = minimize(
                layer,
                loss,
                X,
                method=method,
                options={"aim": "seconds", **(self.options or {})} if hurries else self.options,
                workers=None if hurries else min(int(self.workers), len(targets)),
                stop={"gradient_norm": self.tol} | ({} if most is None else {"iterations": most}),
                seed=seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed or 0,
                progress=self.verbose > 0,
                **objective,
            )
        finally:
            WARNS_OF_FAILURE.reset(quiet)
        again = partial(
            minimize, layer, loss, method="auto", workers=1, stop={"iterations": 0}, **objective
        )
        self.result_ = replace(
            result, _errors=errors_while_alive(given_rows, kept, again, result.objective)
        )
        if self.result_.reason not in ("gradient_norm", "precision"):
            advice = "raise max_iter or tol, or scale the features"
            warnings.warn(f"{self.result_.message}; {advice}", ConvergenceWarning, stacklevel=2)
        self.coef_ = layer.weight.detach().numpy()
        intercept = layer.bias.detach().numpy() if self.fit_intercept else np.zeros(outputs)
        self.intercept_ = intercept if binary else intercept - intercept.mean()
        self.n_iter_ = self.result_.trace["iteration"][-1:]
        return self

    def decision_function(self, X: Any) -> Array:
        """The logits; with two classes, that of the second."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        logits: Array = X @ self.coef_.T + self.intercept_
        return logits[:, 0] if len(self.coef_) == 1 else logits

    def predict(self, X: Any) -> Array:
        """Each row's most likely label."""
        z = self.decision_function(X)
        return np.asarray(self.classes_[(z > 0).astype(int) if z.ndim == 1 else z.argmax(1)])

    def predict_proba(self, X: Any) -> Array:
        """Each row's probabilities, in the order of `classes_`."""
        z = self.decision_function(X)
        return np.asarray(expit(np.c_[-z, z]) if z.ndim == 1 else softmax(z, 1))

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithms of `predict_proba`."""
        z = self.decision_function(X)
        return np.asarray(log_expit(np.c_[-z, z]) if z.ndim == 1 else log_softmax(z, 1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
