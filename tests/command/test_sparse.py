"""Sparse storage against dense storage, and data that is spread over files and ranks."""

import bz2
import os
import threading

import numpy as np
import pytest
import scipy.sparse
from harness import (
    DINGO,
    EVERY_METHOD,
    assert_same_results,
    call,
    run,
    summary,
    trace,
    write_config,
)
from sklearn.datasets import dump_svmlight_file


def awkward_rows():
    """With empty rows, empty columns and one very long row."""
    random = np.random.default_rng(0)
    x = random.normal(size=(83, 300)) * (random.random((83, 300)) < 0.02)
    x[40] = random.normal(size=300) / 10
    x[[0, 7, 82]] = 0
    x[:, [3, 4, 100]] = 0
    return x, random.integers(0, 3, 83)


def sparse_config(folder, model="softmax", **changes):
    x, y = awkward_rows()
    dump_svmlight_file(x, y % (2 if model == "logistic" else 3), str(folder / "t.svm"))
    # Long Krylov solves magnify rounding.
    short = {"preconditioner_iterations": 4}
    methods = [
        m | short if isinstance(m, dict) and "preconditioner" in m else m for m in EVERY_METHOD
    ]
    settings = {"data": {"train": "t.svm"}, "solver": {"iterations": 4}, "methods": methods}
    model = {"name": model, "l2": 0.01} | ({} if model == "mlp" else {"intercept": True})
    return write_config(folder, model=model, **settings | changes)


@pytest.mark.parametrize("model", ["softmax", "logistic", "softplus-least-squares", "mlp"])
def test_sparse_and_dense_storage_give_the_same_traces(model, tmp_path):
    paths = ["auto"] if model == "mlp" else ["auto", "tensor"]
    config = sparse_config(tmp_path, model, sweep={"model.derivatives": paths})
    small = ["model.hidden=2", "stop.iterations=2"] if model == "mlp" else []
    run(config, tmp_path / "dense", "data.sparse=false", *small)
    for ranks in (1, 3):
        run(config, tmp_path / str(ranks), "--nproc", ranks, *small)
        assert summary(tmp_path / str(ranks))["data"]["storage"] == "sparse"
        assert_same_results(tmp_path / str(ranks), tmp_path / "dense", 1e-8)


def test_every_format_of_a_sparse_matrix_gives_one_result(tmp_path):
    x, y = awkward_rows()
    config = sparse_config(tmp_path, methods=["lbfgs"])
    (tmp_path / "t.svm.bz2").write_bytes(bz2.compress((tmp_path / "t.svm").read_bytes()))
    np.save(tmp_path / "y.npy", y)
    np.savez(tmp_path / "dense.npz", X=x, y=y)
    halves = scipy.sparse.coo_array(x / 2)
    twice = [np.tile(part, 2) for part in (halves.data, halves.row, halves.col)]
    matrices = {
        "csr": scipy.sparse.csr_array(x),
        "csc": scipy.sparse.csc_matrix(x),
        "coo": scipy.sparse.coo_array((twice[0], (twice[1], twice[2])), shape=x.shape),
    }
    points = [{"data.train": name} for name in ("t.svm", "t.svm.bz2", "dense.npz")]
    for name, matrix in matrices.items():
        scipy.sparse.save_npz(tmp_path / name, matrix, compressed=name != "csc")
        points.append({"data.train": f"{name}.npz", "data.train_labels": "y.npy"})
    run(config, tmp_path / "out", f"sweep={points}", cwd=tmp_path)
    objectives = [entry["objective"] for entry in summary(tmp_path / "out")["runs"]]
    assert objectives == pytest.approx(objectives[:1] * 6, rel=1e-12)


def test_each_file_is_a_worker_on_any_number_of_ranks(tmp_path):
    random = np.random.default_rng(0)
    tables = [random.normal(k, size=(rows, 4)) for k, rows in enumerate([2, 30, 7, 11])]
    for k, table in zip([1, 2, 9, 10], tables, strict=True):
        np.savetxt(tmp_path / f"site{k}.csv", table, delimiter=",")
    settings = {"cluster": {"partition": "files"}, "model": {"name": "least-squares", "l2": 1}}
    methods = [{"name": "giant", "solver": {"tolerance": 0}}]
    config = write_config(tmp_path, data={"train": "site*.csv"}, methods=methods, **settings)
    run(config, tmp_path / "pattern", "stop.iterations=1")
    names = "data.train=[site1.csv, site2.csv, site9.csv, site10.csv]"
    words = ["stop.iterations=1", "--nproc", 3, "model.derivatives=tensor"]
    run(config, tmp_path / "list", names, *words, cwd=tmp_path)
    # With no tolerance, rounding decides when a solve ends.
    assert_same_results(tmp_path / "list", tmp_path / "pattern", 1e-9, {"hvps", "local_steps"})
    run(tmp_path / "list" / "config.yaml", tmp_path / "list", "--resume", "stop.iterations=2")

    g = sum(t[:, :3].T @ t[:, 3] for t in tables) / 50
    hessians = [t[:, :3].T @ t[:, :3] / len(t) + np.eye(3) for t in tables]
    p = sum(len(t) / 50 * np.linalg.solve(h, g) for t, h in zip(tables, hessians, strict=True))
    step = float(trace(tmp_path / "pattern" / "giant")[1]["step_size"])
    assert np.load(tmp_path / "pattern" / "giant" / "weights.npy") == pytest.approx(step * p)
    assert "4 training files" in run(config, tmp_path / "bad", "cluster.workers=3", status=2)


def test_ranks_agree_on_the_split_the_scaling_and_the_checksum(tmp_path):
    config = sparse_config(tmp_path, methods=["dingo"], repeats=2)
    words = ["data.standardize=true", "data.test_fraction=0.2", "cluster.partition=dirichlet"]
    for ranks in (1, 3):
        printed = run(config, tmp_path / str(ranks), "--nproc", ranks, "data.sparse=true", *words)
        assert printed.count("without centring") == 1
    assert_same_results(tmp_path / "3", tmp_path / "1", 1e-9)
    assert summary(tmp_path / "3")["data"] == summary(tmp_path / "1")["data"]


def test_a_sweep_reads_its_data_once(tmp_path):
    """A pipe can be read only once."""
    config = sparse_config(
        tmp_path, methods=["lbfgs"], repeats=2, sweep={"cluster.workers": [2, 3]}
    )
    rows = (tmp_path / "t.svm").read_bytes()
    (tmp_path / "t.svm").unlink()
    os.mkfifo(tmp_path / "t.svm")
    threading.Thread(target=(tmp_path / "t.svm").write_bytes, args=[rows], daemon=True).start()
    words = ["run", config, "--out", tmp_path / "out", "--no-figure"]
    call("-s", "KILL", 60, DINGO, *words, command="timeout")
    assert len(summary(tmp_path / "out")["runs"]) == 4
