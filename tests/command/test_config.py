"""Reading configs and overrides."""

import os

import pytest
import yaml
from harness import METHODS, ROOT, call, run, summary, write_config

BASE = "data: {name: synthetic, rows: 50}\nmodel: {name: softmax}\nmethods: [{name: dingo}]\n"
ALIASES = "".join(f"x-{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(9))

MISTAKES = {
    "misspelt key": ("cluster:\n  wrkers: 2", [":5:", "cluster.wrkers", "mean 'cluster.workers'"]),
    "wrong type": ("seed: [1]", [":4:", "seed must be a number"]),
    "fraction": ("cluster: {workers: 2.5}", [":4:", "cluster.workers", "whole number"]),
    "range": ("\nsolver: {tolerance: 2}", [":5:", "solver.tolerance is 2", "at most 1"]),
    "choice": ("dtype: flaot64", [":4:", "mean 'float64'"]),
    "duplicate": ("seed: 1\nseed: 2", [":5:", "duplicate key 'seed'", ":4"]),
    "tab": ("cluster:\n\tworkers: 2", [":5:", "tabs"]),
    "no-break indent": ("cluster:\n\u00a0\u00a0workers: 2", [":5:", "no-break space"]),
    "no-break gap": ("seed:\u00a01", [":4:", "no-break space"]),
    "no-break in a map": ("seed:\u00a01\nthreads: 1", [":4:", "no-break space"]),
    "syntax": ("cluster: {workers: 2", ["not valid YAML"]),
    "two documents": ("---\nseed: 1", ["second YAML document"]),
    "late in a sweep": ("sweep:\n  cluster.workers: [2, 0]", [":5:", "cluster.workers is 0"]),
    "swept label": ("sweep: {methods.dngo.theta: [1]}", [":4:", "did you mean 'dingo'"]),
    "no network": ("stop: {network_seconds: 1}", [":4:", "needs a modelled network"]),
    "no plugin": ("plugins: [absent.so]", [":4:", "absent.so"]),
    "nesting": ("x-deep: " + "[" * 40 + "]" * 40, ["limit of 32 levels"]),
    "aliases": ("x-0: &a0 x\n" + ALIASES, ["limit of 50000 values"]),
    "size": ("#" * 1_100_000, ["limit of 1 MB"]),
    "sweep size": (f"sweep: {{seed: {[*range(40)]}, model.l2: {[*range(40)]}}}", ["1000 points"]),
    "run count": (f"repeats: 1000\nsweep: {{seed: {[*range(11)]}}}", ["limit of 10000 runs"]),
    "more workers than rows": ("sweep: {cluster.workers: [2, 51]}", ["51", "50"]),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named_before_any_work(name, tmp_path):
    lines, fragments = MISTAKES[name]
    (tmp_path / "bad.yaml").write_text(BASE + lines + "\n")
    message = run(tmp_path / "bad.yaml", tmp_path / "out", status=2)
    assert all(fragment in message for fragment in fragments), message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "title",
    [">\n  Figure:\u00a02", "|\n  \u00a0Figure", "Figure\u00a02", "|\n  Figure\n  \t[2\n\n  # 3"],
)
def test_text_may_hold_a_no_break_space_or_a_tab(title, tmp_path):
    (tmp_path / "good.yaml").write_text(f"title: {title}\n{BASE}stop: {{iterations: 1}}\n")
    run(tmp_path / "good.yaml", tmp_path / "out")
    assert summary(tmp_path / "out")["title"].strip("\n") == yaml.safe_load(title).strip("\n")


@pytest.mark.parametrize(
    ("word", "fragment"),
    [
        ("methods.dingo.theat=1", "mean 'methods.dingo.theta'"),
        ("methods=[dingo, dingo]", "two methods have the label 'dingo'"),
        ("model=sofmax", "mean 'softmax'"),
        ("cluster.workers", "KEY=VALUE"),
        ("--froce", "mean '--force'"),
        ("--nproc=0", "--nproc must be"),
    ],
)
def test_a_bad_argument_is_named(word, fragment, tmp_path):
    assert fragment in run(write_config(tmp_path), tmp_path / "out", word, status=2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ordinary_yaml_is_read(encoding, tmp_path):
    (tmp_path / "t.csv").write_text("a,b,y\n1.5,2,0\n2,1,1\n0,1,0\n")
    config = """\
x-small: &small {name: dingo, theta: 1e-3, phi: 0.5}
data: {train: ~/t.csv}
model: softmax
cluster: {workers: 2}
stop: {rounds: 1e3, iterations: 1}
solver: {iterations: 7}
methods:
  - {<<: *small, label: a.b, phi: 2, solver: {tolerance: 0.5}}
  - giant
"""
    (tmp_path / "c.yaml").write_text(config, encoding=encoding, newline="\r\n")
    home = os.environ | {"HOME": str(tmp_path)}
    run(tmp_path / "c.yaml", tmp_path / "out", "methods.a.b.rho=0.25", env=home)
    stored = yaml.safe_load((tmp_path / "out" / "config.yaml").read_text())
    assert stored["stop"]["rounds"] == 1000
    assert stored["data"]["train"] == str(tmp_path / "t.csv")
    assert stored["model"]["l2"] == 1 / 3
    assert stored["solver"] == {"iterations": 7, "tolerance": 1e-4}
    first = stored["methods"][0]
    assert (first["theta"], first["phi"], first["rho"]) == (1e-3, 2, 0.25)
    assert first["solver"] == {"tolerance": 0.5}


def test_a_methods_solver_wins_over_the_shared_one(tmp_path):
    own = {"name": "disco", "label": "own", "solver": {"iterations": 1}}
    config = write_config(tmp_path, methods=["disco", own], solver={"iterations": 2})
    run(config, tmp_path / "out", "stop.iterations=1")
    assert [entry["rounds"] for entry in summary(tmp_path / "out")["runs"]] == [6, 4]


def test_an_override_wins_over_a_sweep_and_a_tuning():
    paper = ROOT / "configs" / "paper"
    assert "\n28 runs" in call("run", paper / "figure1.yaml", "--dry-run")
    assert "\n7 runs" in call("run", paper / "figure1.yaml", "cluster.workers=100", "--dry-run")
    assert "\n4 runs" in call("run", paper / "figure1.yaml", "methods=[aide]", "--dry-run")
    assert "\n7 runs" in call("run", paper / "figure2.yaml", "cluster.workers=3", "--dry-run")
    assert "\n21 runs" in call("run", paper / "figure2-mnist.yaml", "--dry-run")
    assert "\n40 runs" in call("run", paper / "tuning.yaml", "methods.aide.tau=1", "--dry-run")


@pytest.mark.parametrize("name", ["demo", "paper/figure2-theta", "paper/figure3"])
def test_a_dry_run_lists_the_runs_and_writes_nothing(name, tmp_path):
    listing = call("run", ROOT / "configs" / f"{name}.yaml", "--dry-run", cwd=tmp_path)
    assert f"results/{name.split('/')[-1]}/dingo" in listing
    assert not list(tmp_path.iterdir())


def test_list_help_and_version():
    listing = call("list")
    for name in [*METHODS, "softmax", "mlp", "cnn", "torchscript", "cifar10", "emnist-digits"]:
        assert f"  {name}: " in listing
    assert "cluster.network.latency_ms" in listing
    assert "dingo run CONFIG" in call("--help")
    assert "--resume" in call("run", "--help")
    assert "LibTorch 2." in call("--version")
    assert "mean 'run'" in call("rnu", status=2)
