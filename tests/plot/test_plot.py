"""The figure, drawn from result folders that the tests write."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.figure import Figure
from matplotlib.font_manager import findSystemFonts
from result_folders import run, write

SOURCE = Path(__file__).parents[2] / "experiments" / "plot"
sys.path.insert(0, str(SOURCE.parent))

from plot.page import draw, save  # noqa: E402
from plot.results import InputError, read_results  # noqa: E402
from plot.styles import STYLES, assign_styles, heading  # noqa: E402


def figure_of(folder: Path, runs: list[dict[str, Any]], **more: Any) -> Figure:
    return draw(read_results([write(folder, runs, **more)]))


def legend_of(figure: Figure) -> list[str]:
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_command_writes_both_files_or_one_line_of_error(tmp_path: Path) -> None:
    command = [sys.executable, str(SOURCE / "main.py"), str(tmp_path)]
    failed = subprocess.run(command, capture_output=True, text=True)
    assert (failed.returncode, failed.stderr.count("\n")) == (2, 1)
    assert "no summary.json" in failed.stderr

    write(tmp_path, [run()])
    subprocess.run(command, check=True)
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert not list(tmp_path.glob(".*"))


def test_panels_follow_the_data_and_columns_the_sweep(tmp_path: Path) -> None:
    runs = [run(column="cluster.workers=1"), run(column="cluster.workers=10000")]
    axes = figure_of(tmp_path, runs, figure={"cases": True}).axes
    assert [a.get_title() for a in axes[:2]] == ["1 worker", "10,000 workers"]
    assert [(a.get_ylabel(), a.get_yscale(), a.get_xlabel()) for a in axes[::2]] == [
        ("Objective", "linear", "Communication rounds"),
        ("Gradient norm", "log", "Communication rounds"),
        ("Step size", "log", "Iteration"),
        ("DINGO's case", "linear", "Iteration"),
    ]
    assert np.array_equal(axes[-1].lines[0].get_xydata(), [[1, 3], [2, 3]])
    assert heading("model.l2=0.1, cluster.partition=by-label") == "l2 = 0.1, partition = by-label"


def test_diverged_curve_is_kept_and_marked_without_setting_the_range(tmp_path: Path) -> None:
    values = (2, 1e3, 1e308, np.inf, np.nan)
    figure = figure_of(tmp_path, [run(), run("giant", values, reason="diverged", failed=True)])
    assert legend_of(figure) == ["dingo", "giant", "diverged"]
    for axes in figure.axes[:2]:
        low, high = axes.get_ylim()
        assert low < 1 and 2 < high < 10
        assert np.array_equal(axes.lines[1].get_xdata(), [0, 4, 8])
        assert np.array_equal(axes.lines[2].get_xydata(), [[8, high]])
    save(figure, tmp_path / "figure")


def test_an_axis_may_fall_and_be_negative(tmp_path: Path) -> None:
    runs = [run(values=(2, -1, -3)), run(values=(2, 1, 0.5))]
    axes = figure_of(tmp_path, runs, figure={"x": "objective"}).axes[0]
    assert axes.get_xlabel() == "objective"
    assert axes.get_xlim()[0] < -3 and axes.get_xlim()[1] > 2
    assert [list(line.get_xdata()) for line in axes.lines] == [[2, -1, -3], [2, 1, 0.5]]


def test_rising_objective_stays_in_view(tmp_path: Path) -> None:
    assert figure_of(tmp_path, [run(values=(2, 3, 3.5))]).axes[0].get_ylim()[1] > 3.5


def test_repeats_give_a_median_and_lost_trials_are_left_out(tmp_path: Path) -> None:
    repeats = [run(values=values) for values in [(9, 1), (9, 3, 2), (9, 8, 7)]]
    axes = figure_of(tmp_path, [*repeats, run(values=(9, 9, 9), reported=False)]).axes[0]
    assert np.array_equal(axes.lines[0].get_ydata(), [9, 3, 2])
    assert set(np.asarray(axes.collections[0].get_paths()[0].vertices)[:, 1]) == {9, 8, 7, 1}


def test_budget_cuts_only_its_own_axis(tmp_path: Path) -> None:
    write(tmp_path, [run(values=(5, 4, 3, 2, 1))], figure={"x": "rounds", "x_max": 6})
    assert draw(read_results([tmp_path])).axes[0].get_xlim() == (0, 6)
    assert draw(read_results([tmp_path], "bytes")).axes[0].get_xlim()[1] >= 4000


def test_network_time_is_called_modelled(tmp_path: Path) -> None:
    trace = "iteration,objective,network_seconds\n0,2,0\n1,1,7\n"
    figure = figure_of(tmp_path, [run(trace=trace)], figure={"x": "network_seconds"})
    assert "Modelled" in figure.axes[0].get_xlabel()


def test_labels_stay_text(tmp_path: Path) -> None:
    labels = ["_first", r"$\nonsense{$"]
    runs = [run(label, column=f"a={label}") for label in labels]
    figure = figure_of(tmp_path, runs, title=labels[1])
    assert legend_of(figure) == labels
    save(figure, tmp_path / "v1.2")  # Would raise if a label were parsed as a formula.
    assert (tmp_path / "v1.2.png").exists()


def test_methods_keep_their_style_and_others_differ_without_colour(tmp_path: Path) -> None:
    variants = [run(f"theta-{i}", method="m0", style=0) for i in range(5)]
    methods = [run(f"m{k}", style=k) for k in reversed(range(len(STYLES)))]
    write(tmp_path, [*variants, run("plugin"), *methods])
    styles = assign_styles(read_results([tmp_path]).runs)
    assert tuple(styles[f"m{k}"] for k in range(len(STYLES))) == STYLES
    assert len({(style.dashes, style.marker) for style in styles.values()}) == len(styles)


def test_folders_are_compared_not_pooled(tmp_path: Path) -> None:
    first = write(tmp_path / "a" / "out", [run(), run("giant")])
    second = write(tmp_path / "b" / "out", [run()])
    figure = draw(read_results([first, second, first]))
    assert legend_of(figure) == ["dingo (a/out)", "giant", "dingo (b/out)"]


def test_unfinished_results_are_drawn_as_far_as_they_go(tmp_path: Path) -> None:
    torn = run(reason="running")
    torn["trace"] += "3,12,3000,0.3,0.9"
    runs = [torn, run("giant", reason="pending", trace=""), run("disco", trace="iterat")]
    figure = figure_of(tmp_path, runs)
    assert legend_of(figure) == ["dingo"]
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), [2, 1.5, 1])


@pytest.mark.parametrize(
    ("entry", "summary", "message"),
    [
        ({}, {"format_version": 4}, "format version 4 is newer"),
        ({}, {"runs": 3}, "not a valid summary"),
        ({}, {"figure": {"x": "epochs"}}, "unknown x axis 'epochs'"),
        ({}, {"figure": {"x": "network_seconds"}}, "set cluster.network"),
        ({"trace": "iteration,objective\n0,high\n"}, {}, "line 2: objective 'high'"),
        ({"trace": "iteration,objective\n0\n"}, {}, "line 2 has 1 cells"),
        ({"trace": "iteration,mine,mine\n0,1,2\n"}, {}, "line 1 has the column 'mine' twice"),
        ({"trace": ""}, {}, "trace.csv: No such file"),
        ({"trace": "", "reason": "pending"}, {}, "no run has recorded"),
    ],
)
def test_bad_input_is_named(
    tmp_path: Path, entry: dict[str, Any], summary: dict[str, Any], message: str
) -> None:
    write(tmp_path, [run(**entry)])
    path = tmp_path / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | summary))
    with pytest.raises(InputError, match=message):
        read_results([tmp_path])


def test_the_legend_spells_a_methods_name_as_papers_do(tmp_path):
    labels = ["disco", "disco tuned", "disco-2", "discord", "mine"]
    runs = [run(label, method="disco", caption="DiSCO") for label in labels]
    spelt = ["DiSCO", "DiSCO tuned", "DiSCO-2", "discord", "mine"]
    assert legend_of(figure_of(tmp_path, runs)) == spelt


@pytest.mark.parametrize(
    "values", [(1, 1, 1), (1, 0.5, 0.25), (3, 2, 2), (2, 1, 0.5), (9, 1, 0.01)]
)
def test_a_logarithmic_axis_has_at_least_two_labels(tmp_path, values):
    write(tmp_path, [run(values=values)], figure={"optimum": 0})
    axes = draw(read_results([tmp_path])).axes[0]
    low, high = axes.get_ylim()
    shown = [label for label in axes.get_yticklabels() if low <= label.get_position()[1] <= high]
    assert len({label.get_text() for label in shown} - {""}) >= 2


def test_the_gap_to_the_optimum_and_other_columns_along_several_axes(tmp_path):
    write(tmp_path, [run()], figure={"optimum": 0.5})
    views = [read_results([tmp_path], x) for x in ("rounds", "bytes")]
    figure = draw(*(replace(view, only=("objective", "hvps"), log_x=True) for view in views))
    drawn = [axes.lines[0].get_xydata().tolist() for axes in figure.axes]
    assert drawn[:3] == [[[4, 1], [8, 0.5]], [[4, 1], [8, 2]], [[1000, 1], [2000, 0.5]]]
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "log")
    least = draw(replace(views[0], optimum="least")).axes[0].lines[0]
    assert least.get_ydata().tolist() == [1, 0.5]
    with pytest.raises(InputError, match="no trace has a column 'hvp'"):
        draw(replace(views[0], only=("hvp",)))


def test_a_band_may_be_a_deviation_around_the_mean(tmp_path):
    runs = [run(values=(2, end)) for end in (0.1, 0.2, 0.9)]
    figure = figure_of(tmp_path, runs, figure={"band": "deviation"})
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx([2, 0.4])
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == 4, 1].max() == pytest.approx(0.4 + np.std([0.1, 0.2, 0.9], ddof=1))
    assert legend_of(figure)[-1] == "standard deviation of 3 seeds (line: mean)"


def test_folders_that_differ_only_in_their_seeds_are_repeats(tmp_path):
    def legend(*configs):
        folders = [tmp_path / f"{len(list(tmp_path.iterdir()))}-{k}" for k in range(len(configs))]
        for folder, (seed, l2) in zip(folders, configs, strict=True):
            write(folder, [run(seed=seed)])
            (folder / "config.yaml").write_text(f"seed: {seed}\nmodel: {{l2: {l2}}}\n")
        return legend_of(draw(read_results(folders)))

    assert legend((0, 1), (1, 1)) == ["dingo", "range of 2 seeds (line: median)"]
    assert legend((0, 1), (1, 2)) == ["dingo (2-0)", "dingo (2-1)"]
    assert legend((0, 1), (0, 1)) == ["dingo (4-0)", "dingo (4-1)"]


def test_a_large_sweep_is_drawn_against_its_value(tmp_path):
    values = np.geomspace(1, 1e-4, 40)
    runs = [
        run(values=(2, workers * l2), column=f"model.l2={l2}, cluster.workers={workers}")
        for l2 in values
        for workers in (1, 2)
    ]
    runs[0] |= {"reason": "diverged", "failed": True}
    figure = figure_of(tmp_path / "numbers", runs)
    first = figure.axes[0]
    assert (first.get_xlabel(), first.get_xscale(), len(figure.axes)) == ("model.l2", "log", 3)
    assert legend_of(figure) == ["dingo, 1 worker", "dingo, 2 workers"]
    assert first.lines[1].get_xydata() == pytest.approx(np.c_[values, 2 * values][::-1])
    assert len(first.lines[0].get_xdata()) == 39 and "1 diverged" in figure.get_suptitle()
    words = figure_of(tmp_path / "words", [run(column=f"data.train=f{k}") for k in range(30)])
    assert words.axes[0].get_xlabel() == "Point of the sweep" and words.get_figwidth() < 12


def test_other_scripts_get_an_installed_font_or_one_warning(tmp_path):
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "sign"])
    builder.setupCharacterMap({0x10FFF0: "sign", 0x13000: "sign"})
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in (".notdef", "sign")})
    builder.setupHorizontalMetrics({".notdef": (500, 0), "sign": (500, 0)})
    builder.setupHorizontalHeader()
    builder.setupNameTable({"familyName": "Signs", "styleName": "Regular", "psName": "Signs"})
    builder.setupOS2()
    builder.setupPost()
    (tmp_path / "fonts").mkdir()
    builder.save(tmp_path / "fonts" / "signs.ttf")
    write(tmp_path, [run("\U00013000"), run("\U00018b00\U00018b01")])
    variables = os.environ | {"XDG_DATA_HOME": str(tmp_path), "MPLCONFIGDIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, SOURCE / "main.py", tmp_path],
        capture_output=True,
        text=True,
        env=variables,
    )
    assert done.stdout.startswith(f"The figure is {tmp_path}/figure.png")
    said = [line for line in done.stderr.splitlines() if "font cache" not in line]
    assert len(said) <= 1 and all("letters \U00018b00\U00018b01," in line for line in said)
    assert (
        b"Signs" in (tmp_path / "figure.pdf").read_bytes()
        or "hiero" in str(findSystemFonts()).lower()
    )
