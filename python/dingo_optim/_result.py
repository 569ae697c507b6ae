"""What a run came to."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core import InputError
from ._html import html_table
from ._uncertainty import Errors, Uncertainty
from ._warnings import warn

Trace = dict[str, NDArray[Any]]
Columns = list[tuple[str, list[float]]]
COUNTS = ("iteration", "rounds", "bytes", "hvps", "bytes_up", "bytes_down")
FIGURES = {
    "objective": ("Objective", "{:.7g}"),
    "gradient_norm": ("Gradient norm", "{:.2g}"),
    "test_accuracy": ("Test accuracy", "{:.2%}"),
    "iteration": ("Iterations", "{:,.0f}"),
    "rounds": ("Rounds", "{:,.0f}"),
    "bytes": ("Bytes", "{:,.0f}"),
    "seconds": ("Seconds", "{:.3g}"),
}


def with_counts(trace: Trace) -> Trace:
    """A run that began in an older format lacks some counts, which then stay NaN."""
    whole = [name for name in COUNTS if name in trace and (trace[name] % 1 == 0).all()]
    return trace | {name: trace[name].astype(np.int64) for name in whole}


def trace_from(columns: Columns) -> Trace:
    return with_counts({name: np.array(cells) for name, cells in columns})


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One run of one method."""

    method: str
    """The method's name."""
    label: str
    """The run's name in tables and figures."""
    reason: str
    """Why it ended, such as "gradient_norm", "rounds" or "diverged"."""
    message: str
    """The same reason, as a sentence."""
    failed: bool
    """Whether the method could not go on."""
    derivatives: str
    """The path that computed the derivatives: "tuned", "tensor" or "autograd"."""
    trace: Trace
    """The columns of trace.csv, with NaN for an empty cell. pandas.DataFrame accepts it."""
    weights: NDArray[Any] | None
    """The trainable parameters, flattened and joined; None if the run has not ended."""
    chosen: str = ""
    """The method that `auto` chose; empty for any other."""
    l2: float | None = None
    """The weight of the penalty; None if it is not known."""
    _errors: Errors | None = None
    one_at_a_time: str = ""
    """Why the workers could not go in step, if that was tried."""

    def uncertainty(
        self, kind: str = "auto", *, sigma: float | None = None, counts: bool | None = None
    ) -> Uncertainty:
        """The standard errors, the covariance matrix and their formula, with warnings of doubts.

        After `fit` or `minimize` this goes over the rows again, so all ranks must call it.

        Args:
            kind: What the objective is. "squares" is a sum of squared residuals, and "likelihood" a
                negative log-likelihood. "sandwich" assumes only that the rows are independent.
            sigma: The standard deviation of each residual, if it is known. Give 1 if you have
                divided each by its own, or if the rows' weights are one over their variances.
            counts: Whether a row's weight is the number of times that it was observed.
        """
        if self._errors is None:
            raise InputError(
                "this result has no standard errors: a config saves them with standard_errors: "
                "true, and a copied or pickled result has left its rows behind"
            )
        if counts not in (None, True, False):
            raise InputError(f"counts must be True, False or None, not {counts!r}")
        given = {
            "kind": None if kind == "auto" else kind,
            "sigma": sigma,
            "counts": None if counts is None else str(bool(counts)).lower(),
        }
        found = self._errors({name: value for name, value in given.items() if value is not None})
        for caveat in found.caveats:
            warn(caveat)
        return found

    def standard_errors(
        self, kind: str = "auto", *, sigma: float | None = None, counts: bool | None = None
    ) -> NDArray[Any]:
        """The standard error of each weight. The arguments are those of `uncertainty`."""
        return self.uncertainty(kind, sigma=sigma, counts=counts).errors

    def covariance(
        self, kind: str = "auto", *, sigma: float | None = None, counts: bool | None = None
    ) -> NDArray[Any]:
        """The weights' covariance matrix. The arguments are those of `uncertainty`."""
        matrix = self.uncertainty(kind, sigma=sigma, counts=counts).covariance
        if matrix is None:
            raise InputError("the run saved no covariance; run it with standard_errors: true")
        return matrix

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_errors": None}

    @property
    def objective(self) -> float:
        """The objective at the last iterate, with its penalty."""
        return float(self.trace["objective"][-1])

    @property
    def gradient_norm(self) -> float:
        """The norm of the gradient at the last iterate."""
        return float(self.trace["gradient_norm"][-1])

    @property
    def rounds(self) -> int:
        """The rounds of communication up to the last iterate."""
        return int(self.trace["rounds"][-1])

    def _repr_html_(self) -> str:
        return results_table({self.label: self})

    def __repr__(self) -> str:
        penalty = "" if self.l2 is None else f" with l2 = {self.l2:.3g}"
        figures = f"objective {self.objective:.7g}{penalty}, gradient norm {self.gradient_norm:.2g}"
        name = f"{self.label} ({self.chosen})" if self.chosen else self.label
        return f"<Result of {name}: {figures} after {self.rounds} rounds; {self.message}>"


def cells_of(name: str, result: Result) -> dict[str, str]:
    """By their headings. One that does not apply is empty."""
    cells = {"Run": f"{name} ({result.chosen})" if result.chosen else name}
    for column, (heading, form) in FIGURES.items():
        values = result.trace.get(column, np.empty(0))
        cells[heading] = "" if np.isnan(values).all() else form.format(values[-1])
    cells["l2"] = "" if result.l2 is None else f"{result.l2:.3g}"
    cells["Ending"] = ("Failed: " if result.failed else "") + (result.message or result.reason)
    return cells


def results_table(results: Mapping[str, Result]) -> str:
    """A line for each named result, with the figures of its last iterate."""
    return html_table(starmap(cells_of, results.items()), len(results))
