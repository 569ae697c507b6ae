"""What a run writes and prints."""

import os
import pty
import statistics
import subprocess

import numpy as np
import pytest
from harness import (
    DINGO,
    ROOT,
    assert_same_results,
    call,
    files_in,
    run,
    summary,
    trace,
    write_config,
)


def test_a_run_leaves_its_traces_summary_and_figure(tmp_path):
    wild = {"name": "sync-sgd", "learning_rate": 1e9}
    config = write_config(tmp_path, methods=[wild, "dingo"])
    out = tmp_path / "out"
    printed = call("run", config, "--out", out)
    assert "diverged" in printed and "budget of 3 iterations" in printed and "\r" not in printed
    assert (out / "dingo" / "trace.csv").read_text().splitlines()[0] == (
        "iteration,rounds,bytes,seconds,objective,gradient_norm,test_accuracy,step_size,case,hvps,"
        "local_steps,local_capped,bytes_up,bytes_down"
    )
    rows = trace(out / "dingo")
    assert [row["rounds"] for row in rows] == ["0", "6", "10", "14"]
    assert (rows[0]["step_size"], rows[0]["case"], rows[0]["seconds"]) == ("", "", "0")
    # For each of 5 workers: w, g, p and two numbers go down, and six vectors of 12 come up.
    spent = [int(rows[3][name]) - int(rows[2][name]) for name in ("bytes_down", "bytes_up")]
    assert spent == [5 * 8 * (3 * 12 + 2), 5 * 8 * 6 * 12]
    assert float(rows[0]["objective"]) == pytest.approx(np.log(3), rel=1e-14)
    assert np.load(out / "dingo" / "weights.npy").shape == (12,)
    found = summary(out)
    assert found["format_version"] == 3 and found["data"]["checksum"].startswith("crc32:")
    assert [entry["reason"] for entry in found["runs"]] == ["diverged", "iterations"]
    assert (out / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert (out / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert "cluster.network" in call("plot", out, "--x", "network_seconds", status=2)


def test_any_column_can_be_the_figures_axis(tmp_path):
    config, out = write_config(tmp_path), tmp_path / "out"
    assert "mean 'bytes_up'" in run(config, out, "figure.x=bytes_upp", status=2)
    assert not out.exists()
    run(config, out, "figure.x=gradient_norm")
    assert (summary(out)["figure"]["x"], summary(out)["figure"]["x_max"]) == ("gradient_norm", None)
    call("plot", out, "--x", "bytes_up,hvps", "--y", "objective")
    assert "bytes_down" in call("plot", out, "--x", "bits", status=2)


def test_a_failure_to_draw_loses_nothing(tmp_path):
    broken = os.environ | {"DINGO_PYTHON": str(tmp_path / "absent")}
    printed = call("run", write_config(tmp_path), "--out", tmp_path / "out", env=broken)
    assert "there is no figure" in printed
    assert len(trace(tmp_path / "out" / "dingo")) == 4


def test_results_are_replaced_only_by_force_and_only_by_a_valid_run(tmp_path):
    config, out = write_config(tmp_path), tmp_path / "out"
    run(config, out)
    (out / "dingo" / "notes.txt").write_text("mine")
    (out / "report.html").write_text("of the results that will be replaced")
    before = files_in(out)
    assert "--force" in run(config, out, status=2)
    run(config, out, "--force", "data={train: absent.csv}", status=2)
    assert files_in(out) == before
    run(config, out, "--force", "methods=[giant]")
    assert [path.name for path in (out / "dingo").iterdir()] == ["notes.txt"]
    assert len(trace(out / "giant")) == 4 and not (out / "report.html").exists()


def test_the_users_own_config_is_never_overwritten(tmp_path):
    config = write_config(tmp_path).rename(tmp_path / "config.yaml")
    assert "the config itself" in run(config, tmp_path, "--force", status=2)


def test_labels_stay_text(tmp_path):
    labels = ["../up", "a/b", "..", "summary.json", '$(touch x), "q" $x^$', "θ=1", "x" * 300]
    config = write_config(tmp_path, methods=[{"name": "lbfgs", "label": text} for text in labels])
    call("run", config, "--out", "out", cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["experiment.yaml", "out"]
    assert [entry["label"] for entry in summary(tmp_path / "out")["runs"]] == labels
    assert len(list((tmp_path / "out").glob("*/trace.csv"))) == len(labels)
    assert (tmp_path / "out" / "figure.png").exists()


def test_the_stored_config_repeats_a_sweep_from_any_folder(tmp_path):
    for name, rows in (("a", 20), ("b", 30)):
        x = np.random.default_rng(rows).normal(size=(rows, 3))
        np.savetxt(tmp_path / f"{name}.csv", np.c_[x, x[:, 0] > 0], delimiter=",")
    config = write_config(
        tmp_path,
        data={"format": "csv"},
        methods=["dingo", {"name": "sync-sgd", "tune": {"learning_rate": [0.1, 1]}}],
        sweep={
            "data.train": ["a.csv", "b.csv"],
            "model.name": ["logistic", "mlp"],
            "solver.iterations": [1, 9],
        },
    )
    run(config, tmp_path / "first")
    run(tmp_path / "first" / "config.yaml", tmp_path / "second", cwd="/")
    assert len(summary(tmp_path / "first")["runs"]) == 24
    assert_same_results(tmp_path / "second", tmp_path / "first")


def test_tuning_keeps_every_trial_and_reports_the_best_median(tmp_path):
    tuned = {"name": "sync-sgd", "tune": {"learning_rate": [1e-4, 1, 1e9]}}
    out = tmp_path / "out"
    printed = run(write_config(tmp_path, methods=[tuned], repeats=3, stop={"iterations": 20}), out)
    assert "least final objective" in printed
    ends = {}
    for entry in summary(out)["runs"]:
        ends.setdefault(entry["trial"], []).append(trace(out / entry["path"])[-1])
        assert entry["reported"] == (entry["trial"] == "learning_rate=1")
    assert all(int(row["iteration"]) < 3 for row in ends["learning_rate=1000000000.0"])
    best = [float(row["objective"]) for row in ends["learning_rate=1"]]
    assert len(set(best)) == 3
    assert statistics.median(best) < float(ends["learning_rate=0.0001"][0]["objective"])
    assert trace(out / "sync-sgd" / "seed=2")[-1] == ends["learning_rate=1"][2]


def test_network_seconds_follow_the_model_and_are_called_modelled(tmp_path):
    network = "cluster.network={latency_ms: 100, bandwidth_mbps: 0.001}"
    assert "modelled seconds" in run(write_config(tmp_path), tmp_path / "out", network)
    row = {key: float(value) for key, value in trace(tmp_path / "out" / "dingo")[-1].items()}
    expected = row["seconds"] + 0.1 * row["rounds"] + 8 * row["bytes"] / 5 / 1000
    assert row["network_seconds"] == pytest.approx(expected)


def test_dingo_climbs_where_dino_descends_and_the_summary_warns(tmp_path):
    printed = run(ROOT / "configs" / "nonconvex.yaml", tmp_path)
    dingo, dino, *_ = summary(tmp_path)["runs"]
    assert dino["objective"] < float(trace(tmp_path / "dino")[0]["objective"]) < dingo["objective"]
    assert dingo["reason"] == "gradient_norm"
    assert "above its start" in dingo["warning"] and "warning" not in dino
    assert "warning: dingo:" in printed


def test_progress_is_a_live_line_on_a_terminal(tmp_path):
    ours, theirs = pty.openpty()
    command = [DINGO, "run", write_config(tmp_path), "--out", tmp_path / "out", "--no-figure"]
    subprocess.run(command, stdout=theirs, check=True)
    assert b"\r\x1b[K[1/1] dingo: round 0" in os.read(ours, 4096)


def test_missing_data_says_where_it_looked_and_how_to_get_it(tmp_path):
    data = {"name": "emnist-digits", "dir": "nowhere"}
    message = run(write_config(tmp_path, data=data), tmp_path / "out", status=2)
    assert str(tmp_path / "nowhere") in message and "dingo fetch emnist-digits" in message


def test_tuning_by_rounds_prefers_the_first_to_arrive_and_then_the_lowest(tmp_path):
    methods = [
        {"name": "lbfgs", "tune": {"memory": [1, 20, 2]}},
        {"name": "sync-sgd", "tune": {"learning_rate": [1e-3, 0.1, 1e9]}},
    ]
    stop = {"rounds": 200, "gradient_norm": 1e-6}
    run(write_config(tmp_path, methods=methods, stop=stop, tune_by="rounds"), tmp_path / "out")
    runs = summary(tmp_path / "out")["runs"]
    assert [entry["reason"] for entry in runs[:3]] == ["gradient_norm"] * 3
    first, lowest = (entry for entry in runs if entry["reported"])
    assert first["rounds"] == min(entry["rounds"] for entry in runs[:3]) < runs[0]["rounds"]
    assert lowest["trial"] == "learning_rate=0.1"
