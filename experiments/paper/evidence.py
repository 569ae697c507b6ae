"""Picks runs out of the experiments' results, and puts their numbers into words."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from plot.results import Results, Run

FLOAT32_FLOOR = 1e-6
"""Below this gradient norm, rounding the weights of these problems moves it by a tenth or more."""


@dataclass(frozen=True)
class Finding:
    claim: str
    here: str
    holds: Sequence[bool]
    """One answer for each comparison that was made."""

    @property
    def verdict(self) -> str:
        share = sum(self.holds) / len(self.holds)
        if share >= 0.75:
            return "Yes" if share == 1 else "Mostly"
        return "**Partly**" if share > 0 else "**No**"


@dataclass(frozen=True)
class Evidence:
    results: dict[str, Results]

    def runs(self, experiment: str, label: str | None = None, workers: int = 0) -> list[Run]:
        return [
            run
            for run in self.results[experiment].runs
            if label in (None, run.label) and workers in (0, workers_of(run))
        ]

    def contests(self, experiment: str, workers: int = 0) -> list[dict[str, Run]]:
        """The runs by label, for each column and seed in which several methods ran."""
        groups: dict[tuple[str, int], dict[str, Run]] = {}
        for run in self.runs(experiment, workers=workers):
            groups.setdefault((run.column, run.entry["seed"]), {})[run.label] = run
        return [group for group in groups.values() if len(group) > 1]


def workers_of(run: Run) -> int:
    return int(run.column.partition("=")[2])


def final(run: Run, column: str) -> float:
    return float(run.trace[column][-1])


def median(runs: Iterable[Run], column: str) -> float:
    return float(np.median([final(run, column) for run in runs]))


def short(value: float) -> str:
    """Two digits, as in 0.021 and 3.1e-4."""
    return f"{value:.2g}" if value >= 0.01 else f"{value:.1e}".replace("e-0", "e-")


def span(values: Iterable[float], spelt: Callable[[float], str] = short) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([spelt(ordered[0]), spelt(ordered[-1])]))


def listed(words: Iterable[object]) -> str:
    *most, last = map(str, words)
    return f"{', '.join(most)} and {last}" if most else last
