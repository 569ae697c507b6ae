"""Writes small result folders without running anything."""

import json
from pathlib import Path
from typing import Any

HEADER = "iteration,rounds,bytes,seconds,objective,gradient_norm,test_accuracy,step_size,case,hvps"


def run(
    label: str = "dingo", values: tuple[float, ...] = (2, 1.5, 1), **more: Any
) -> dict[str, Any]:
    """A run with these objectives and gradient norms, at 4 rounds per iteration."""
    rows = [
        f"{i},{4 * i},{1000 * i},{0.1 * i},{value},{value},,{'0.5,3' if i else ','},{i}\n"
        for i, value in enumerate(values)
    ]
    entry = {"label": label, "method": label, "column": "", "reason": "rounds", "failed": False}
    return entry | {"trace": HEADER + "\n" + "".join(rows)} | more


def write(folder: Path, runs: list[dict[str, Any]], **more: Any) -> Path:
    for number, entry in enumerate(runs):
        entry["path"] = str(number)
        (folder / entry["path"]).mkdir(parents=True)
        if trace := entry.pop("trace"):
            (folder / entry["path"] / "trace.csv").write_text(trace)
    summary = {"format_version": 1, "title": "Data", "figure": {"x": "rounds"}, "runs": runs}
    (folder / "summary.json").write_text(json.dumps(summary | more))
    return folder
