"""The model `python` through the command, and the command through the package."""

import shutil
from pathlib import Path

import dingo_optim as dingo
import matplotlib
import nbclient
import nbformat
import numpy as np
import pytest
import yaml
import zoo
from harness import (
    BUILD,
    ROOT,
    assert_same_results,
    call,
    ridge_optimum,
    run,
    summary,
    write_config,
)

TWIN = {"name": "python", "factory": f"{zoo.__file__}:twin"}
MINE = """
from torch import nn
from helper import scaled

def make(features, width, act=None, gain=1.0, tag=None):
    assert (type(width), gain, tag) == (int, 1e-1, ["1", True])
    return nn.Sequential(nn.LazyLinear(width), nn.Tanh(), nn.Linear(width, 3))

def loss(output, y):
    return scaled(nn.functional.cross_entropy(output, y))

def broken(output, y):
    return undefined_name
"""


def own_files(folder, **changes):
    (folder / "mine.py").write_text(MINE)
    (folder / "helper.py").write_text("def scaled(value):\n    return value * 1\n")
    arguments = {"width": 2, "gain": 0.1, "tag": ["1", True]}
    model = {"name": "python", "factory": "mine.py:make", "arguments": arguments}
    return write_config(folder, model=model, solver={"iterations": 5}, **changes)


def test_a_module_gives_its_twins_trace_alone_and_under_mpi(tmp_path):
    methods = ["dingo", "subspace-newton", "inexact-dane", "sync-sgd"]
    config = write_config(tmp_path, model=TWIN, methods=methods, solver={"iterations": 5})
    run(config, tmp_path / "twin", "model={name: mlp, hidden: 4}")
    for ranks in (1, 2):
        run(config, tmp_path / str(ranks), "--nproc", ranks, "threads=2")
        assert_same_results(tmp_path / str(ranks), tmp_path / "twin", 1e-9)


def test_a_sweep_with_an_own_loss_resumes_and_predicts(tmp_path):
    config = own_files(tmp_path, sweep={"model.arguments.width": [2, 3]})
    whole, out = tmp_path / "whole", tmp_path / "out"
    run(config, whole)
    assert [entry["weights"] for entry in summary(whole)["runs"]] == [23, 33]
    run(config, out, "model.loss=mine.py:loss", "stop.iterations=1", cwd=tmp_path)
    run(out / "config.yaml", out, "--resume", "stop.iterations=3")
    assert_same_results(out, whole, 1e-9)

    np.save(tmp_path / "x.npy", np.zeros((2, 6)))
    assert call("predict", whole / "model.arguments.width=2", tmp_path / "x.npy").count("\n") == 3
    (tmp_path / "mine.py").write_text(MINE.replace("Tanh", "Sigmoid"))
    assert "model.factory" in run(config, whole, "--resume", "stop.iterations=4", status=2)


@pytest.mark.parametrize(
    ("override", "fragment"),
    [
        ("model.loss=mine.py:broken", 'mine.py", line 13, in broken'),
        ("model.factory=mine.py:mak", "nothing named 'mak'"),
        ("model.arguments.depth=2", "'depth'"),
    ],
)
def test_a_mistake_is_shown_where_it_is(override, fragment, tmp_path):
    assert fragment in run(own_files(tmp_path), "out", override, cwd=tmp_path, status=2)
    assert not (tmp_path / "out").exists()


def test_an_installation_says_what_it_lacks(tmp_path):
    call("--install", BUILD, "--prefix", tmp_path, command="cmake")
    config, command = write_config(tmp_path, model=TWIN), tmp_path / "bin" / "dingo"
    assert "FAILED" not in call("check", config, command=command)
    (tmp_path / "python" / "dingo_optim" / "torch_version.txt").write_text("2.1.0")
    assert "built for torch 2.1.0" in call("check", config, command=command, status=1)
    shutil.rmtree(tmp_path / "python")
    assert "C++ only" in call("check", config, command=command, status=2)


def test_a_dict_runs_loads_and_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a é.csv", np.c_[np.arange(20) % 7, np.arange(20) % 2], delimiter=",")
    config = {
        "sweep": {"model.l2": np.array([0.1, 1e-5])},
        "data": {"train": Path("a é.csv")},
        "model": "logistic",
        "methods": ["dingo", "lbfgs"],
    }
    results = dingo.run(config, "stop.iterations=2", out="mine", figure=False)
    assert [result.objective for result in results] == [
        e["objective"] for e in summary(tmp_path / "mine")["runs"]
    ]
    assert len(results) == 4 and results["model.l2=0.1/lbfgs"].weights.shape == (1,)
    before = dict(matplotlib.rcParams)
    assert len(dingo.plot(dingo.load("mine")).axes) == 6
    assert len(dingo.plot({"$a": results[0], "b": results[1]}, x="bytes").axes) == 3
    assert dict(matplotlib.rcParams) == before
    with pytest.raises(dingo.InputError, match="--force"):
        dingo.run(config, out="mine")
    with pytest.raises(dingo.InputError, match="summary.json"):
        dingo.load("absent")


@pytest.mark.parametrize("version", ["1", "2"])
def test_every_format_loads(version):
    folder = ROOT / "tests" / "formats" / version
    assert dingo.load(folder)["dingo"].objective == summary(folder)["runs"][0]["objective"]


def test_the_examples_config_trains(tmp_path):
    config = ROOT / "examples" / "python" / "config.yaml"
    assert yaml.safe_load(config.read_text())["model"]["name"] == "python"
    (result,) = dingo.run(config, "data=synthetic", "stop.iterations=2", out=tmp_path, figure=False)
    assert result.objective < result.trace["objective"][0]


def test_the_notebook_shows_progress_and_a_figure(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "python" / "digits.ipynb", 4)
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}})
    outputs = [output for cell in client.execute().cells for output in cell.get("outputs", [])]
    assert any("subspace-newton: round" in output.get("text", "") for output in outputs)
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("error", ["output - y", "output[:, 0] - y", "output - y[:, None]"])
@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
def test_an_own_loss_gets_its_targets_as_a_vector_or_a_column(error, shape, tmp_path):
    x, y = np.random.default_rng(0).normal(size=(40, 3)), np.linspace(-1, 1, 40)
    np.savez(tmp_path / "rows.npz", x=x, y=y.reshape(shape))
    (tmp_path / "mine.py").write_text(
        "import torch\n"
        "def make(features): return torch.nn.Linear(features, 1, bias=False)\n"
        f"def loss(output, y): return ({error}) ** 2 / 2\n"
    )
    model = {"name": "python", "factory": "mine.py:make", "loss": "mine.py:loss"}
    config = write_config(tmp_path, data={"train": "rows.npz"}, model=model, methods=["newton"])
    run(config, tmp_path / "out")
    assert summary(tmp_path / "out")["runs"][0]["objective"] == pytest.approx(ridge_optimum(x, y))
