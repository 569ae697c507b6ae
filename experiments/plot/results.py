"""Reads result folders: summary.json and the traces that it points to."""

import csv
import json
import math
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 3
AXES = ("rounds", "seconds", "bytes", "iteration", "network_seconds")
COLUMNS = (*AXES, "objective", "gradient_norm", "test_accuracy", "step_size", "case")
UNFINISHED = ("pending", "running", "interrupted")

Array = NDArray[np.float64]


class InputError(Exception):
    """Something that the user can mend. The message names the file and the cause."""


@dataclass(frozen=True)
class Run:
    label: str
    method: str
    column: str
    reason: str
    failed: bool
    trace: dict[str, Array]
    """Every one of COLUMNS, with NaN for an empty or absent cell."""
    caption: str = ""
    style: int = -1
    entry: dict[str, Any] = field(default_factory=dict)
    """All that summary.json says of it."""
    stored: tuple[str, ...] = ()
    """The columns that trace.csv has."""

    def column_of(self, name: str) -> Array:
        """NaN throughout if the trace lacks it, as it does another method's own column."""
        return self.trace[name] if name in self.trace else self.trace["iteration"] * np.nan

    @property
    def legend(self) -> str:
        """The label, with the method's name spelt as papers spell it."""
        rest = self.label.removeprefix(self.method)
        named = rest != self.label and rest[:1] in ("", " ", "-")
        return self.caption + rest if self.caption and named else self.label


@dataclass(frozen=True)
class Results:
    title: str
    x: str
    x_max: float | None
    cases: bool
    runs: list[Run]
    optimum: float | Literal["least"] | None = None
    """f*, or the least objective in each column; the objective is then drawn less that."""
    log_x: bool = False
    only: tuple[str, ...] = ()
    """The trace's columns to draw, if not the usual ones."""
    summary: dict[str, Any] = field(default_factory=dict)
    """The whole of summary.json, if these are one folder's results."""
    band: str = "range"
    """Of repeats: the median and the `range`, or the mean and a standard `deviation`."""


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def parse_trace(text: str, path: Path | str) -> dict[str, Array]:
    """The columns that the text has, with NaN for an empty cell."""
    # A row counts once its newline is there: a running or killed run may have left half a number.
    header, *rows = list(csv.reader(text.split("\n")[:-1])) or [list(COLUMNS)]
    if "iteration" not in header:
        raise InputError(f"{path}: line 1 is not a trace's header: it has no `iteration` column")
    table: dict[str, list[float]] = {name: [] for name in header}
    if len(table) < len(header):
        raise InputError(f"{path}: line 1 has the column {max(header, key=header.count)!r} twice")
    for line, row in enumerate(rows, start=2):
        if not row:
            continue
        if len(row) != len(header):
            raise InputError(f"{path}: line {line} has {len(row)} cells, not {len(header)}")
        for name, cell in zip(header, row, strict=True):
            try:
                table[name].append(float(cell) if cell else math.nan)
            except ValueError as error:
                if name in COLUMNS:
                    raise InputError(
                        f"{path}: line {line}: {name} {cell!r} is not a number"
                    ) from error
                table[name].append(math.nan)
    return {name: np.array(values, dtype=np.float64) for name, values in table.items()}


def with_every_column(trace: dict[str, Array]) -> dict[str, Array]:
    empty = np.full(len(trace["iteration"]), np.nan)
    return trace | {name: empty for name in COLUMNS if name not in trace}


def read_run(folder: Path, entry: dict[str, Any]) -> Run:
    path = folder / entry["path"] / "trace.csv"
    reason = str(entry.get("reason", ""))
    unstarted = reason in UNFINISHED and not path.exists()
    trace = parse_trace("" if unstarted else read_text(path), path)
    stored = tuple(trace)
    for name, total in (("bits_per_worker", "bytes"), ("bits_up_per_worker", "bytes_up")):
        if total in trace and entry.get("workers"):
            trace.setdefault(name, 8 * trace[total] / entry["workers"])
    return Run(
        label=str(entry["label"]),
        method=str(entry["method"]),
        column=str(entry.get("column", "")),
        reason=reason,
        failed=bool(entry.get("failed", False)),
        trace=with_every_column(trace),
        caption=str(entry.get("caption", "")),
        style=int(entry.get("style", -1)),
        entry=entry,
        stored=stored,
    )


