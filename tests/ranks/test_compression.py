"""A link's memory across ranks and kills, and its bytes on the wire."""

import pytest
from harness import (
    ROOT,
    assert_same_results,
    run,
    start,
    summary,
    trace,
    wait_for_rows,
    write_config,
)

GRID = {"name": "quantize", "bits": 10, "shift": 1}
TOP = {"name": "top-k", "fraction": 0.3, "shift": 0.5, "feedback": True}
OWN = {"name": "python", "factory": f"{ROOT}/examples/python/ternary.py:Ternary", "shift": 0.2}
SOME = {"participation": 0.6, "dropout": 0.3}
REMEMBERING = [
    {"name": "dingo", "compress": {"up": GRID, "down": GRID}},
    {"name": "lbfgs", "compress": {"up": GRID, "down": GRID}},
    {"name": "newton", "compress": {"up": GRID}},
    {"name": "async-sgd", "compress": {"up": TOP, "down": TOP}},
    {"name": "sync-sgd", "compress": {"up": TOP, "down": {"name": "natural"}}} | SOME,
    {"name": "gd", "compress": {"up": TOP, "down": TOP}} | SOME,
    {"name": "diana", "learning_rate": "theory"},
    {"name": "scaffold", "compress": {"up": {"name": "low-rank", "feedback": True}}} | SOME,
    {"name": "fedadam", "epochs": 1, "batch_size": 9, "optimizer": "adam", "keep_moments": True},
    {"name": "fednl", "compressor": {"name": "rand-k"}, "compress": {"up": GRID}},
]


@pytest.mark.parametrize(
    "methods", [REMEMBERING, [{"name": "gd", "compress": {"up": OWN, "down": OWN}}]]
)
def test_a_run_goes_on_with_other_ranks_as_if_it_had_never_stopped(methods, tmp_path):
    config = write_config(tmp_path, methods=methods, solver={"iterations": 3})
    run(config, tmp_path / "whole", "stop.iterations=6")
    out = tmp_path / "moved"
    run(config, out, "stop.iterations=2", "--nproc", 2, "cluster.topology=collective")
    run(config, out, "--resume", "stop.iterations=4", "--nproc", 3)
    run(config, out, "--resume", "stop.iterations=6")
    assert_same_results(out, tmp_path / "whole", 1e-7)


def test_a_killed_run_keeps_its_shifts_and_errors(tmp_path):
    cluster = {"workers": 5, "compress": {"up": TOP, "down": GRID}} | SOME
    stop = {"iterations": 10**9, "gradient_norm": 0}
    config = write_config(
        tmp_path, cluster=cluster, methods=["fedadam"], stop=stop, checkpoint_seconds=0
    )
    out = tmp_path / "killed"
    with start(config, out) as process:
        wait_for_rows(process, out / "fedadam", 6)
        process.kill()
    budget = f"stop.iterations={len(trace(out / 'fedadam')) + 5}"
    run(config, out, "--resume", budget)
    run(config, tmp_path / "whole", budget)
    assert_same_results(out, tmp_path / "whole")


def test_the_packed_bytes_are_what_the_ranks_carry(tmp_path):
    data = {"name": "synthetic", "rows": 40, "features": 3000}
    narrow = {"name": "quantize", "bits": 3}
    methods = [{"name": "gd", "compress": {"up": narrow, "down": narrow}}]
    config = write_config(tmp_path, data=data, cluster={"workers": 2}, methods=methods)
    run(config, tmp_path / "out", "--nproc", 2)
    entry = summary(tmp_path / "out")["runs"][0]
    assert entry["bytes"] == 3 * 2 * 2 * (8 + (3 * entry["weights"] + 7) // 8)
    assert 1 <= entry["carried"]["bytes"] / (entry["bytes"] / 2) < 1.1
