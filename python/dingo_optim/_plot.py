"""The figure of `dingo plot`, for results in memory or on disk."""

import io
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ._core import InputError, caption
from ._experiments import Results
from ._installation import figure_module
from ._result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_png(figure: "Figure") -> bytes:
    figure.savefig(file := io.BytesIO(), format="png", dpi=110)
    return file.getvalue()


def to_draw(results: Any, x: str | None) -> Any:
    reader = figure_module("results")
    if isinstance(results, Mapping):
        results = [replace(result, label=str(label)) for label, result in results.items()]
    parts: list[Any] = (
        [results] if isinstance(results, Result | Results | str | os.PathLike) else list(results)
    )
    if not any(isinstance(part, Result) for part in parts) and parts:
        return reader.read_results(
            [part.folder if isinstance(part, Results) else Path(part) for part in parts], x
        )
    if not parts or not all(isinstance(part, Result) for part in parts):
        raise InputError("plot takes one or more results of minimize, or else result folders")
    columns = dict.fromkeys(name for part in parts for name in part.trace)
    if (x := x or "rounds") not in columns:
        raise InputError(f"these results have no axis {x!r}; try {', '.join(columns)}")
    labels = [part.label for part in parts]
    runs = []
    for k, part in enumerate(parts):
        # Runs with one label would be drawn as repeats of each other.
        label = part.label if labels.count(part.label) == 1 else f"{part.label} ({k + 1})"
        trace = reader.with_every_column(
            {name: cells.astype(float) for name, cells in part.trace.items()}
        )
        runs.append(
            reader.Run(
                label, part.method, "", part.reason, part.failed, trace, *caption(part.method)
            )
        )
    return reader.Results("", x, None, False, runs)


def plot(
    results: Result
    | Results
    | Mapping[str, Result]
    | Iterable[Result | Results]
    | str
    | os.PathLike[str],
    x: str | None = None,
    *,
    optimum: float | Literal["least"] | None = None,
    log_x: bool = False,
    band: Literal["range", "deviation"] | None = None,
) -> "Figure":
    """Draws the objective, the gradient norm, the accuracy and the step size.

    Args:
        results: One result or several, a dict from labels to results, or a result folder.
        x: The horizontal axis: any column of the trace, and by default rounds.
        optimum: f*, or "least" for the least found. The objective is then drawn as f - f*.
        log_x: Whether the horizontal axis is logarithmic.
        band: Of repeats: the median and the range, or the mean and a standard deviation.

    Returns:
        A figure, which a notebook shows and `savefig` writes.
    """
    import matplotlib

    try:
        with matplotlib.rc_context(), warnings.catch_warnings():
            view = to_draw(results, x)
            view = replace(view, log_x=log_x, optimum=view.optimum if optimum is None else optimum)
            view = replace(view, band=band or view.band)
            figure: Figure = figure_module("page").draw(view)
            figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
    except figure_module("results").InputError as error:
        raise InputError(str(error)) from None
    vars(figure)["_repr_png_"] = partial(as_png, figure)
    return figure
