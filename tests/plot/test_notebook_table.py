"""The table that results show in a notebook."""

from dataclasses import replace
from xml.etree import ElementTree

import dingo_optim as dingo
import numpy as np
from dingo_optim._html import MOST_RUNS
from dingo_optim._result import results_table
from harness import ROOT, trace

STORED = ROOT / "tests/formats/1"


def lines_of(html: str) -> list[dict[str, str]]:
    page = ElementTree.fromstring(f"<div>{html}</div>")
    header, *lines = ([cell.text or "" for cell in line] for line in page.iter("tr"))
    return [dict(zip(header, line, strict=True)) for line in lines]


def test_a_result_shows_its_last_iterate() -> None:
    last = trace(STORED / "dingo")[-1]
    assert lines_of(dingo.load(STORED)["dingo"]._repr_html_()) == [
        {
            "Run": "dingo",
            "Objective": "0.950325",
            "Gradient norm": "0.00055",
            "Test accuracy": "40.00%",
            "Iterations": "2",
            "Rounds": "10",
            "Bytes": "1,904",
            "Seconds": f"{float(last['seconds']):.3g}",
            "Ending": "the budget of 2 iterations is spent",
        }
    ]


def test_a_folder_shows_each_run() -> None:
    results = dingo.load(STORED)
    assert [line["Run"] for line in lines_of(results._repr_html_())] == [r.label for r in results]


def test_text_stays_text_and_a_failure_is_shown() -> None:
    name, message = "<b>$x$ & y</b>", "<script>stop</script>"
    cells = {"objective": np.array([1, np.nan]), "test_accuracy": np.full(2, np.nan)}
    result = replace(
        dingo.load(STORED)[0], trace=cells, failed=True, message=message, chosen="newton", l2=0.0
    )
    assert lines_of(results_table({name: result})) == [
        {"Run": f"{name} (newton)", "Objective": "nan", "l2": "0", "Ending": f"Failed: {message}"}
    ]


def test_a_long_table_is_cut_short() -> None:
    html = results_table(dict.fromkeys(map(str, range(MOST_RUNS + 7)), dingo.load(STORED)[0]))
    assert len(lines_of(html)) == MOST_RUNS
    assert "and 7 more" in html
    assert lines_of(results_table({})) == []
