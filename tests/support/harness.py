"""Runs the dingo command and reads what it writes."""

import csv
import json
import os
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("DINGO_BUILD_DIR", ROOT / "build"))
DINGO = BUILD / "bin" / "dingo"
METHODS = [
    "dingo",
    "accelerated-dingo",
    "dino",
    "subspace-newton",
    "kfac",
    "giant",
    "disco",
    "inexact-dane",
    "aide",
    "sync-sgd",
    "async-sgd",
    "lbfgs",
    "fedavg",
    "scaffold",
    "admm",
    "fednl",
    "newton",
    "auto",
    "gd",
    "dane",
    "newton-mr",
    "newton-admm",
    "scaffnew",
    "fednew",
]
ENTRIES = {name: name for name in METHODS} | {"dane": {"name": "dane", "mu": 10}}
"""For problems that are not strongly convex, on which DANE needs its proximal term."""
EVERY_METHOD = [
    *ENTRIES.values(),
    {"name": "dingo", "label": "case-3", "theta": 100, "phi": 0.01},
    {"name": "dingo", "label": "paper", "theta": 100, "phi": 0.01, "schedule": "paper"},
    {"name": "disco", "label": "preconditioned", "preconditioner": True},
    {"name": "lbfgs", "label": "lbfgs-preconditioned", "preconditioner": True},
    {"name": "lbfgs", "label": "wolfe", "line_search": "wolfe", "curvature": 0.1},
    {"name": "newton", "label": "thrifty", "reuse": 2},
    {"name": "fedavg", "label": "fedprox-partial", "mu": 1, "participation": 0.4},
    {"name": "scaffold", "label": "scaffold-partial", "participation": 0.4},
    {"name": "fedadam", "epochs": 1, "batch_size": 16, "momentum": 0.5, "dropout": 0.3},
    {"name": "diana", "compress": {"down": {"name": "rand-k", "fraction": 0.9, "shift": 0.5}}},
    {"name": "sync-sgd", "label": "diverging", "learning_rate": 1e9},
]
FLOAT32 = 2e-3
"""The tolerance on a few iterations, in which each order of summation rounds in its own way."""


def call(*words, status=0, command=DINGO, **options):
    """The command's output, both streams together."""
    done = subprocess.run(
        [command, *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
        **options,
    )
    assert done.returncode == status, done.stdout
    return done.stdout


def run(config, out, *words, **options):
    return call("run", config, "--out", out, "--no-figure", *words, **options)


def start(config, out, *words):
    command = [DINGO, "run", config, "--out", out, "--no-figure", *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def write_config(folder, **changes):
    """A small softmax problem with uneven shards."""
    config = {
        "dtype": "float64",
        "device": "cpu",
        "threads": 1,
        "data": {"name": "synthetic", "rows": 203, "test_rows": 31, "features": 6},
        "model": {"name": "softmax"},
        "cluster": {"workers": 5},
        "stop": {"iterations": 3},
        "methods": [{"name": "dingo"}],
    }
    path = folder / "experiment.yaml"
    path.write_text(yaml.safe_dump(config | changes, sort_keys=False))
    return path


def every_method(folder):
    sweep = {"model.derivatives": ["auto", "autograd"]}
    return write_config(folder, methods=EVERY_METHOD, sweep=sweep, solver={"iterations": 5})


def ridge_optimum(x, y):
    """The least objective of least squares with l2 = 1/n."""
    w = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ y)
    return (np.sum((x @ w - y) ** 2) + np.sum(w**2)) / (2 * len(y))


def trace(folder):
    with (folder / "trace.csv").open() as file:
        return list(csv.DictReader(file))


def summary(out):
    return json.loads((out / "summary.json").read_text())


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_for_rows(process, folder, rows):
    deadline = time.monotonic() + 120
    path = folder / "trace.csv"
    while not path.exists() or path.read_text().count("\n") <= rows:
        assert process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.001)


def assert_same_results(actual, expected, tolerance=0.0, ignore=()):
    """Every trace agrees apart from time, bit for bit unless there is a tolerance."""
    runs = summary(expected)["runs"]
    assert [(r["path"], r["reason"]) for r in summary(actual)["runs"]] == [
        (r["path"], r["reason"]) for r in runs
    ]
    for path in (entry["path"] for entry in runs):
        for ours, theirs in zip(trace(actual / path), trace(expected / path), strict=True):
            for column in theirs.keys() - {"seconds", "network_seconds", *ignore}:
                if f"{path}/{column}" in ignore:
                    continue
                place = f"{path}, iteration {theirs['iteration']}, {column}"
                if tolerance and column.startswith(
                    ("objective", "gradient_norm", "step_size", "term_")
                ):
                    wanted = pytest.approx(float(theirs[column] or 0), rel=tolerance, abs=1e-15)
                    assert float(ours[column] or 0) == wanted, place
                elif tolerance >= FLOAT32 and column not in ("rounds", "bytes", "case"):
                    continue  # Rounding may decide whether a solve takes one more step.
                else:
                    assert ours[column] == theirs[column], place
        ours, theirs = (np.load(out / path / "weights.npy") for out in (actual, expected))
        assert np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(theirs), path
