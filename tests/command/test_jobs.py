"""Runs that go side by side: a pool of jobs, and parts that share a folder."""

import os
import random
import signal
import time
from pathlib import Path

import dingo_optim as dingo
import pytest
from harness import (
    BUILD,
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

METHODS = [
    {"name": "dingo"},
    {"name": "scaffold"},
    {"name": "sync-sgd", "tune": {"learning_rate": [0.001, 0.3, 0.03, 1e9]}},
]
OWN = """
import os
import dingo_optim as dingo

class Failing(dingo.Method):
    def __init__(self, how):
        self.how = how
    def driver_step(self, cluster, state):
        if state.iteration == 2 and not os.path.exists(os.path.dirname(__file__) + "/mended"):
            os._exit(9) if self.how == "exits" else 1 / 0
        state.w -= 0.1

def gpu():
    return int(os.environ["CUDA_VISIBLE_DEVICES"].split(",")[-1])
"""


def experiment(folder, **changes):
    given = {"methods": METHODS, "repeats": 2, "sweep": {"cluster.workers": [2, 5]}} | changes
    return write_config(folder, **given)


def assert_whole(actual, expected):
    assert_same_results(actual, expected)
    reported = ([r["reported"] for r in summary(out)["runs"]] for out in (actual, expected))
    assert next(reported) == next(reported)
    names = ({str(p.relative_to(out)) for p in files_in(out)} for out in (actual, expected))
    assert {n for n in next(names) if ".part" not in n} == next(names)


def children_of(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


@pytest.mark.parametrize("halving", [None, 2])
def test_jobs_and_parts_give_the_results_of_one_command(halving, tmp_path):
    config = experiment(tmp_path, tune_halving=halving, stop={"iterations": 8})
    run(config, tmp_path / "one")
    assert "done] " in run(config, tmp_path / "jobs", "--jobs", 2)
    assert_whole(tmp_path / "jobs", tmp_path / "one")
    assert {r["jobs"] for r in summary(tmp_path / "jobs")["runs"]} == {2}
    assert not any("jobs" in r for r in summary(tmp_path / "one")["runs"])

    parts = [start(config, tmp_path / "at once", f"--part={k}/3") for k in (1, 2, 3)]
    assert [part.wait() for part in parts] == [0, 0, 0]
    assert_whole(tmp_path / "at once", tmp_path / "one")
    assert {r["part"] for r in summary(tmp_path / "at once")["runs"]} == {"1/3", "2/3", "3/3"}


def test_the_part_that_ends_last_draws_the_figure(tmp_path):
    config, out = experiment(tmp_path, sweep=None), tmp_path / "out"
    for part, more in (("3/3", []), ("1/3", ["--jobs", 2]), ("2/3", [])):
        assert not (out / "figure.png").exists()
        assert not (out / "sync-sgd" / "seed=0" / "trace.csv").exists()
        printed = call("run", config, "--out", out, "--part", part, *more)
        assert ("This part is done" in printed) == (part != "2/3")
    assert (out / "figure.png").exists() and len(dingo.load(out)) == 6
    assert "--resume to continue" in run(config, out, "--part=1/3", status=2)
    assert "has changed" in run(config, out, "--part=1/3", "--resume", "model.l2=1", status=2)


def test_jobs_may_have_several_ranks(tmp_path):
    config = experiment(tmp_path, sweep=None, tune_halving=2)
    run(config, tmp_path / "one", "--nproc", 2)
    dingo.run(config, out=tmp_path / "jobs", jobs=2, nproc=2, figure=False)
    assert summary(tmp_path / "jobs")["hardware"]["ranks"] == 2
    assert_whole(tmp_path / "jobs", tmp_path / "one")


@pytest.mark.parametrize("victim", ["job", "pool", "part", "ctrl-c"])
def test_a_kill_at_any_time_loses_nothing(victim, tmp_path):
    config = experiment(
        tmp_path, sweep=None, stop={"iterations": 60}, checkpoint_seconds=0.003, tune_halving=2
    )
    out, draw = tmp_path / "out", random.Random(victim)
    run(config, tmp_path / "whole")
    words = ["--part=1/2"] if victim == "part" else ["--jobs=2"]
    other = start(config, out, "--part=2/2") if victim == "part" else None
    for _ in range(3):
        process = start(config, out, *words, "--resume")
        while (line := process.stdout.readline()) and not line.startswith("["):
            pass
        time.sleep(draw.uniform(0, 0.05))
        try:
            jobs = children_of(process)
            target = int(draw.choice(jobs)) if victim == "job" else process.pid
            os.kill(target, signal.SIGINT if victim == "ctrl-c" else signal.SIGKILL)
        except (OSError, IndexError):
            pass  # It has ended already.
        process.communicate()  # This waits for the jobs too, which share its pipe.
    assert other is None or other.wait() == 0
    run(config, out, *words, "--resume")
    assert_whole(out, tmp_path / "whole")


@pytest.mark.parametrize(("how", "cause"), [("exits", "status 9"), ("raises", "ZeroDivisionError")])
def test_a_job_that_dies_fails_only_its_own_run(how, cause, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    failing = {"name": "python", "factory": "own.py:Failing", "arguments": {"how": how}}
    config, out = write_config(tmp_path, methods=[failing, "dingo", "giant", "gd"]), tmp_path / "o"
    assert "1 run has died" in run(config, out, "--jobs", 2, status=1)
    dead, *others = summary(out)["runs"]
    assert (dead["reason"], dead["failed"]) == ("died", True) and cause in dead["message"]
    assert [r["reason"] for r in others] == ["iterations"] * 3
    (tmp_path / "mended").touch()
    run(config, out, "--jobs", 2, "--resume")
    assert len(trace(out / "python")) == 4


@pytest.mark.parametrize(
    ("visible", "words", "expected"),
    [
        (None, [], {"0", "1", "2", "3"}),
        ("7,5", [], {"7", "5"}),
        (None, ["--nproc=2"], {"0,1", "2,3"}),
    ],
)
def test_each_job_has_its_own_gpus(visible, words, expected, tmp_path):
    waits = f"""
import glob, time
def met():
    open(f"{tmp_path}/gpu-{{gpu()}}", "w").close()
    while len(glob.glob("{tmp_path}/gpu-*")) < {len(expected)} and os.path.exists("{tmp_path}/o"):
        time.sleep(0.01)
    return gpu()
"""
    (tmp_path / "own.py").write_text(OWN + waits)
    config = write_config(tmp_path, repeats=4, metrics="own.py:met")
    driver = {
        "LD_LIBRARY_PATH": str(BUILD / "tests" / "driver"),
        "STAND_IN_DRIVER": "13020 9 0 0 4",
    }
    variables = {k: v for k, v in os.environ.items() if k != "CUDA_VISIBLE_DEVICES"} | driver
    variables |= {"CUDA_VISIBLE_DEVICES": visible} if visible else {}
    run(config, tmp_path / "o", "--jobs=gpus", *words, env=variables)
    runs = summary(tmp_path / "o")["runs"]
    assert {r["gpus"] for r in runs} == expected
    assert all(r["metrics"]["met"] == int(r["gpus"][-1]) for r in runs)


def test_jobs_share_the_cores_and_stay_within_memory(tmp_path):
    config = write_config(tmp_path, repeats=2, threads=None, model="mlp")
    run(config, tmp_path / "one", "stop.iterations=0")
    printed = run(config, tmp_path / "two", "--jobs=2", "model.memory_budget_mb=1e8")
    assert "only 1 of the 2 jobs will run" in printed
    one, two = summary(tmp_path / "one"), summary(tmp_path / "two")
    assert two["hardware"]["threads"] == max(one["hardware"]["threads"] // 2, 1)
    assert [(r["reason"], r.get("jobs")) for r in two["runs"]] == [("iterations", None)] * 2


def test_jobs_can_use_several_threads_after_a_resume(tmp_path):
    data = {"name": "synthetic", "rows": 500, "features": 400}
    model = {"name": "mlp", "hidden": [200], "memory_budget_mb": 100}
    config = write_config(tmp_path, repeats=2, threads=2, data=data, model=model, methods=["gd"])
    run(config, tmp_path / "one")
    run(config, tmp_path / "two", "stop.iterations=1")
    run(config, tmp_path / "two", "--jobs=2", "--resume")
    assert_same_results(tmp_path / "two", tmp_path / "one")


def test_a_folder_in_use_lets_in_only_the_other_parts(tmp_path):
    config = write_config(tmp_path, methods=["sync-sgd"], stop={"seconds": 100, "gradient_norm": 0})
    out = tmp_path / "out"
    first = start(config, out, "--part=1/2")
    try:
        wait_for_rows(first, out / "sync-sgd", 2)
        for words in (["--part=1/2"], ["--part=2/3"], []):
            assert "is in use by" in run(config, out, "--resume", *words, status=2)
        assert "This part is done" in run(config, out, "--part=2/2")
    finally:
        first.kill()
        first.communicate()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--jobs=0"], "--jobs must be 'gpus' or a whole number"),
        (["--part=0/3"], "I runs from 1 to N"),
        (["--part=2"], "I runs from 1 to N"),
        (["--part=1/2", "--force"], "--force does not go with --part"),
        (["--jobs=2", "model.init=absent.npy"], "absent.npy"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(words, cause, tmp_path):
    printed = run(experiment(tmp_path), tmp_path / "out", *words, status=2)
    assert cause in printed and printed.count("error: ") == 1
    assert not (tmp_path / "out").exists()
