"""The report, used in a browser and compared with the traces."""

import csv
import io
import json
import math
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import harness
import numpy as np
import pytest
from browser import CHROMIUM, DRIVER, Page, start_chromium
from harness import ROOT, call, trace
from result_folders import run, write
from selenium.webdriver import Chrome

COMMAND = [sys.executable, str(ROOT / "experiments/report/main.py")]
STORED = sorted(path.parent for path in (ROOT / "tests/formats").rglob("summary.json"))
Opener = Callable[..., Page]


def report(*words: object, status: int = 0) -> str:
    return str(call(*COMMAND[1:], *words, command=COMMAND[0], status=status))


@pytest.fixture(scope="module")
def chromium() -> Iterator[Chrome]:
    if not (CHROMIUM and DRIVER) and not os.environ.get("CI"):
        pytest.skip("needs the packages chromium and chromium-driver")
    with start_chromium() as driver:
        yield driver


@pytest.fixture
def page_of(chromium: Chrome, tmp_path: Path) -> Opener:
    """The page is opened away from its results, as by someone who was sent it."""

    def opened(*folders: Path) -> Page:
        report(*folders, "--out", tmp_path / "sent")
        return Page(chromium, tmp_path / "sent/report.html")

    return opened


@pytest.fixture(scope="module")
def swept(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("swept")
    config = harness.write_config(
        folder,
        title="Three methods",
        stop={"iterations": 8},
        sweep={"cluster.workers": [2, 5], "model.l2": [0.1, 0.01]},
        methods=["dingo", "lbfgs", {"name": "sync-sgd", "tune": {"learning_rate": [0.1, 1, 1e9]}}],
    )
    harness.run(config, folder / "out")
    return folder / "out"


def points(folder: Path, x: str, y: str) -> list[tuple[float, float]]:
    return [(float(row[x]), float(row[y])) for row in trace(folder)]


def csv_of(page: Page) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(page.exported("#csv"), newline="")))


def test_a_reader_hides_a_method_changes_an_axis_and_reads_a_value(
    page_of: Opener, swept: Path
) -> None:
    page = page_of(swept)
    first = swept / "cluster.workers=2, model.l2=0.1"
    assert page.curves()["DINGO"] == points(first / "dingo", "rounds", "gradient_norm")

    page.click("#legend label", "L-BFGS")
    page.choose("#x", "Bytes communicated")
    page.choose("#y", "Objective")
    page.choose("#sweep label:nth-child(1) select", "5")
    page.choose("#sweep label:nth-child(2) select", "0.01")
    last = swept / "cluster.workers=5, model.l2=0.01"
    assert page.curves() == {
        "DINGO": points(last / "dingo", "bytes", "objective"),
        "Sync-SGD": points(last / "sync-sgd", "bytes", "objective"),
    }
    assert len(page.texts("#chart .scatterlayer .js-line")) == 2
    assert [line["Method"] for line in page.table("#costs")] == ["DINGO", "Sync-SGD"]

    row = trace(last / "dingo")[5]
    read = page.read_at(float(row["bytes"]), float(row["objective"]))
    assert read.pop("name") == "DINGO"
    del read["bits_per_worker"], read["bits_up_per_worker"]
    assert {name: float(text.replace(",", "")) for name, text in read.items()} == pytest.approx(
        {name: float(cell) for name, cell in row.items() if cell}, rel=1e-9, abs=0
    )
    assert page.text("#folders pre") == (swept / "config.yaml").read_text()
    assert page.js("performance.getEntriesByType('resource')") == []


def test_a_tuning_shows_its_trials_and_a_diverged_one_does_not_set_the_range(
    page_of: Opener, swept: Path
) -> None:
    page = page_of(swept)
    entries = [e for e in harness.summary(swept)["runs"][:5] if e["trial"]]
    best = next(entry["trial"] for entry in entries if entry["reported"])
    assert page.table("#endings")[2]["Settings"] == best

    page.choose("#view", "Trials of Sync-SGD")
    page.choose("#y", "Objective")
    names = [entry["trial"] + " (best)" * entry["reported"] for entry in entries]
    assert [
        (line["Trial"], line["Ending"], line["Message"]) for line in page.table("#endings")
    ] == [
        (name, entry["reason"], entry["message"])
        for name, entry in zip(names, entries, strict=True)
    ]
    curves, (low, high) = page.curves(), page.js("chart.layout.yaxis.range")
    for name, entry in zip(names, entries, strict=True):
        assert curves[name] == points(swept / entry["path"], "rounds", "objective")
    assert low < curves[f"{best} (best)"][-1][1] < high < 2
    assert curves["failed"] == [(curves[names[2]][-1][0], high)]


