"""`dingo table`."""

import csv
import shutil
import subprocess

import pytest
from harness import call
from result_folders import run, write

AWKWARD = ["a_b & 50% #1 {x} $y$ ~^\\", '[θ=1] <λ> | `q` "r" -- *', "=SUM(A1)", "café\nau lait"]


def cells(*words):
    return list(csv.reader(call("table", *words, "--format=csv").splitlines(keepends=True)))


def test_costs_are_medians_up_to_the_first_iterate_that_arrives(tmp_path):
    ends = [(2, 0.5, 0.1), (2, 1.5, 0.4), (2, 1.5, 1.2)]
    write(tmp_path, [*(run(values=values) for values in ends), run("giant")])
    assert cells(tmp_path, "--to", "objective <= 0.5") == [
        ["Method", "Rounds", "Bytes", "Seconds", "Iterations", "Seeds that reach it",
         "Best reached", "Ending"],
        ["dingo", "8", "2000", "0.2", "2", "2", "0.4", "rounds"],
        ["giant", "", "", "", "", "0", "1", "rounds"],
    ]  # fmt: skip
    assert cells(tmp_path, "--to", "gap <= 0.1", "--optimum", 1.45)[2][1] == "4"
    assert cells(tmp_path, "--to", "hvps >= 1")[2][1] == "4"
    assert "| dingo | 8 | 2.00 kB | 0.200 | 2 |" in call("table", tmp_path, "--to=objective<=0.5")
    assert "choose from gradient_norm, gap" in call("table", tmp_path, "--to=x<=1", status=2)


def test_a_sweep_has_a_row_for_each_point(tmp_path):
    write(tmp_path, [run(column=f"cluster.workers={k}", values=(2, 1 / k)) for k in (1, 4)])
    assert [row[:3] for row in cells(tmp_path, "--to=gradient_norm<=0.5")] == [
        ["Point", "Method", "Rounds"],
        ["1 worker", "dingo", ""],
        ["4 workers", "dingo", "4"],
    ]


def test_labels_stay_text(tmp_path):
    write(tmp_path, [run(label) for label in AWKWARD])
    assert [row[0] for row in cells(tmp_path)[1:]] == ["'" * (a[0] == "=") + a for a in AWKWARD]
    lines = call("table", tmp_path).splitlines()[:6]
    assert {line.replace("\\|", "").count("|") for line in lines} == {8}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(tmp_path):
    write(tmp_path, [run(label, values=(2, 1e-9)) for label in AWKWARD], title=AWKWARD[0])
    call("table", tmp_path, "--out", tmp_path / "costs.tex")
    document = r"\documentclass{article}\begin{document}\input{costs}\end{document}"
    (tmp_path / "paper.tex").write_text(document)
    command = [
        "pdflatex",
        "-halt-on-error",
        "-no-shell-escape",
        "-interaction=nonstopmode",
        "paper",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
