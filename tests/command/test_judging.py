"""Metrics, and what is done by them: stopping, tuning, halving and live logs."""

import json

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from harness import assert_same_results, call, run, summary, trace, write_config
from torch import nn
from torch.nn import functional

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(120, 4))
Y = (X @ RANDOM.normal(size=(4, 3)) + RANDOM.normal(size=(120, 3))).argmax(1)
OWN = """
import json, pathlib, torch

def size(weights):
    return weights.norm()

def first_logit(model):
    return model(torch.ones(1, 4, dtype=torch.float64))[0, 0]

def frail(w):
    return 1 / bool(w.any())

def pair(x, y):
    return 0

def network():
    return torch.nn.Linear(4, 3)

class Log:
    def __init__(self, run):
        self.file, self.lines = pathlib.Path(run["folder"], "log.json"), run["lines"]
    def __call__(self, line):
        self.lines.append(line)
    def close(self):
        self.file.write_text(json.dumps(self.lines))

def broken(run):
    return lambda line: 1 / 0
"""
BUILT_IN = ["train_loss", "train_accuracy", "validation_loss", "validation_accuracy", "test_loss"]
RATES = [1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1, 100, 1e9]


@pytest.fixture
def config(tmp_path):
    np.save(tmp_path / "train.npy", np.c_[X, Y][:100])
    np.save(tmp_path / "test.npy", np.c_[X, Y][100:])
    np.save(tmp_path / "ones.npy", np.ones(15))
    (tmp_path / "own.py").write_text(OWN)
    data = {"train": "train.npy", "test": "test.npy", "validation_fraction": 0.2}
    cluster = {"workers": 4, "partition": "contiguous"}
    usual = {"data": data, "cluster": cluster, "model": {"name": "mlp", "hidden": []}}
    return lambda **changes: write_config(tmp_path, **usual | changes)


def scores(logits, rows):
    z, y = torch.tensor(logits[rows]), torch.tensor(Y[rows])
    return functional.cross_entropy(z, y).item(), z.argmax(1).eq(y).double().mean().item()


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("model", [None, {"name": "python", "factory": "own.py:network"}])
def test_metrics_have_their_values_and_cost_the_run_nothing(model, ranks, config, tmp_path):
    own = ["own.py:size", {"logit": "own.py:first_logit"}, {"distance": "ones.npy"}]
    metrics = [*BUILT_IN, "worker_loss", "worker_accuracy", *own]
    path = config(metrics=metrics, **{"model": model} if model else {})
    run(path, tmp_path / "plain", "metrics=null", "--nproc", ranks)
    run(path, out := tmp_path / "out", "--nproc", ranks)
    assert_same_results(out, tmp_path / "plain")

    w = np.load(out / "dingo" / "weights.npy")
    logits = X @ w[:12].reshape(3, 4).T + w[12:]
    held = json.loads((out / "encoding.json").read_text())["validation_rows"]
    kept = np.setdiff1d(np.arange(100), held)
    parts = {"train": kept, "validation": held, "test": np.arange(100, 120)}
    expected = {
        "size": np.linalg.norm(w),
        "logit": w[:4].sum() + w[12],
        "distance": np.linalg.norm(w - 1),
    }
    workers = np.array([scores(logits, rows) for rows in np.split(kept, 4)]).T
    for k, kind in enumerate(["loss", "accuracy"]):
        expected |= {f"{part}_{kind}": scores(logits, rows)[k] for part, rows in parts.items()}
        for name, of in {"least": min, "mean": np.mean, "greatest": max, "spread": np.std}.items():
            expected[f"worker_{kind}_{name}"] = of(workers[k])
    last = trace(out / "dingo")[-1]
    assert len(held) == 20 and {name: float(last[name]) for name in expected} == pytest.approx(
        expected
    )


def test_validation_rows_take_no_part_in_the_fit_or_the_test(config, tmp_path):
    data = {"train": "train.npy", "test_fraction": 0.3, "standardize": True}
    run(config(data=data), tmp_path / "plain")
    run(config(data=data | {"validation_fraction": 0.5}), tmp_path / "out")
    plain, split = (
        json.loads((tmp_path / n / "encoding.json").read_text()) for n in ("plain", "out")
    )
    assert split["held_out_rows"] == plain["held_out_rows"]
    kept = np.setdiff1d(np.arange(100), split["held_out_rows"] + split["validation_rows"])
    assert len(kept) == summary(tmp_path / "out")["data"]["rows"] == 35
    assert split["mean"] == pytest.approx(X[kept].mean(0))


