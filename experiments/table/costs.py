"""Runs the report's own scripts on the results, so that the two tables cannot differ."""

import json
from pathlib import Path
from typing import Any

import quickjs
from plot.results import InputError, Results, Run
from report.contents import PAGE, contents_of, filled_columns

SCRIPTS = [PAGE / f"{name}.js" for name in ("text", "traces", "costs", "export")]


def listed(runs: list[Run]) -> list[list[tuple[str, list[float]]]]:
    return [[(name, run.trace[name].tolist()) for name in filled_columns(run)] for run in runs]


def measure_for(contents: dict[str, Any], rule: dict[str, Any]) -> dict[str, Any]:
    measures = {"gap" if one.get("gap") else one["column"]: one for one in contents["quantities"]}
    if (measure := measures.get(rule["column"])) is None:
        raise InputError(f"--to names {rule['column']!r}; choose from {', '.join(measures)}")
    if rule["column"].endswith("accuracy") and rule["bound"] > 1:
        raise InputError("--to: an accuracy runs from 0 to 1")
    return dict(measure) | {"rises": rule["rises"], "threshold": rule["bound"] * measure["factor"]}


def cost_table(
    parts: dict[Path, Results], rule: dict[str, Any] | None, optimum: float | None, style: str
) -> str:
    contents = contents_of(parts, listed)
    arguments = json.dumps([contents, rule and measure_for(contents, rule), optimum, style])
    scripts = [file.read_text("utf-8") for file in [*SCRIPTS, Path(__file__).with_name("table.js")]]
    return str(quickjs.Context().eval("\n".join([*scripts, f"tableOf(...{arguments})"])))