def read_folder(folder: Path, every_run: bool = False) -> Results:
    """`every_run` adds the trials that lost, and the runs that have no iterate yet."""
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder}: no summary.json here; give a folder that `dingo run` wrote")
    try:
        summary = json.loads(read_text(path))
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path}: format version {summary['format_version']} is newer than "
                f"{FORMAT_VERSION}, which this program reads; use a newer dingo"
            )
        figure = summary.get("figure", {})
        x_max, optimum = figure.get("x_max"), figure.get("optimum")
        entries = [entry for entry in summary["runs"] if every_run or entry.get("reported", True)]
        runs = [read_run(folder, entry) for entry in entries]
        return Results(
            title=str(summary.get("title", "")),
            x=str(figure.get("x", "rounds")),
            x_max=float(x_max) if x_max else None,
            cases=bool(figure.get("cases", False)),
            runs=[run for run in runs if every_run or run.trace["iteration"].size > 0],
            optimum=optimum if optimum in (None, "least") else float(optimum),
            summary=summary,
            band=str(figure.get("band", "range")),
        )
    except KeyError as error:
        raise InputError(f"{path}: the key {error} is missing") from error
    except (ValueError, TypeError, AttributeError, csv.Error) as error:
        raise InputError(f"{path}: not a valid summary: {error}") from error


def read_folders(folders: list[Path], every_run: bool = False) -> dict[Path, Results]:
    """Each folder once, however often and by whatever path it is given."""
    by_place = {folder.resolve(): folder for folder in folders}
    return {folder: read_folder(folder, every_run) for folder in by_place.values()}


def experiment_of(folder: Path) -> str:
    """Its config, but for the seeds and the machine. Without a config it is like no other."""
    config = folder / "config.yaml"
    varying = r"\b(seed|repeats|threads): \d+"
    return re.sub(varying, "", read_text(config)) if config.exists() else str(folder.resolve())


def repeats_among(parts: dict[Path, Results]) -> list[list[Path]]:
    """The folders, with those together that hold one experiment on different seeds."""
    seeds = {folder: {run.entry.get("seed") for run in part.runs} for folder, part in parts.items()}
    alike: dict[str, list[Path]] = {}
    for folder in parts:
        alike.setdefault(experiment_of(folder) if len(parts) > 1 else "", []).append(folder)
    groups = []
    for folders in alike.values():
        all_seeds = [seed for folder in folders for seed in seeds[folder]]
        groups += [folders] if len(set(all_seeds)) == len(all_seeds) else [[f] for f in folders]
    return groups


def joined(parts: dict[Path, Results], x: str) -> Results:
    """Several folders as one comparison."""
    common = os.path.commonpath([folder.resolve().parent for folder in parts])
    runs = []
    for folders in repeats_among(parts):
        taken = {run.label for other in parts.keys() - folders for run in parts[other].runs}
        origin = folders[0].resolve().relative_to(common)
        runs += [
            replace(run, label=f"{run.label} ({origin})") if run.label in taken else run
            for folder in folders
            for run in parts[folder].runs
        ]

    limits = [part.x_max for part in parts.values() if part.x == x and part.x_max is not None]
    optima = {part.optimum for part in parts.values()}
    return Results(
        title=" / ".join(dict.fromkeys(part.title for part in parts.values() if part.title)),
        x=x,
        x_max=max(limits) if len(limits) == len(parts) else None,
        cases=any(part.cases for part in parts.values()),
        runs=runs,
        optimum=optima.pop() if len(optima) == 1 else None,
        band=next(iter(parts.values())).band,
    )


def read_results(folders: list[Path], x: str | None = None) -> Results:
    """The runs to draw, along `x` or else the first folder's own axis."""
    parts = read_folders(folders)
    x = x or next(iter(parts.values())).x
    columns = dict.fromkeys(name for part in parts.values() for r in part.runs for name in r.trace)
    if columns and x not in columns:
        raise InputError(f"unknown x axis {x!r}; choose from {', '.join(columns)}")
    for folder, part in parts.items():
        if not part.runs:
            raise InputError(f"{folder}: no run has recorded an iterate yet")
        if not any(np.isfinite(run.column_of(x)).any() for run in part.runs):
            hint = "; set cluster.network and run again" if x == "network_seconds" else ""
            raise InputError(f"{folder}: the traces have no {x}{hint}")
    return joined(parts, x)
