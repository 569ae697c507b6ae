"""Draws one panel: one quantity for one sweep value."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator

from .curves import CASE, Curve, Quantity, line_and_band, y_limits
from .results import Array, Results
from .styles import AXIS_TITLES, Style, failure_mark

MARKERS_PER_LINE = 7


def set_log_scale(axes: Axes, low: float, high: float) -> None:
    """A short range is widened to hold a power of ten, and gets labels beside that one."""
    widening = 10 ** max(0, (1.2 - (np.log10(high) - np.log10(low))) / 2)
    low, high = low / widening, high * widening
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    if np.floor(np.log10(high)) <= np.ceil(np.log10(low)):
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(low, high)


def line_properties(style: Style) -> dict[str, Any]:
    return {
        "color": style.colour,
        "linestyle": (0, style.dashes) if style.dashes else "-",
        "linewidth": 1.3,
        "marker": style.marker,
        "markersize": 6.5 if style.marker in "*1|+" else 4.2,
        "markerfacecolor": "white",
        "markeredgewidth": 0.9,
    }


def failure_properties(reason: str, colour: str) -> dict[str, Any]:
    return {
        "color": colour,
        "linestyle": "none",
        "marker": failure_mark(reason)[0],
        "markersize": 8,
        "markeredgecolor": "black",
        "markeredgewidth": 0.7,
    }


def marked_points(x: Array, axes: Axes, phase: float) -> list[int]:
    """Evenly spaced points, shifted for each line so that coinciding lines all stay visible."""
    shares = (np.arange(MARKERS_PER_LINE) + phase) / MARKERS_PER_LINE
    left, right = axes.get_xlim()
    wanted = left * (right / left) ** shares if axes.get_xscale() == "log" else shares * right
    return sorted({int(i) for i in np.searchsorted(x, wanted) if i < x.size}) or [x.size - 1]


def draw_repeats(
    axes: Axes, repeats: list[Curve], quantity: Quantity, style: Style, phase: float, kind: str
) -> None:
    low, high = axes.get_ylim()

    def bounded(y: Array) -> Array:
        """Values near the largest float would overflow on their way to the page."""
        return np.minimum(y, 1e300) if quantity.log else np.clip(y, -1e100, 1e100)

    x, y = repeats[0].x, repeats[0].y
    # Along an axis that is no running total, the repeats have no common points for a median.
    if len(repeats) > 1 and any((np.diff(curve.x) < 0).any() for curve in repeats):
        for curve in repeats:
            draw_repeats(axes, [curve], quantity, style, phase, kind)
        return
    if len(repeats) > 1:
        x, y, least, greatest = line_and_band(repeats, quantity, kind)
        band = np.clip([least, greatest], low, high)
        axes.fill_between(x, band[0], band[1], color=style.colour, alpha=0.18, linewidth=0)
    marked = marked_points(x, axes, phase)
    # The first method is the one under study, so it is drawn on top.
    axes.plot(x, bounded(y), markevery=marked, zorder=3 - phase, **line_properties(style))

    for curve in repeats:
        if not curve.run.failed:
            continue
        if len(repeats) > 1:
            axes.plot(curve.x, bounded(curve.y), color=style.colour, linewidth=0.5)
        if curve.whole:
            axes.plot(
                curve.x[-1],
                np.clip(curve.y[-1], low, high),
                clip_on=False,
                zorder=4,
                **failure_properties(curve.run.reason, style.colour),
            )


def draw_cases(axes: Axes, by_label: dict[str, list[Curve]], styles: dict[str, Style]) -> None:
    """A marker for each iteration. Each label has its own lane beside the case's number."""
    for lane, (label, repeats) in enumerate(by_label.items()):
        offset = 0.7 * (0.5 - (lane + 0.5) / len(by_label))
        properties = line_properties(styles[label]) | {"linestyle": "none", "markersize": 3}
        for curve in repeats:
            axes.plot(curve.x, curve.y + offset, **properties)
    axes.set_yticks([1, 2, 3])
    axes.grid(visible=False, axis="y")
    for boundary in (1.5, 2.5):
        axes.axhline(boundary, color="0.8", linewidth=0.5)


def draw_panel(
    axes: Axes, curves: list[Curve], quantity: Quantity, results: Results, styles: dict[str, Style]
) -> None:
    x_axis = "iteration" if quantity.per_step else results.x
    left = min(0, *(1.02 * float(curve.x.min()) for curve in curves))
    width = max(0, *(float(curve.x.max()) for curve in curves)) or -left / 50 or 1
    if not quantity.per_step and results.x_max is not None:
        width = min(width * 1.02, results.x_max)
    else:
        width *= 1.02
    axes.set_xlabel(AXIS_TITLES.get(x_axis, x_axis), parse_math=False)
    if results.log_x and not quantity.per_step:
        axes.set_xscale("log")
        axes.set_xlim(min(width, *(float(curve.x.min()) for curve in curves)) / 1.2, width)
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.set_xlim(left, width)
        whole_numbers = all((curve.x % 1 == 0).all() for curve in curves)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=whole_numbers, steps=[1, 2, 5, 10]))
    if x_axis in ("bytes", "bytes_up", "bytes_down"):
        axes.xaxis.set_major_formatter(EngFormatter(unit="B"))
    if quantity.log:
        set_log_scale(axes, *y_limits(curves, quantity))
    else:
        axes.set_ylim(*y_limits(curves, quantity))
    axes.grid(color="0.9", linewidth=0.5)

    by_label: dict[str, list[Curve]] = {}
    for curve in curves:
        by_label.setdefault(curve.run.label, []).append(curve)
    if quantity is CASE:
        draw_cases(axes, by_label, styles)
        return
    for label, repeats in by_label.items():
        phase = (list(styles).index(label) + 0.5) / len(styles)
        draw_repeats(axes, repeats, quantity, styles[label], phase, results.band)
