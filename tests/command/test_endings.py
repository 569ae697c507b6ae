"""Problems as a new user brings them: where a run ends, and what it says of that."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from harness import ridge_optimum, run, summary, trace, write_config

FASHION = Path("/usr/share/datasets/fashion-mnist")


def fit(folder, x, y, method, intercept=False, **more):
    """The runs of `method` and of subspace-newton with every default, and the least objective."""
    np.savetxt(folder / "t.csv", np.c_[x, y], delimiter=",", fmt="%.12g")
    model = {"name": "least-squares", "intercept": intercept}
    config = {"data": {"train": "t.csv"}, "model": model, "methods": [method, "subspace-newton"]}
    (folder / "c.yaml").write_text(yaml.safe_dump(config | more))
    run(folder / "c.yaml", folder / "out", "device=cpu")
    runs = summary(folder / "out")["runs"]
    optimum = ridge_optimum(np.c_[x, np.ones(len(y))] if intercept else x, y)
    for entry in runs[1::2]:
        assert entry["objective"] == pytest.approx(optimum, rel=1e-6)
        assert entry["reason"] == "precision" and not entry["failed"]
    return runs[::2], optimum


def linear_table(weights):
    random = np.random.default_rng(1)
    x = random.normal(size=(400, 3))
    return x, x @ weights + random.normal(size=400)


def test_a_stall_on_unscaled_features_is_a_failure_that_names_them(tmp_path):
    random = np.random.default_rng(1)
    income = np.round(random.lognormal(8, 0.45, 240))
    spending = 1500 + income / 2 + random.normal(0, 100, 240)
    runs, optimum = fit(tmp_path, income, spending, "dingo", intercept=True, repeats=8)
    stalled = [entry for entry in runs if entry["objective"] > optimum * (1 + 1e-4)]
    assert stalled
    for entry in stalled:
        assert entry["failed"] and entry["reason"] == "line_search_failed"
        for remedy in ("data.standardize", "float64", "subspace-newton"):
            assert remedy in entry["message"]


def test_reaching_the_minimum_in_float32_is_no_failure(tmp_path):
    (entry,), optimum = fit(tmp_path, *linear_table([10, -10, 5]), "dingo")
    assert entry["objective"] == pytest.approx(optimum, rel=1e-6)
    assert entry["reason"] == "precision" and not entry["failed"]


def test_disco_says_that_large_labels_damp_its_steps(tmp_path):
    (entry,), optimum = fit(tmp_path, *linear_table([100, -100, 50]), "disco")
    assert entry["objective"] > 10 * optimum and entry["reason"] == "rounds"
    assert "damped" in entry["message"] and "scale the labels" in entry["message"]


@pytest.mark.skipif(not FASHION.exists(), reason="needs the package dataset-fashion-mnist")
def test_a_rising_objective_on_a_convex_problem_is_not_blamed_on_a_saddle(tmp_path):
    cluster = {"workers": 1000, "partition": "contiguous"}
    config = write_config(tmp_path, data="fashion-mnist", cluster=cluster, dtype="float32")
    run(config, tmp_path / "out", "stop.iterations=4")
    warning = summary(tmp_path / "out")["runs"][0]["warning"]
    assert "convex" in warning and "shards of 60 rows" in warning and "saddle" not in warning


@pytest.mark.parametrize("model", ["mlp", "cnn"])
def test_subspace_newton_trains_a_network_from_random_weights(model, tmp_path):
    """The class is whether two bright blocks are both there or both absent, which is not linear."""
    random = np.random.default_rng(0)
    bits = random.integers(0, 2, size=(400, 2))
    images = random.normal(0, 0.1, size=(400, 1, 4, 4))
    images[:, 0, :2, :2] += bits[:, 0, None, None]
    images[:, 0, 2:, 2:] += bits[:, 1, None, None]
    np.save(tmp_path / "x.npy", images)
    np.save(tmp_path / "y.npy", bits[:, 0] ^ bits[:, 1])
    data = {"train": "x.npy", "train_labels": "y.npy", "test_fraction": 0.25}
    config = write_config(tmp_path, data=data, model=model, methods=["subspace-newton"])
    run(config, tmp_path / "out", "dtype=null", "cluster=null", "stop={rounds: 80}")
    assert summary(tmp_path / "out")["runs"][0]["test_accuracy"] == 1


def test_subspace_newton_finds_a_mixtures_means(tmp_path):
    means = np.array([[2.0, -1], [-2, 3]])
    rows = means[np.arange(1000) % 2] + np.random.default_rng(0).normal(size=(1000, 2))
    np.save(tmp_path / "x.npy", rows)
    config = write_config(tmp_path, data={"train": "x.npy", "label": "none"}, repeats=3, stop={})
    words = ["model=gaussian-mixture", "methods=[subspace-newton]", "dtype=null", "cluster=null"]
    run(config, tmp_path / "out", *words)
    for entry in summary(tmp_path / "out")["runs"]:
        found = np.load(tmp_path / "out" / entry["path"] / "weights.npy")[1:].reshape(2, 2)
        assert found[np.argsort(found[:, 1])] == pytest.approx(means, abs=0.2)


def test_the_trace_shows_the_local_solves(tmp_path):
    methods = [{"name": "giant", "solver": {"iterations": 2}}, "dingo", "sync-sgd"]
    run(write_config(tmp_path, methods=methods), tmp_path / "out")
    giant, dingo, sgd = (
        trace(tmp_path / "out" / name)[1] for name in ("giant", "dingo", "sync-sgd")
    )
    assert (giant["local_steps"], giant["local_capped"]) == ("2", "1")
    assert float(dingo["local_steps"]) * 5 == pytest.approx(int(dingo["hvps"]) - 5)
    assert dingo["local_capped"] == "0" and sgd["local_steps"] == sgd["local_capped"] == ""


def test_state_that_will_not_fit_is_refused_before_any_run(tmp_path):
    (tmp_path / "t.svm").write_text("".join(f"{k % 2} {k + 1}:1 1000000:1\n" for k in range(5)))
    config = write_config(tmp_path, data={"train": "t.svm"}, methods=["lbfgs", "fednl"])
    message = run(config, tmp_path / "out", status=2)
    assert "methods.fednl" in message and "8 TB for each of 5 workers" in message
    assert not (tmp_path / "out" / "lbfgs").exists()
