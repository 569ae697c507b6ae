"""A config's `problem`, alone and on ranks."""

import json
import os
import signal
import sys

import pytest
import yaml
from harness import (
    ENTRIES,
    ROOT,
    assert_same_results,
    call,
    run,
    start,
    summary,
    trace,
    wait_for_rows,
)
from launchers import launch, ranks_writing_to, torchrun

SQUARES = [
    "gauss-newton",
    {"name": "gauss-newton", "label": "free", "dense_limit": 0, "cg_iterations": 3, "sketch": 2},
]


def write_problem(folder, arguments=None, **changes):
    problem = {"factory": f"{ROOT}/tests/support/terms.py:make", "l2": 0.1, "arguments": arguments}
    config = {"device": "cpu", "threads": 1, "problem": problem, "cluster": {"workers": 5}}
    config |= {"stop": {"iterations": 2}, "solver": {"iterations": 3}, "methods": SQUARES}
    (folder / "terms.yaml").write_text(yaml.safe_dump(config | changes))
    return folder / "terms.yaml"


def test_one_rank_and_three_agree_under_mpi_and_torchrun(tmp_path):
    sweep = {"problem.arguments.prior": [True, False]}
    config = write_problem(tmp_path, methods=[*ENTRIES.values(), *SQUARES], sweep=sweep)
    run(config, tmp_path / "alone")
    run(config, tmp_path / "mpi", "--nproc", 3)
    words = ["-m", "dingo_optim", "run", config, "--out", tmp_path / "torchrun", "--no-figure"]
    launch([*torchrun(3), *words])
    for out in (tmp_path / "mpi", tmp_path / "torchrun"):
        assert summary(out)["hardware"]["ranks"] == 3
        assert_same_results(out, tmp_path / "alone", 1e-9)


def test_a_stream_is_shared_out_among_the_ranks(tmp_path):
    config = write_problem(tmp_path, {"streamed": True}, cluster=None, methods=[*SQUARES, "lbfgs"])
    for ranks in (1, 3):
        run(config, tmp_path / str(ranks), "--nproc", ranks)
    assert summary(tmp_path / "3")["data"]["rows"] == 34
    assert_same_results(
        tmp_path / "3", tmp_path / "1", 1e-9, ignore=("bytes", "bytes_up", "bytes_down", "hvps")
    )


@pytest.mark.parametrize("method", [*SQUARES, "lbfgs"])
def test_a_killed_run_resumes(method, tmp_path):
    name = method if isinstance(method, str) else method["label"]
    stop, out = {"iterations": 60}, tmp_path / "out"
    config = write_problem(tmp_path, methods=[method], stop=stop, checkpoint_seconds=0)
    words = ["problem.l2=0", "problem.bounds=[-0.9, 0.9]", "problem.arguments={prior: false}"]
    with start(config, out, *words) as job:
        wait_for_rows(job, out / name, 3)
        job.kill()
    assert summary(out)["runs"][0]["reason"] == "running"
    call("run", out / "config.yaml", "--resume", "--no-figure")
    run(config, tmp_path / "whole", *words)
    assert_same_results(out, tmp_path / "whole")


def test_a_job_with_a_killed_rank_resumes(tmp_path):
    stop, out = {"iterations": 60}, tmp_path / "out"
    config = write_problem(tmp_path, methods=["lbfgs"], stop=stop, checkpoint_seconds=0)
    words = ["problem.l2=0", "problem.arguments={prior: false}"]
    with start(config, out, *words, "--nproc", "3") as job:
        wait_for_rows(job, out / "lbfgs", 3)
        os.kill(ranks_writing_to(out)[2], signal.SIGKILL)
        job.communicate(timeout=120)
    assert job.returncode == 1 and summary(out)["runs"][0]["reason"] == "running"
    call("run", out / "config.yaml", "--resume", "--no-figure", "--nproc", 3)
    run(config, tmp_path / "whole", *words, "--nproc", 3)
    assert_same_results(out, tmp_path / "whole")


