"""`dingo paper`, on generated data and a few rounds."""

import re
import shutil
import sys
from copy import deepcopy

import pytest
from harness import ROOT, call

sys.path.insert(0, str(ROOT / "experiments"))

from paper import claims, network, page, plan
from paper.evidence import Evidence, Finding
from paper.rounding import faults

SMALL = [
    "data={name: synthetic, rows: 10000, features: 20, classes: 2}",
    "stop={rounds: 12}",
    "solver.iterations=2",
    "device=cpu",
]


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """A folder with the runs and a copy of the manual's page, and what the command printed."""
    folder = tmp_path_factory.mktemp("paper")
    shutil.copy(ROOT / "docs/paper.md", folder)
    words = ["--out", folder / "out", "--page", folder / "paper.md", "--seeds", 1, "--jobs", 2]
    return folder, call("paper", *SMALL, *words, "--no-hosts")


def evidence_in(folder):
    parts = [part for part in plan.EXPERIMENTS if part.name != plan.ON_HOSTS]
    jobs = [job for part in parts for job in plan.jobs_of(part, 1)]
    return Evidence(plan.results_of(jobs, folder / "out"))


def without_tables(text):
    return re.sub(r"<!-- table: .*?<!-- end -->", "", text, flags=re.DOTALL)


def test_the_command_rewrites_the_pages_tables_and_figures_and_nothing_else(checked):
    folder, printed = checked
    manual, written = (ROOT / "docs/paper.md").read_text(), (folder / "paper.md").read_text()
    assert without_tables(written) == without_tables(manual)
    assert all(
        table in written and table in printed
        for table in page.tables_of(evidence_in(folder)).values()
    )
    assert "| 10,000 | float32 | 5 | 5 | 0 |" in written and "not run" in written
    shown = set(re.findall(r"figures/([\w-]+\.png)", manual))
    assert {path.name for path in (folder / "figures").iterdir()} == shown
    for claim in (*claims.CLAIMS, *network.CLAIMS):
        assert f"| {claim(evidence_in(folder)).claim} |" in manual


def test_a_rise_or_an_early_end_is_a_fault_unless_it_is_at_the_floor(checked):
    found = evidence_in(checked[0])
    assert faults(found) == [] and claims.lowers_the_norm(found).verdict == "Yes"
    norms = found.runs("figure1", "dingo", 100)[3].trace["gradient_norm"]
    norms[-2:] = 1e-7, 2e-7
    assert faults(found) == []
    norms[-2:] = 1e-3, 1.0001e-3
    assert faults(found) == [
        "figure1, 100 workers, seed 3: dingo did not lower a gradient norm of 1.0e-3"
    ]
    assert claims.lowers_the_norm(found).verdict == "Mostly"
    vars(found.runs("figure2", "aide", 8)[0])["reason"] = "line_search_failed"
    assert "figure2, 8 workers, seed 0: aide ended early" in faults(found)[1]


def test_the_hosts_time_less_their_shared_computing_gives_the_change(checked):
    found = evidence_in(checked[0])
    found.results[plan.ON_HOSTS] = deepcopy(found.results["figure3"])
    for name, seconds in (("figure3", 1.0), (plan.ON_HOSTS, 1.3)):
        for run in found.runs(name):
            run.trace["seconds"] = seconds * run.trace["iteration"]
    row = network.iterations_table(found)[1]
    assert (row[:3], row[4:6]) == (["DINGO", "3,600", "2,769"], ["7,200", "+100%"])


def test_a_verdict_follows_the_share_of_comparisons_that_hold():
    verdicts = [Finding("", "", [True] * k + [False] * (4 - k)).verdict for k in range(5)]
    assert verdicts == ["**No**", "**Partly**", "**Partly**", "Mostly", "Yes"]


def test_a_wrong_page_or_absent_data_is_named_before_any_run(tmp_path):
    (tmp_path / "page.md").write_text("No tables.")
    words = ["paper", "--no-hosts", "--out", tmp_path / "out"]
    assert "no <!-- table: claims -->" in call(*words, "--page", tmp_path / "page.md", status=2)
    assert "dingo fetch cifar10" in call(*words, f"data.dir={tmp_path}", status=2)