def test_a_metric_that_throws_costs_its_cell_and_a_warning(config, tmp_path):
    printed = run(config(metrics="own.py:frail", model="softmax"), tmp_path / "out")
    assert printed.count("frail failed on 1 line of the trace, first in iteration 0") == 1
    assert [line["frail"] for line in trace(tmp_path / "out" / "dingo")] == ["", "1", "1", "1"]
    call("run", tmp_path / "out" / "config.yaml", "--resume", "stop.iterations=4", "--no-figure")
    assert trace(tmp_path / "out" / "dingo")[4]["frail"] == "1"


def test_minimize_and_fit_take_functions():
    module = nn.Sequential(nn.Linear(4, 3), nn.Dropout()).double()

    def bias(net):
        return net.train()[0].bias.sum()

    metrics = ["train_accuracy", bias, {"gap": np.zeros(15), "none": lambda: None}]
    stop = {"when": "train_accuracy > 0.6"}
    with pytest.warns(UserWarning, match="the metric none failed"):
        result = dingo.minimize(
            module,
            nn.CrossEntropyLoss(),
            X,
            Y,
            "lbfgs",
            l2=0,
            stop=stop,
            metrics=metrics,
            mode="eval",
        )
    accuracy = result.trace["train_accuracy"]
    assert result.reason == "target" and accuracy[-1] > 0.6 >= accuracy[:-1].max()
    assert result.trace["bias"][-1] == pytest.approx(module[0].bias.sum().item())
    assert result.trace["gap"][-1] == pytest.approx(np.linalg.norm(result.weights))
    assert np.isnan(result.trace["none"]).all()

    p = torch.zeros(2, dtype=torch.float64)
    fitted = dingo.fit(
        p, dingo.Squares(lambda t: p.exp() - t, torch.full((3, 2), 2.0)), metrics={"p": p.sum}
    )
    assert fitted.trace["p"][[0, -1]] == pytest.approx([0, 2 * np.log(2)])


def winners(out):
    return {r["trial"] for r in summary(out)["runs"] if r["reported"]}


@pytest.mark.parametrize(
    ("tune_by", "column", "sign"),
    [("validation_accuracy", "validation_accuracy", -1), ("validation_loss", "validation_loss", 1),
     ("most size", "size", -1), ("least size", "size", 1)],
)  # fmt: skip
def test_a_tuning_goes_by_any_column(tune_by, column, sign, config, tmp_path):
    methods = [{"name": "gd", "tune": {"learning_rate": RATES}}]
    run(
        config(methods=methods, metrics=[*BUILT_IN, "own.py:size"], tune_by=tune_by), tmp_path / "o"
    )
    sound = [r for r in summary(tmp_path / "o")["runs"] if not r["failed"]]
    assert winners(tmp_path / "o") == {
        min(sound, key=lambda r: sign * r["metrics"][column])["trial"]
    }


def test_a_tuning_by_cost_races_to_the_rule(config, tmp_path):
    methods = [{"name": "gd", "tune": {"learning_rate": RATES}}]
    stop = {"when": ["bytes >= 30000", "validation_loss <= 0.85"]}
    run(config(methods=methods, metrics=BUILT_IN, tune_by="bytes", stop=stop), tmp_path / "o")
    runs = summary(tmp_path / "o")["runs"]
    arrived = [r for r in runs if r["message"] == "it reached validation_loss <= 0.85"]
    assert len(arrived) > 1 and runs[0]["message"] == "it reached bytes >= 30000"
    assert winners(tmp_path / "o") == {min(arrived, key=lambda r: r["bytes"])["trial"]}


def test_halving_ends_trials_early_and_changes_no_line(config, tmp_path):
    methods = [{"name": "sync-sgd", "tune": {"learning_rate": RATES}}]
    path = config(methods=methods, stop={"iterations": 27}, repeats=2)
    whole, halved = tmp_path / "whole", tmp_path / "halved"
    run(path, whole)
    run(path, halved, "tune_halving=3")
    runs = summary(halved)["runs"]
    assert sorted(r["iterations"] for r in runs[:8]) == [3] * 5 + [9, 9, 27]
    assert {r["reason"] for r in runs} == {"halved", "iterations", "diverged"}
    for entry in runs:
        ours, theirs = (
            [line["objective"] for line in trace(o / entry["path"])] for o in (halved, whole)
        )
        assert ours == theirs[: len(ours)]
    assert "round" not in run(path, halved, "tune_halving=3", "--resume").split("\n\n")[0]
    assert summary(halved)["runs"] == runs
    run(path, halved, "--resume")
    assert_same_results(halved, whole)


def test_halving_keeps_a_slow_starter(config, tmp_path):
    (tmp_path / "m.py").write_text(
        "import dingo_optim\n"
        "def level(weights): return weights[0]\n"
        "class M(dingo_optim.Method):\n"
        " def __init__(self, k=0): self.k = k\n"
        " def driver_step(self, cluster, state):\n"
        "  state.w = state.w * 0 + (20 - 2 * state.iteration if self.k == 8 else 10 + self.k / 9)\n"
    )
    methods = [{"name": "python", "factory": "m.py:M", "tune": {"arguments.k": list(range(9))}}]
    path = config(methods=methods, stop={"iterations": 27}, metrics="m.py:level")
    run(path, tmp_path / "out", "tune_halving=3", "tune_by=least level", cwd=tmp_path)
    runs = summary(tmp_path / "out")["runs"]
    assert [r["iterations"] for r in runs] == [9, 9, *[3] * 6, 27] and runs[-1]["reported"]


