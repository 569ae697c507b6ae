"""Checkpoints, signals and faults in one process."""

import json
import resource
import shutil
import signal

import pytest
from harness import (
    ENTRIES,
    METHODS,
    ROOT,
    assert_same_results,
    call,
    files_in,
    run,
    start,
    summary,
    trace,
    wait_for_rows,
    write_config,
)

ENDLESS = {"iterations": 10**9, "gradient_norm": 0}


def slow_config(folder, method):
    """Separable data and one Krylov step, so that no method is soon done."""
    data = {"name": "synthetic", "rows": 403, "features": 150, "classes": 4, "noise": 0}
    if method == "fednl":
        data |= {"rows": 23, "features": 12}
    return write_config(
        folder,
        data=data,
        model={"name": "softmax", "l2": 1e-9},
        solver={"iterations": 1},
        stop=ENDLESS,
        checkpoint_seconds=0,
        methods=[ENTRIES[method]],
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_killed_run_resumes_to_the_uninterrupted_trace(method, tmp_path):
    config, out = slow_config(tmp_path, method), tmp_path / "killed"
    with start(config, out) as process:
        wait_for_rows(process, out / method, 6)
        process.kill()
    assert summary(out)["runs"][0]["reason"] == "running"
    with (out / method / "trace.csv").open("a") as file:
        file.write("999,1,2\n1000,3")  # Rows after the checkpoint, the last one torn.
    # A budget too small for its first choice would make auto choose anew in the whole run.
    budget = f"stop.iterations={len(trace(out / method)) + (20 if method == 'auto' else 5)}"
    kept = trace(out / method)[:2]
    run(config, out, "--resume", budget)
    assert trace(out / method)[:2] == kept, "the times show that the run began again"
    run(config, tmp_path / "whole", budget)
    assert_same_results(out, tmp_path / "whole")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_last_iterate_and_the_folder_is_locked_till_then(number, tmp_path):
    config, out = slow_config(tmp_path, "sync-sgd"), tmp_path / "out"
    with start(config, out, "checkpoint_seconds=1000") as process:
        try:
            wait_for_rows(process, out / "sync-sgd", 3)
            assert "in use" in run(config, out, "--force", status=2)
        finally:
            process.send_signal(number)
        assert "--resume" in process.communicate(timeout=60)[0]
    assert process.returncode == 1
    assert summary(out)["runs"][0]["reason"] == "interrupted"
    rows = trace(out / "sync-sgd")
    run(config, out, "--resume", f"stop.iterations={len(rows)}")
    assert trace(out / "sync-sgd")[:-1] == rows


def test_resume_skips_finished_runs_and_allows_a_higher_budget(tmp_path):
    config = write_config(tmp_path, methods=["dingo", "async-sgd"], sweep={"seed": [1, 2]})
    out = tmp_path / "out"
    run(config, out)
    kept = files_in(out / "seed=1")
    shutil.rmtree(out / "seed=2" / "async-sgd")
    assert run(out / "config.yaml", out, "--resume").count("already finished") == 3
    assert files_in(out / "seed=1") == kept
    run(config, out, "--resume", "stop.iterations=5")
    run(config, tmp_path / "whole", "stop.iterations=5")
    assert_same_results(out, tmp_path / "whole")


def test_a_changed_problem_is_refused_by_name(tmp_path):
    table = tmp_path / "t.csv"
    table.write_text("1.5,0\n2,1\n3,0\n4,1\n5,1\n")
    config, out = write_config(tmp_path, data={"train": "t.csv"}), tmp_path / "out"
    run(config, out)
    before = files_in(out)
    for change, fragment in [
        ("cluster.workers=4", "cluster.workers was 5 and is now 4"),
        ("methods.dingo.theta=1", "methods.dingo.theta was 0.0001 and is now 1"),
        ("solver.iterations=3", "solver.iterations was 50 and is now 3"),
        ("methods=[giant]", "no longer has the run dingo"),
    ]:
        assert fragment in run(config, out, "--resume", change, status=2)
    table.write_text(table.read_text().replace("1.5", "1.6"))
    assert "data checksum was" in run(config, out, "--resume", status=2)
    assert files_in(out) == before


@pytest.mark.parametrize(
    ("damage", "fragment"),
    [
        (lambda data: data[:100], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "damaged"),
        (lambda data: data.replace(b"checkpoint 4", b"checkpoint 9"), "newer"),
    ],
)
def test_a_damaged_checkpoint_changes_nothing(damage, fragment, tmp_path):
    config, out = write_config(tmp_path), tmp_path / "out"
    run(config, out)
    file = out / "dingo" / "checkpoint.bin"
    file.write_bytes(damage(file.read_bytes()))
    before = files_in(out)
    message = run(config, out, "--resume", "stop.iterations=9", status=2)
    assert str(file) in message and fragment in message
    assert files_in(out) == before


def test_a_failed_write_leaves_earlier_results_whole(tmp_path):
    def small_files_only():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))

    config = write_config(tmp_path, methods=["disco", "sync-sgd"], checkpoint_seconds=0)
    out, budget = tmp_path / "out", "stop={rounds: 150, gradient_norm: 0}"
    message = run(config, out, budget, status=1, preexec_fn=small_files_only)
    assert f"cannot write {out / 'sync-sgd'}" in message
    assert [entry["reason"] for entry in summary(out)["runs"]] == ["rounds", "running"]
    assert not list(out.rglob("*.partial"))
    run(config, out, budget, "--resume")
    run(config, tmp_path / "whole", budget)
    assert_same_results(out, tmp_path / "whole")


