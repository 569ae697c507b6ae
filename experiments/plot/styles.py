"""How methods look and what things are called."""

import itertools
from dataclasses import dataclass

from .results import Run


@dataclass(frozen=True)
class Style:
    colour: str
    dashes: tuple[float, ...]
    marker: str


SOLID: tuple[float, ...] = ()
DASHED = (4, 1.5)
DOTTED = (1, 1.2)
DASH_DOT = (5, 1.3, 1, 1.3)

# A method's caption gives its number here. Each has a marker of its own, so that colour is never
# needed to tell two apart.
# The first eight colours are Okabe and Ito's, or darker versions, for colour-blind readers.
STYLES = (
    Style("#000000", SOLID, "o"),
    Style("#D55E00", DASHED, "s"),
    Style("#0072B2", DASH_DOT, "^"),
    Style("#009E73", DOTTED, "D"),
    Style("#CC79A7", DASHED, "v"),
    Style("#E69F00", SOLID, "<"),
    Style("#56B4E9", DOTTED, ">"),
    Style("#9A9120", DASH_DOT, "p"),
    Style("#882255", DASH_DOT, "h"),
    Style("#5D3FD3", SOLID, "*"),
    Style("#C1121F", SOLID, "P"),
    Style("#8C564B", DOTTED, "X"),
    Style("#007C80", DASHED, "+"),
    Style("#666666", DASH_DOT, "x"),
    Style("#2E7D32", SOLID, "8"),
    Style("#B8006B", SOLID, "3"),
    Style("#1B3A6B", DASHED, "4"),
    Style("#B35900", SOLID, "H"),
    Style("#444444", DOTTED, "."),
    Style("#7B3294", DASHED, "$D$"),
    Style("#006D5B", DASH_DOT, "$M$"),
    Style("#A6611A", SOLID, "$A$"),
    Style("#3B6FB6", DOTTED, "$N$"),
    Style("#D01C8B", DASHED, "$S$"),
    Style("#C1121F", SOLID, "$K$"),
)
# The three lengths share no factor, so 140 combinations pass before one returns.
SPARE_COLOURS = ("#CC3311", "#0077BB", "#117733", "#AA4499", "#777777", "#996633", "#33AAAA")
SPARE_DASHES = (DASHED, DOTTED, DASH_DOT, SOLID)
SPARE_MARKERS = ("d", "2", "1", "|", "H")

FAILURES = {
    "diverged": ("X", "diverged"),
    "negative_curvature": ("v", "negative curvature"),
    "line_search_failed": ("s", "line search failed"),
}

AXIS_TITLES = {
    "rounds": "Communication rounds",
    "seconds": "Time (s)",
    "bytes": "Bytes communicated",
    "bytes_up": "Bytes to the driver",
    "bytes_down": "Bytes to the workers",
    "bits_up_per_worker": "Uplink bits per worker",
    "bits_per_worker": "Bits per worker",
    "hvps": "Hessian-vector products",
    "iteration": "Iteration",
    "network_seconds": "Modelled time with network (s)",
}


def assign_styles(runs: list[Run]) -> dict[str, Style]:
    """A style for each label, in order of appearance.

    A method's own style goes to the label that is its name, or else to its first label. The other
    labels get spare ones or, if no method has a style, the methods'.
    """
    by_label = {run.label: run for run in runs}
    spare = map(
        Style,
        itertools.cycle(SPARE_COLOURS),
        itertools.cycle(SPARE_DASHES),
        itertools.cycle(SPARE_MARKERS),
    )
    free = dict(enumerate(STYLES))
    others = itertools.chain([] if any(run.style in free for run in runs) else STYLES, spare)
    styles = {}
    for run in sorted(by_label.values(), key=lambda run: run.label != run.method):
        styles[run.label] = free.pop(run.style) if run.style in free else next(others)
    return {label: styles[label] for label in by_label}


def failure_mark(reason: str) -> tuple[str, str]:
    """The marker for a failed run's last point, and its legend entry."""
    return FAILURES.get(reason, ("D", reason.replace("_", " ")))


def heading(column: str) -> str:
    """`cluster.workers=8, model.l2=0.1` becomes `8 workers, l2 = 0.1`."""
    parts = []
    for part in column.split(", "):
        key, equals, value = part.partition("=")
        if key == "cluster.workers" and value.isdecimal():
            parts.append("1 worker" if value == "1" else f"{int(value):,} workers")
        elif key in ("data.name", "model.name"):
            parts.append(value)
        elif equals:
            for section in ("cluster.", "network.", "methods.", "model.", "data."):
                key = key.removeprefix(section)
            parts.append(f"{key} = {value}")
        else:
            parts.append(part)
    return ", ".join(parts)