def test_fit_takes_rows_of_each_ranks_own(tmp_path):
    (tmp_path / "own.py").write_text("""
import json, os, dingo_optim as dingo, torch
from torch.utils.data import DataLoader, TensorDataset
rank = int(os.environ["RANK"])
x = torch.arange(12.0).double().split([0, 3, 9])[rank]
w = torch.zeros(2, dtype=torch.float64)
loader = DataLoader(TensorDataset(x), batch_size=2)
terms = dingo.Squares(lambda x: w[0] - x, x), dingo.Squares(lambda x: w[1] - x, loader)
result = dingo.fit(w, *terms)
errors = result.standard_errors().tolist()
line = torch.nn.Linear(1, 1).double()
robust = dingo.minimize(line, torch.nn.HuberLoss(), x[:, None], x.sin(), l2=0)
assert robust.uncertainty().kind == "sandwich"
if rank == 0:
    print("found", json.dumps([w.tolist(), errors]))
""")
    printed = launch([*torchrun(3), tmp_path / "own.py"])
    values, errors = json.loads(printed.partition("found ")[2].splitlines()[0])
    assert values == pytest.approx([5.5, 5.5]) and errors == pytest.approx([(13 / 12) ** 0.5] * 2)


def test_ranks_fit_a_shuffled_stream_and_name_a_broken_row(tmp_path):
    (tmp_path / "streams.py").write_text("""
import json, os, random, warnings, dingo_optim as dingo, torch
from torch.utils.data import DataLoader, IterableDataset
class Drawn(IterableDataset):
    def __init__(self, generator):
        self.generator = generator
    def __iter__(self):
        rows = list(torch.arange(20.0).double().square())
        while rows:
            yield rows.pop(self.generator.randrange(len(rows)))
found, w = [], torch.zeros(1, dtype=torch.float64)
broken = torch.ones(20).index_fill(0, torch.tensor(17), torch.nan)
for rows in DataLoader(Drawn(random), 3), DataLoader(Drawn(random.Random(1)), 3), broken:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        dingo.fit(w.zero_(), dingo.Squares(lambda x: w - x, rows), partition="contiguous")
    found.append([w.item(), " ".join(str(one.message) for one in said)])
if os.environ["RANK"] == "0":
    print("found", json.dumps(found))
""")
    printed = launch([*torchrun(2), tmp_path / "streams.py"])
    seeded, private, broken = json.loads(printed.partition("found ")[2].splitlines()[0])
    assert seeded == [pytest.approx(123.5), ""]
    assert private[0] == pytest.approx(123.5) and "order of its rows" in private[1]
    assert "NaN in row 17" in broken[1]


def test_the_example_is_checked_run_and_drawn(tmp_path):
    config, out = ROOT / "examples" / "python" / "burgers.yaml", tmp_path / "out"
    small = ["problem.arguments={width: 4, points: 60}", "stop={iterations: 5}"]
    assert "the term 'equation': gradient" in call("check", config, *small)
    printed = call("run", config, *small, "repeats=2", "--out", out)
    assert "burgers.py:make: 60 rows, 61 weights" in printed and (out / "figure.png").exists()
    first, second = (trace(out / "gauss-newton" / f"seed={seed}") for seed in (0, 1))
    assert first[-1]["term_equation"] == first[-1]["objective"] != second[-1]["objective"]
    assert "no model to apply" in call(
        "predict", out / "lbfgs" / "seed=0", sys.executable, status=2
    )


@pytest.mark.parametrize(
    ("change", "fragment"),
    [
        ("model=softmax", "takes the place of data and model"),
        ("problem.factory=make", "needs `factory`"),
        ("problem.arguments={egde: 1}", "problem.arguments do not suit"),
        ("problem.factory=math:inf", "makes a new problem"),
    ],
)
def test_a_mistake_in_a_problem_is_named(change, fragment, tmp_path):
    assert fragment in run(write_problem(tmp_path), tmp_path / "out", change, status=2)