@pytest.mark.parametrize("version", ["1", "2", "3", "4"])
def test_results_of_every_format_resume_and_draw(version, tmp_path):
    out = shutil.copytree(ROOT / "tests" / "formats" / version, tmp_path / "out")
    stored = {entry["path"]: trace(out / entry["path"]) for entry in summary(out)["runs"]}
    call("plot", out)
    run(out / "config.yaml", tmp_path / "whole", "stop.iterations=4")
    run(out / "config.yaml", out, "--resume", "stop.iterations=4")
    # GIANT's stored iterations paid for all 51 trial steps.
    giant = [trace(folder / "giant") for folder in (out, tmp_path / "whole")]
    assert len({int(rows[4]["bytes"]) - int(rows[3]["bytes"]) for rows in giant}) == 1
    for path, rows in stored.items():
        for old, kept in zip(rows, trace(out / path), strict=False):
            assert old.items() <= kept.items()
    # The stored iterations have the rounding of another compiler, which DINO's solves magnify.
    lacking = {"local_steps", "local_capped", "bytes_up", "bytes_down"} - stored["dingo"][0].keys()
    assert_same_results(out, tmp_path / "whole", 1e-7, ignore={*lacking, "giant/bytes"})
    # How the stored bytes divide is not known, and is not guessed.
    assert bool(trace(out / "dingo")[4]["bytes_up"]) == (version == "4")
    assert trace(out / "dingo")[4]["local_steps"]


@pytest.mark.parametrize("method", METHODS)
def test_a_trace_does_not_depend_on_where_memory_happens_to_lie(method, tmp_path):
    """MKL rounds by the alignment of its buffers, and each run leaves the next another heap."""
    labels = ["x" * length for length in range(16, 208, 16)]
    entries = [{"name": method, "label": label} for label in labels]
    words = [f"methods={json.dumps(entries)}", "stop.iterations=13", "checkpoint_seconds=60"]
    run(slow_config(tmp_path, method), tmp_path / "out", *words)
    ends = [
        trace(tmp_path / "out" / entry["path"])[-1] for entry in summary(tmp_path / "out")["runs"]
    ]
    assert len(ends) == len(labels)
    assert len({(end["objective"], end["gradient_norm"]) for end in ends}) == 1
