"""The benchmark's peers must solve the problem that DINGO solves. Nothing here is timed."""

import csv
import json
import sys
from functools import partial

import numpy as np
import pytest
import torch
from harness import ROOT, call, run, summary, write_config
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

SOURCE = ROOT / "experiments" / "bench"
sys.path.insert(0, str(SOURCE))

import equations  # noqa: E402
import networks  # noqa: E402
import plain_models  # noqa: E402
import sparse_peers  # noqa: E402
from plain_dingo import PlainDingo, Worker  # noqa: E402
from sparse import write_generated  # noqa: E402


def peer(task, folder, **arguments):
    word = json.dumps({"task": task, "folder": str(folder)} | arguments)
    return json.loads(call(SOURCE / "peers.py", word, command=sys.executable))


@pytest.mark.parametrize(
    ("label", "theta", "phi"), [("dingo", 1e-4, 1e-6), ("dingo-large-theta", 100, 0.01)]
)
@pytest.mark.parametrize("clever", [False, True])
def test_the_plain_dingo_has_the_known_trace(label, theta, phi, clever):
    case = ROOT / "tests" / "cases" / "softmax"
    x, y = load_svmlight_file(case / "train.libsvm")
    x, y = torch.tensor(x.toarray()), torch.tensor(np.unique(y, return_inverse=True)[1])
    shards = zip(x.tensor_split(4), y.tensor_split(4), strict=True)
    loss = partial(plain_models.softmax, clever, clever)
    workers = [Worker(*shard, 0.01, loss, clever) for shard in shards]
    method = PlainDingo(workers, theta, phi, 200, 1e-12, lazy=clever)
    w = x.new_zeros(x.shape[1] * int(y.max()))
    g = method.gradient(w)
    with (case / "expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["label"] == label]
    assert rows
    for row in rows:
        assert float(g.norm()) == pytest.approx(float(row["gradient_norm"]), rel=1e-6)
        w, g = method.step(w, g)


def test_the_plain_network_takes_our_step_with_our_products(tmp_path):
    random = np.random.default_rng(0)
    x, y = random.integers(0, 256, (40, 1, 6, 6), np.uint8), np.arange(40) % 3
    case = networks.Case({"name": "cnn", "channels": [2]}, [[2, 1, 3, 3], [3, 18]], x, y, 3)
    config = write_config(tmp_path, cluster={"workers": 2, "partition": "contiguous"})
    run(config, tmp_path / "out", *case.write(tmp_path), "solver.iterations=3", "stop.iterations=1")
    ours = summary(tmp_path / "out")["runs"][0]
    given = {"layers": case.layers, "start": str(tmp_path / "start.npy"), "steps": 3, "lazy": True}
    plain = peer("plain", tmp_path, workers=2, iterations=1, **given)
    assert plain["objectives"] == [pytest.approx(ours["objective"], rel=1e-5)]
    assert plain["products"] == [ours["hvps"]]


def test_every_peer_reaches_our_optimum(tmp_path):
    config = write_config(tmp_path, model={"name": "softmax", "all_classes": True}, stop={})
    run(config, tmp_path / "out")
    optimum = summary(tmp_path / "out")["runs"][0]["objective"]
    call("measure", config, "--export", tmp_path)
    solvers = [("sklearn", {"solver": s}) for s in ("newton-cg", "lbfgs", "newton-cholesky")]
    for task, options in [("torch_lbfgs", {}), *solvers]:
        found = peer(task, tmp_path, norm=1e-3, limit=600, **options)
        assert found["objective"] == pytest.approx(optimum, abs=1e-4)
    saved = str(tmp_path / "out" / "dingo" / "weights.npy")
    found = peer("verify", tmp_path, weights=saved, scale=1)
    assert found == pytest.approx([optimum, 0], abs=1e-6)


def test_the_sparse_peers_reach_the_norm_on_the_generated_set(tmp_path):
    write_generated(tmp_path / "t.svm", 10000, 5000)
    x, y = load_svmlight_file(tmp_path / "t.svm")
    assert x.shape == (10000, 5000) and x.nnz == 500_000
    snapml = ["snapml dual"] if sys.version_info < (3, 13) else []  # It has no later wheels.
    for task in ("liblinear 0", "liblinear 7", *snapml, "scikit-learn newton-cg"):
        found = sparse_peers.main(task, str(tmp_path / "t.svm"), 1e-4, 600, 1)
        assert list(found) == ["seconds"], task
    fit = LogisticRegression(fit_intercept=False, tol=1e-10, solver="newton-cg").fit(x, y)
    assert sparse_peers.gradient_norm(x, y, fit.coef_) < 1e-8
    assert sparse_peers.gradient_norm(x, y, 2 * fit.coef_) > 1e-3


def test_the_exact_solution_solves_burgers_equation():
    """Its integrals are in float32, which limits the second derivative."""
    points = torch.tensor([[0.2, 0.5], [0.5, -0.1], [0.9, 0.02]]).double().requires_grad_()
    u = equations.cole_hopf(points)
    u_t, u_x = equations.slopes(u, points).unbind(1)
    residuals = u_t + u * u_x - equations.VISCOSITY * equations.slopes(u_x, points)[:, 1]
    assert residuals.abs().max() < 1e-3 < u_t.abs().min()
    assert equations.cole_hopf(torch.tensor([[0.0, 0.5]])).item() == pytest.approx(-1)
