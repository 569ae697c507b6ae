"""The numbers in a panel: curves, the median of repeats, and the range worth showing."""

from dataclasses import dataclass

import numpy as np

from .results import Array, InputError, Results, Run
from .styles import AXIS_TITLES


@dataclass(frozen=True)
class Quantity:
    column: str
    title: str
    log: bool = False
    factor: float = 1
    per_step: bool = False
    """Describes a step rather than an iterate, and is drawn against the iteration."""


OBJECTIVE = Quantity("objective", "Objective")
GAP = Quantity("objective", "$f - f^*$", log=True)
GRADIENT = Quantity("gradient_norm", "Gradient norm", log=True)
ACCURACY = Quantity("test_accuracy", "Test accuracy (%)", factor=100)
STEP = Quantity("step_size", "Step size", log=True, per_step=True)
CASE = Quantity("case", "DINGO's case", per_step=True)


@dataclass(frozen=True)
class Curve:
    run: Run
    x: Array
    y: Array
    whole: bool
    """Whether the run ended within the x range."""


def least_objective(runs: list[Run]) -> float:
    values = np.concatenate([run.trace["objective"] for run in runs])
    return float(values.min(initial=np.inf, where=np.isfinite(values)))


def optimum_of(column: str, results: Results) -> float:
    if results.optimum != "least":
        return results.optimum or 0
    return least_objective([run for run in results.runs if run.column == column])


def quantities(results: Results) -> list[Quantity]:
    """Those to draw, in order. Any column of a trace, such as a method's own, may be named."""
    usual = [OBJECTIVE if results.optimum is None else GAP, GRADIENT, ACCURACY, STEP, CASE]
    if not results.only:
        return usual if results.cases else usual[:-1]
    columns = {name for run in results.runs for name in run.trace}
    if unknown := [name for name in results.only if name not in columns]:
        raise InputError(f"no trace has a column {unknown[0]!r}; try {', '.join(sorted(columns))}")
    known = {quantity.column: quantity for quantity in usual}
    return [
        known.get(name, Quantity(name, AXIS_TITLES.get(name, name.replace("$", r"\$"))))
        for name in results.only
    ]


def curve_of(run: Run, quantity: Quantity, results: Results) -> Curve:
    """The run's drawable points."""
    along = run.column_of(results.x)
    beyond = along > (results.x_max or np.inf)
    y = run.column_of(quantity.column) * quantity.factor
    if quantity is GAP:
        y = y - optimum_of(run.column, results)
    keep = (
        (np.isfinite(along) | quantity.per_step) & np.isfinite(y) & ((y > 0) | (not quantity.log))
    )
    if quantity.per_step:
        keep &= ~beyond
        along = run.trace["iteration"]
    else:
        keep &= (along > 0) | (not results.log_x)
        # The first point past the edge stays, so that the line reaches the edge.
        keep &= np.cumsum(beyond & keep) <= 1
    return Curve(run, along[keep], y[keep], whole=not beyond.any())


def line_and_band(
    curves: list[Curve], quantity: Quantity, band: str = "range"
) -> tuple[Array, Array, Array, Array]:
    """x, and the median, least and greatest of the repeats there.

    For the band `deviation` it is their mean, less and plus their sample standard deviation. On a
    logarithmic axis those are taken of the logarithms.

    A repeat that has ended stays at its last iterate. Leaving it out would bias the median towards
    the slow repeats, or away from the failed ones.
    """
    x = np.unique(np.concatenate([curve.x for curve in curves]))
    after = np.nan if quantity.per_step else None
    table = np.array(
        [np.interp(x, c.x, np.log(c.y) if quantity.log else c.y, right=after) for c in curves]
    )
    rows = np.array([np.nanmedian(table, 0), np.nanmin(table, 0), np.nanmax(table, 0)])
    if band == "deviation":
        mean, count = np.nanmean(table, 0), np.isfinite(table).sum(0)
        deviation = np.sqrt(np.nansum((table - mean) ** 2, 0) / np.maximum(count - 1, 1))
        rows = np.array([mean, mean - deviation, mean + deviation])
    median, least, greatest = np.exp(rows) if quantity.log else rows
    return x, median, least, greatest


def y_limits(curves: list[Curve], quantity: Quantity) -> tuple[float, float]:
    """A range that holds every curve, but for what a runaway one does far from its start.

    The report's `yRange` follows the same rule in the browser, where the shown curves change.
    """
    if quantity is CASE:
        return 0.5, 3.5
    values = [np.log10(curve.y) if quantity.log else curve.y for curve in curves]
    if quantity in (OBJECTIVE, GAP, GRADIENT):
        sound = [y for y, c in zip(values, curves, strict=True) if c.run.reason != "diverged"]
        start = max(float(y[0]) for y in values)
        fall = start - min([start, *(float(y.min()) for y in sound)])
        reach = 2 if quantity.log else max(abs(start), fall) or 1
        floor = -np.inf if quantity.log else start - 2 * reach
        values = [
            y
            if curve.run.reason != "diverged" and y.max() <= start + reach
            else np.clip(y, min(floor, y[0]), start + reach / 8)
            for y, curve in zip(values, curves, strict=True)
        ]
    low = min(float(y.min()) for y in values)
    high = max(float(y.max()) for y in values)
    margin = 0.05 * (high - low) or 0.05 * abs(high) or 0.05
    if quantity.log:
        return 10 ** max(low - margin, -300), 10 ** min(high + margin, 300)
    return low - margin, high + margin