def test_a_zoom_outlasts_hiding_but_not_a_change_of_axis(page_of: Opener, tmp_path: Path) -> None:
    page = page_of(write(tmp_path, [run(values=(9, 7, 5, 3, 1)), run("giant", (9, 8, 7))]))

    def span() -> list[float]:
        return list(page.js("chart.layout.xaxis.range"))

    def zoom_in() -> list[float]:
        page.point_at(span()[1] / 4, 8).click_and_hold().move_by_offset(
            200, 150
        ).release().perform()
        page.until("!reset.disabled")
        return span()

    whole, zoomed = span(), zoom_in()
    assert whole[0] < zoomed[0] < zoomed[1] < whole[1]
    page.click("#legend label", "giant")
    assert span() == zoomed
    page.click("#reset")
    assert span() == whole
    zoom_in()
    page.choose("#x", "Bytes communicated")
    assert span()[0] == 0 and span()[1] >= 4000


@pytest.mark.parametrize("seed", range(2))
def test_costs_are_the_medians_of_first_arrivals(
    page_of: Opener, tmp_path: Path, seed: int
) -> None:
    random = np.random.default_rng(seed)
    walks = {
        f"m{k}": [np.exp(np.cumsum(random.normal(-0.6, 1, random.integers(1, 30)))) for _ in "abcd"]
        for k in range(8)
    }
    runs = [run(m, tuple(walk), seed=k) for m in walks for k, walk in enumerate(walks[m])]
    page = page_of(write(tmp_path, runs))
    page.choose("#y", "Objective")
    page.click("#log-y")
    walk = walks["m7"][2]
    page.click("#legend li:last-child button", "only")
    read = page.read_at(4 * (len(walk) - 1), walk[-1])
    assert (read["name"], read["iteration"]) == ("m7, seed 2", str(len(walk) - 1))
    page.click("#all")

    for threshold in (1e-2, float(walk.min())):
        page.type("#threshold", repr(threshold))
        for line, repeats in zip(csv_of(page), walks.values(), strict=True):
            firsts = [min(np.flatnonzero(w <= threshold), default=math.inf) for w in repeats]
            costs = [float(line[name] or "inf") for name in ("Rounds", "Bytes", "Seconds")]
            assert costs == pytest.approx([k * statistics.median(firsts) for k in (4, 1000, 0.1)])
            assert int(line["Seeds that reach it"]) == np.isfinite(firsts).sum()
    page.choose("#seed", "2")
    assert float(csv_of(page)[7]["Iterations"]) == walk.argmin()


def test_the_table_sorts_and_is_copied_as_it_is_shown(page_of: Opener, tmp_path: Path) -> None:
    runs = [run("slow", (3, 2, 2, 1e-7)), run("never", (3, 2)), run("quick", (3, 0.5))]
    page = page_of(write(tmp_path, runs))
    page.type("#threshold", "1")
    for order in (["quick", "slow", "never"], ["slow", "quick", "never"]):
        page.click("#costs th button", "Rounds")
        assert [line["Method"] for line in page.table("#costs")] == order
        assert [line["Method"] for line in csv_of(page)] == order
    assert [line.strip() for line in page.exported("#latex").splitlines()[6:9]] == [
        r"slow & 12 & 3.00 kB & 0.300 & 3 & $1.00 \times 10^{-7}$ & rounds \\",
        r"quick & 4 & 1.00 kB & 0.100 & 1 & 0.500 & rounds \\",
        r"never & -- & -- & -- & -- & 2.00 & rounds \\",
    ]
    page.driver.set_permissions("clipboard-read", "granted")
    assert page.js("navigator.clipboard.readText()") == page.js("exported.value")

    page.type("#threshold", "small")
    assert "Give the accuracy as a number" in page.text("#costs-note")
    assert {line["Rounds"] for line in page.table("#costs")} == {"–"}


