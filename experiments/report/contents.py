"""What the page shows, as JSON.

A *point* of the sweep has runs and views of them: the methods, and each tuned method's trials. A
*series* is one entry of a view's legend, with a run for each seed.
"""

import base64
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from plot.curves import ACCURACY, CASE, GAP, GRADIENT, OBJECTIVE, STEP, Quantity, least_objective
from plot.results import AXES, UNFINISHED, InputError, Results, Run, joined, read_text
from plot.styles import AXIS_TITLES, Style, assign_styles, heading
from plot.sweep import values_in

Json = dict[str, Any]
PAGE = Path(__file__).parent / "page"
ALWAYS_OFFERED = ("rounds", "objective", "gradient_norm")
"""So that the page has its axes before any run has an iterate."""
MOST_TRIALS = 50
"""Shown at first. A thousand curves take the browser seconds to draw, and hide each other."""


def grouped(runs: Iterable[Run], key: Callable[[Run], str]) -> dict[str, list[Run]]:
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def said(run: Run, key: str) -> str:
    return str(run.entry.get(key, ""))


def filled_columns(run: Run) -> list[str]:
    return [name for name, cells in run.trace.items() if not np.isnan(cells).all()]


def packed(runs: list[Run]) -> str:
    """Every filled column, exactly. Bytes of like significance go together, to compress better."""
    columns = [run.trace[name] for run in runs for name in filled_columns(run)]
    numbers = np.concatenate([np.empty(0), *columns], dtype="<f8")
    planes = numbers.view(np.uint8).reshape(-1, 8).T
    return base64.b64encode(zlib.compress(planes.tobytes())).decode()


def run_of(run: Run) -> Json:
    return {
        "columns": filled_columns(run),
        "rows": run.trace["iteration"].size,
        "reason": run.reason,
        "failed": run.failed,
        "ended": run.reason not in UNFINISHED,
    } | {key: said(run, key) for key in ("seed", "trial", "chosen", "message", "warning")}


def leading(trials: dict[str, list[Run]], winner: str) -> list[str]:
    def final_objective(trial: str) -> float:
        ends = [run.trace["objective"][-1:] for run in trials[trial]]
        return float(np.median([end[0] if np.isfinite(end).any() else np.inf for end in ends]))

    return sorted(trials, key=lambda trial: (trial != winner, final_objective(trial)))[:MOST_TRIALS]


def views_of(runs: list[Run], styles: dict[str, Style]) -> list[Json]:
    numbers = {id(run): number for number, run in enumerate(runs)}

    def series(key: str, name: str, style: Style, repeats: list[Run]) -> Json:
        return {"key": key, "name": name, "runs": [numbers[id(r)] for r in repeats]} | asdict(style)

    methods, tunings = [], []
    for label, all_trials in grouped(runs, lambda run: run.label).items():
        best = [run for run in all_trials if run.entry.get("reported", True)] or all_trials
        name, winner = best[0].legend, said(best[0], "trial")
        methods.append(series(label, name, styles[label], best))
        if not winner:
            continue
        trials = grouped(all_trials, lambda run: said(run, "trial"))
        looks = assign_styles([replace(best[0], label=t, style=-1) for t in (winner, *trials)])
        so_far = " so far" if any(run.reason in UNFINISHED for run in all_trials) else ""
        note = f"The best{so_far} is {winner}: {said(best[0], 'criterion')}."
        opening = {}
        if len(trials) > MOST_TRIALS:
            note += f" At first only the {MOST_TRIALS} trials with the least objective are shown."
            opening = {"opening": [f"{label}\n{t}" for t in leading(trials, winner)]}
        tunings.append(
            {
                "title": f"Trials of {name}",
                "subject": "Trial",
                "note": note,
                "series": [
                    series(f"{label}\n{t}", t + " (best)" * (t == winner), looks[t], repeats)
                    for t, repeats in trials.items()
                ],
            }
            | opening
        )
    return [{"title": "Methods", "subject": "Method", "note": "", "series": methods}, *tunings]


def sweep_of(columns: list[str]) -> tuple[list[str], list[list[str]]]:
    """The keys to choose by, and each point's values. Unless all combinations ran, there is one."""
    points = [values_in(name) for name in columns]
    keys = list(points[0])
    if all(list(point) == keys for point in points):
        places = [list(point.values()) for point in points]
        if math.prod(len(set(values)) for values in zip(*places, strict=True)) == len(points):
            return keys, places
    return ["Point of the sweep"], [[name or "no sweep"] for name in columns]


def quantities_of(columns: list[str], optimum_given: bool) -> list[Json]:
    """The usual ones, the first being the one to show at the start, and then every other column."""
    usual = [GRADIENT, GAP, OBJECTIVE, ACCURACY, STEP, CASE]
    if optimum_given:
        usual.insert(0, usual.pop(1))
    named = {*AXES, *(quantity.column for quantity in usual)}
    others = [Quantity(name, name) for name in columns if name not in named]
    return [
        asdict(quantity) | ({"title": "f − f*", "gap": True} if quantity is GAP else {})
        for quantity in usual + others
        if quantity.column in columns
    ]


def folder_of(folder: Path, summary: Json) -> Json:
    def in_words(value: object) -> str:
        if isinstance(value, dict):
            words = {key: in_words(inner) for key, inner in value.items()}
            return "; ".join(f"{key}: {word}" for key, word in words.items() if word)
        if isinstance(value, list):
            return " ".join(map(in_words, value))
        return "" if value is None else str(value)

    config = folder / "config.yaml"
    return {
        "name": str(folder),
        "facts": [[key, in_words(summary.get(key))] for key in ("data", "hardware", "versions")],
        "config": read_text(config) if config.exists() else "The folder has no config.yaml.",
    }


def point_of(runs: list[Run], optimum: object, styles: dict[str, Style]) -> Json:
    given = isinstance(optimum, float) and math.isfinite(optimum)
    least = least_objective(runs)
    return {
        "name": heading(runs[0].column),
        "optimum": optimum if given else None,
        "least": least if math.isfinite(least) else None,
        "runs": [run_of(run) for run in runs],
        "views": views_of(runs, styles),
    }


def contents_of(parts: dict[Path, Results], pack: Callable[[list[Run]], object] = packed) -> Json:
    for folder, part in parts.items():
        if not part.runs:
            raise InputError(f"{folder / 'summary.json'}: it lists no runs")
    results = joined(parts, next(iter(parts.values())).x)
    styles = assign_styles(results.runs)
    points = grouped(results.runs, lambda run: run.column)
    keys, places = sweep_of(list(points))
    filled = [name for run in results.runs for name in filled_columns(run)]
    columns = list(dict.fromkeys([*ALWAYS_OFFERED, *filled]))
    return {
        "title": results.title or "DINGO results",
        "written": f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
        "x": results.x,
        "axes": [
            {"column": name, "title": AXIS_TITLES.get(name, name)}
            for name in dict.fromkeys([*AXES, *columns])
            if name in columns
        ],
        "quantities": quantities_of(columns, results.optimum is not None),
        "keys": keys,
        "points": [
            point_of(runs, results.optimum, styles) | {"place": place, "packed": pack(runs)}
            for runs, place in zip(points.values(), places, strict=True)
        ],
        "folders": [folder_of(folder, part.summary) for folder, part in parts.items()],
    }
