"""A sweep of many points, drawn as each run's result against the swept value."""

import math
import re
from dataclasses import replace

import numpy as np

from .results import COLUMNS, Results, Run
from .styles import AXIS_TITLES, heading

MOST_COLUMNS = 12
"""A sweep of more points has too many to give each its own column of panels."""
MOST_LINES = 12


def values_in(point: str) -> dict[str, str]:
    """The value of each key in a point's name."""
    parts = (part.partition("=") for part in re.split(r", (?=\S+=)", point))
    return {key: value for key, _, value in parts}


def as_number(word: str | None) -> float:
    try:
        return float(word or "nan")
    except ValueError:
        return math.nan


def along_a_key(points: list[str]) -> tuple[str, list[float], list[str]]:
    """The axis's title, each point's place on it, and what else tells the points apart.

    The axis is the key that has the most numbers. If there is none, it counts the points.
    """
    values = [values_in(point) for point in points]
    numbers = {key: [as_number(point.get(key)) for point in values] for key in values[0]}
    for key in sorted(numbers, key=lambda key: -len(set(numbers[key]))):
        rests = [", ".join(f"{k}={v}" for k, v in point.items() if k != key) for point in values]
        if np.isfinite(numbers[key]).all() and len(set(rests)) <= MOST_LINES:
            return key, numbers[key], [heading(rest) for rest in rests]
    return "Point of the sweep", list(range(1, len(points) + 1)), [""] * len(points)


def last_cells(run: Run) -> dict[str, float]:
    """A diverged run's are empty, since they would set the scale."""
    filled = {name: cells[~np.isnan(cells)] for name, cells in run.trace.items()}
    sound = run.reason != "diverged"
    return {name: cells[-1] if cells.size and sound else math.nan for name, cells in filled.items()}


def against_swept_value(results: Results) -> Results:
    """Each method and seed becomes one run, whose trace has the last line of each of its points."""
    points = list(dict.fromkeys(run.column for run in results.runs))
    axis, places, rests = along_a_key(points)
    number = {point: k for k, point in enumerate(points)}
    lines: dict[tuple[str, object], list[Run]] = {}
    for run in sorted(results.runs, key=lambda run: places[number[run.column]]):
        label = ", ".join(filter(None, [run.label, rests[number[run.column]]]))
        lines.setdefault((label, run.entry.get("seed")), []).append(run)
    runs = []
    for (label, _), along in lines.items():
        ends = [last_cells(run) for run in along]
        names = dict.fromkeys([*COLUMNS, *(name for end in ends for name in end)])
        trace = {name: np.array([end.get(name, math.nan) for end in ends]) for name in names}
        trace[axis] = np.array([places[number[run.column]] for run in along], np.float64)
        runs.append(replace(along[0], label=label, column="", reason="", failed=False, trace=trace))
    cost = [results.x] if results.x in AXIS_TITLES else []
    diverged = sum(run.reason == "diverged" for run in results.runs)
    note = "At the end of each run" + (f", without {diverged} diverged" if diverged else "")
    return replace(
        results,
        title=". ".join(filter(None, [results.title, note])),
        x=axis,
        x_max=None,
        runs=runs,
        optimum=None if results.optimum == "least" else results.optimum,
        log_x=results.log_x or 0 < 30 * min(places) <= max(places) and axis in points[0],
        only=results.only or ("objective", "gradient_norm", "test_accuracy", *cost),
    )