def test_accuracy_is_also_a_gap_or_a_test_accuracy(page_of: Opener, tmp_path: Path) -> None:
    text = "iteration,rounds,objective,test_accuracy\n0,0,3,0.1\n1,5,2,0.57\n2,9,1.5,0.56\n"
    page = page_of(write(tmp_path, [run(trace=text)], figure={"optimum": 1}))
    assert page.curves() == {"dingo": [(0, 2), (5, 1), (9, 0.5)]}
    page.type("#threshold", "0.5")
    assert page.table("#costs")[0]["Rounds"] == "9"
    page.type("#optimum", "1.5")
    assert page.curves() == {"dingo": [(0, 1.5), (5, 0.5)]}
    assert page.table("#costs")[0]["Rounds"] == "5"
    page.choose("#measure", "Test accuracy (%)")
    for percent, rounds in (("57", "5"), ("57.1", "–")):
        page.type("#threshold", percent)
        assert page.table("#costs")[0]["Rounds"] == rounds


def test_users_text_stays_text(page_of: Opener, tmp_path: Path) -> None:
    markup = "</script><!--<b id=made>&lt; $style %{y}"
    in_latex = {
        markup: r"\textless{}/script\textgreater{}\textless{}!-{}-\textless{}b id=made"
        r"\textgreater{}\&lt; \$style \%\{y\}",
        "[θ]_1^2 \\bf ~#": r"{[}$\theta${]}\_1\textasciicircum{}2 \textbackslash{}bf "
        r"\textasciitilde{}\#",
        '=1+2,"a"\n\nb': r"=1+2,\texttt{\char34}a\texttt{\char34} b",
        "__proto__": r"\_\_proto\_\_",
    }
    text = f"iteration,rounds,objective,gradient_norm,{markup}\n0,0,2,2,5\n1,4,1,1,6\n"
    more = {"trace": text, "message": markup, "trial": markup}
    runs = [run(label, column=f"{markup}={k}", **more) for label in in_latex for k in (markup, 2)]
    (write(tmp_path, runs, title=markup) / "config.yaml").write_text(markup)
    page = page_of(tmp_path)
    page.choose("#y", markup)

    assert page.driver.title == page.text("h1") == page.text("#chart .ytitle") == markup
    assert page.text("#folders pre") == page.table("#endings")[0]["Message"] == markup
    assert page.texts("#legend label") == list(in_latex)
    assert page.read_at(4, 6)[markup] == "6"
    assert page.texts("#made") == []
    assert [line["Method"] for line in csv_of(page)] == [
        "'" * label.startswith("=") + label for label in in_latex
    ]
    lines = page.exported("#latex").splitlines()
    assert lines[-2].startswith(rf"  \caption{{{in_latex[markup]}, ")
    assert [line.strip().split(" & ")[0] for line in lines[6:10]] == list(in_latex.values())


def test_a_run_that_is_still_going(chromium: Chrome, tmp_path: Path) -> None:
    stop = {"iterations": 10**9, "gradient_norm": 0}
    config = harness.write_config(tmp_path, stop=stop, methods=["sync-sgd", "dingo"])
    out = tmp_path / "out"
    with harness.start(config, out) as process:
        try:
            harness.wait_for_rows(process, out / "sync-sgd", 3)
            report(out)
        finally:
            process.kill()
    page = Page(chromium, out / "report.html")
    assert "2 runs had not ended" in page.text("#alert")
    assert [line["Ending"] for line in page.table("#endings")] == ["running", "pending"]
    drawn = page.curves()["Sync-SGD"]
    assert len(drawn) >= 3
    assert drawn == points(out / "sync-sgd", "rounds", "gradient_norm")[: len(drawn)]


def test_runs_with_no_iterate_or_no_finite_value(page_of: Opener, tmp_path: Path) -> None:
    waiting = write(tmp_path / "a", [run(reason="pending", trace="")], data={"features": None})
    lost = write(tmp_path / "b", [run(values=(np.nan, np.inf), reason="diverged", failed=True)])
    for folder, ending in ((waiting, "pending"), (lost, "diverged")):
        page = page_of(folder)
        assert (page.curves(), page.text("#chart .annotation")) == ({}, "Nothing to draw")
        assert page.table("#endings")[0]["Ending"] == ending


