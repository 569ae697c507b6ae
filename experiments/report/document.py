"""Joins the page's parts, the plotting library and the contents into one HTML text."""

import json
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from .contents import PAGE

SCRIPTS = ("text", "traces", "chart", "legend", "costs", "export", "table", "about", "main")


def part(name: str) -> str:
    return (PAGE / name).read_text(encoding="utf-8")


def document_of(contents: dict[str, Any]) -> str:
    """Users' text enters only as JSON, in which no `<` is left to end the script that holds it."""
    return Template(part("report.html")).substitute(
        style=part("report.css"),
        contents=json.dumps(contents, separators=(",", ":"), allow_nan=False).replace(
            "<", r"\u003c"
        ),
        library=get_plotlyjs(),
        script="\n".join(part(f"{name}.js") for name in SCRIPTS),
    )
