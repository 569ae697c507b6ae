"""The table that results show in a notebook."""

from collections.abc import Mapping
from html import escape
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ._result import Result

MOST_RUNS = 30
FIGURES = {
    "objective": ("Objective", "{:.7g}"),
    "gradient_norm": ("Gradient norm", "{:.2g}"),
    "test_accuracy": ("Test accuracy", "{:.2%}"),
    "iteration": ("Iterations", "{:,.0f}"),
    "rounds": ("Rounds", "{:,.0f}"),
    "bytes": ("Bytes", "{:,.0f}"),
    "seconds": ("Seconds", "{:.3g}"),
}


def cells_of(name: str, result: "Result") -> dict[str, str]:
    """By their headings. One that does not apply is empty."""
    cells = {"Run": f"{name} ({result.chosen})" if result.chosen else name}
    for column, (heading, form) in FIGURES.items():
        values = result.trace.get(column, np.empty(0))
        cells[heading] = "" if np.isnan(values).all() else form.format(values[-1])
    cells["l2"] = "" if result.l2 is None else f"{result.l2:.3g}"
    cells["Ending"] = ("Failed: " if result.failed else "") + (result.message or result.reason)
    return cells


def html_table(results: Mapping[str, "Result"]) -> str:
    """A line for each named result, with the figures of its last iterate."""
    runs = [cells_of(name, result) for name, result in islice(results.items(), MOST_RUNS)]
    headings = [heading for heading in (runs[0] if runs else ()) if any(r[heading] for r in runs)]

    def line(tag: str, texts: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(line("td", [run[heading] for heading in headings]) for run in runs)
    left_out = len(results) - len(runs)
    # The classes keep MathJax from reading a label's dollar signs as a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"
        + (f"<p>and {left_out:,} more</p>" if left_out else "")
    )