def test_values_near_the_largest_float_are_drawn(page_of: Opener, tmp_path: Path) -> None:
    lost = run("giant", (2, 1e3, 1e308, np.inf), reason="diverged", failed=True)
    page = page_of(write(tmp_path, [run(), lost]))
    for quantity in ("Gradient norm", "Objective"):
        page.choose("#y", quantity)
        assert page.read_at(4, 1.5)["name"] == "dingo"
        assert [x for x, _ in page.curves()["failed"]] == [8]


@pytest.mark.parametrize("folder", STORED, ids=lambda path: str(path.relative_to(ROOT)))
def test_every_stored_format_opens(page_of: Opener, folder: Path) -> None:
    page = page_of(folder)
    entries = harness.summary(folder)["runs"]
    curves = page.curves()
    assert [curves[name] for name in page.texts("#legend label")] == [
        points(folder / entry["path"], "rounds", "gradient_norm") for entry in entries
    ]


def test_folders_are_compared_and_keep_their_own_columns(page_of: Opener, tmp_path: Path) -> None:
    text = "iteration,rounds,objective,gradient_norm,penalty\n0,0,2,2,\n1,4,1,1,-0.25\n"
    first = write(tmp_path / "a", [run(), run(column="seed=1")])
    page = page_of(first, write(tmp_path / "b", [run(trace=text)]))
    assert page.texts("#sweep option") == ["no sweep", "seed=1"]
    assert page.texts("#legend label") == ["dingo (a)", "dingo (b)"]
    page.choose("#y", "penalty")
    assert page.curves() == {"dingo (b)": [(4, -0.25)]}


def test_a_thousand_runs_are_drawn_one_point_at_a_time(page_of: Opener, tmp_path: Path) -> None:
    random = np.random.default_rng(0)
    runs = [
        run(f"m{method}", tuple(random.random(100)), column=f"a={a}, b={b}")
        for a in range(10)
        for b in range(10)
        for method in range(10)
    ]
    page = page_of(write(tmp_path / "out", runs))
    traces = sum(path.stat().st_size for path in (tmp_path / "out").rglob("trace.csv"))
    assert page.js("document.getElementById('contents').textContent.length") < traces / 2
    assert page.text("#status").startswith("1,000 runs at 100 points")
    for place in (1, 2):
        page.choose(f"#sweep label:nth-child({place}) select", "9")
    assert page.curves() == {
        f"m{k}": points(tmp_path / "out" / str(990 + k), "rounds", "gradient_norm")
        for k in range(10)
    }
    assert page.js("document.querySelectorAll('*').length") < 1000


def test_a_large_tuning_opens_with_its_leading_trials(page_of: Opener, tmp_path: Path) -> None:
    runs = [run(values=(200, 100 - k), trial=f"t={k}", reported=k == 3) for k in range(60)]
    runs[59] = run(values=(200, math.nan), trial="t=59", reported=False)
    page = page_of(write(tmp_path, runs))
    page.choose("#view", "Trials of dingo")
    assert set(page.curves()) == {"t=3 (best)", *(f"t={k}" for k in range(10, 59))}
    page.click("#all")
    assert len(page.curves()) == 60


def test_the_command_writes_the_page_or_one_line_of_error(tmp_path: Path) -> None:
    assert report(tmp_path, status=2).endswith("give a folder that `dingo run` wrote\n")
    write(tmp_path, [run(), run(reported=False)])
    assert str(tmp_path / "report.html") in report(tmp_path)
    page = (tmp_path / "report.html").read_bytes()
    assert "cannot write" in report(tmp_path, "--out", tmp_path / "summary.json/a.html", status=1)

    (tmp_path / "1/trace.csv").write_text("iteration,objective\n0,high\n")
    assert report(tmp_path, status=2) == (
        f"dingo report: {tmp_path}/1/trace.csv: line 2: objective 'high' is not a number\n"
    )
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 2, "runs": []}))
    assert "summary.json: it lists no runs" in report(tmp_path, status=2)
    assert (tmp_path / "report.html").read_bytes() == page
    assert not list(tmp_path.glob(".*"))


def test_a_missing_library_is_named(tmp_path: Path) -> None:
    (tmp_path / "plotly.py").write_text("raise ModuleNotFoundError(\"No module named 'plotly'\")")
    hiding = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([*COMMAND, tmp_path], env=hiding, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "pip install" in done.stderr and "No module named 'plotly'" in done.stderr