def test_tensorboard_reads_the_curves_after_a_resume(config, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    path, out = config(log="tensorboard", metrics="test_loss"), tmp_path / "out"
    run(path, out, "stop.iterations=1")
    run(path, out, "--resume", "--jobs=1")
    events, lines = EventAccumulator(str(out / "dingo")).Reload(), trace(out / "dingo")
    for column in ("objective", "test_loss"):
        assert [event.step for event in events.Scalars(column)] == [int(n["rounds"]) for n in lines]
        values = [event.value for event in events.Scalars(column)]
        assert values == pytest.approx([float(line[column]) for line in lines])
    run(path, out, "--force", "log=null")
    assert not list(out.rglob("events.*"))


def test_an_own_log_gets_every_line_and_cannot_end_the_run(config, tmp_path):
    run(config(log="own.py:Log"), tmp_path / "out", "stop.iterations=1")
    run(config(log="own.py:Log"), tmp_path / "out", "--resume")
    lines = json.loads((tmp_path / "out" / "dingo" / "log.json").read_text())
    assert [line["iteration"] for line in lines] == [0, 1, 2, 3] and "step_size" not in lines[0]
    assert run(config(log="own.py:broken"), tmp_path / "other").count("has stopped") == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"metrics": ["test_los"]}, "there is no metric 'test_los'; give one of train_loss"),
        ({"metrics": ["own.py:absent"]}, "has nothing named 'absent'"),
        ({"metrics": ["own.py:pair"]}, "takes x, y, but can be given only"),
        ({"metrics": {"objective": "own.py:size"}}, "a metric cannot be named 'objective'"),
        ({"metrics": {"a,b": "own.py:size"}}, "letters, digits and underscores"),
        ({"metrics": {"distance": "test.npy"}}, "but the model has 15 weights"),
        ({"metrics": "validation_loss", "data": {"train": "train.npy"}}, "validation_fraction"),
        ({"metrics": "train_accuracy", "model": "least-squares"}, "a model that classifies"),
        ({"stop": {"when": "test_accuracy = 1"}}, "must compare a column with a number"),
        ({"stop": {"when": "test_accuracy >= 97"}}, "runs from 0 to 1"),
        ({"stop": {"when": "test_loss < 1"}}, "add it to the metrics"),
        ({"stop": {"when": "test_accuracy > 0.5"}, "data": {"train": "train.npy"}}, "test rows"),
        ({"tune_by": "size", "metrics": "own.py:size"}, "'least size' or 'most size'"),
        (
            {"tune_by": "most x", "methods": [{"name": "gd", "tune": {"momentum": [0]}}]},
            "no column",
        ),
        ({"tune_halving": 3, "methods": ["auto"], "stop": {}}, "needs a budget"),
        ({"log": "wandb"}, "must be tensorboard or FILE.py:NAME"),
    ],
)
def test_mistakes_are_named_before_any_run(change, cause, config, tmp_path):
    assert cause in run(config(**change), tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()


def test_an_edited_method_keeps_its_finished_runs(config, tmp_path):
    code = "import dingo_optim\nclass M(dingo_optim.Method):\n"
    code += " def driver_step(self, cluster, state): pass\n"
    (tmp_path / "m.py").write_text(code)
    own, out = {"name": "python", "factory": "m.py:M"}, tmp_path / "out"
    run(config(methods=[own]), out)
    before = trace(out / "python")
    (tmp_path / "m.py").write_text(code + "class N(M): pass\n")
    path = config(methods=[own, own | {"label": "new", "factory": "m.py:N"}])
    assert "methods.python.factory has changed since this run finished" in run(
        path, out, "--resume"
    )
    assert trace(out / "python") == before and len(trace(out / "new")) == 4
    assert "delete that checkpoint" in run(path, out, "--resume", "stop.iterations=4", status=2)


def test_values_that_end_alike_are_shown_apart_and_keep_their_folders(config, tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        np.save(tmp_path / name / "c.npy", np.ones(15))
    run(config(sweep={"model.init": ["a/c.npy", "b/c.npy"]}), tmp_path / "out")
    assert [(r["column"], r["path"]) for r in summary(tmp_path / "out")["runs"]] == [
        ("model.init=a/c.npy", "model.init=c.npy, point=1/dingo"),
        ("model.init=b/c.npy", "model.init=c.npy, point=2/dingo"),
    ]
