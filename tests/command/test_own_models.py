"""Users' models and data, held against PyTorch and scikit-learn."""

import runpy
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import torch
from harness import BUILD, ROOT, assert_same_results, call, run, summary, trace, write_config
from sklearn.datasets import load_breast_cancer, load_svmlight_file
from sklearn.linear_model import LogisticRegression

EXAMPLES = ROOT / "examples"
HEART_SCALE = Path("/usr/share/doc/liblinear-tools/examples/heart_scale")


def assert_reaches_the_optimum(x, y, data, folder):
    fit = LogisticRegression(fit_intercept=False, solver="newton-cholesky", tol=1e-12).fit(x, y)
    w = fit.coef_[0]
    optimum = np.logaddexp(0, np.where(y > 0, -1, 1) * (x @ w)).mean() + w @ w / (2 * len(y))
    config = write_config(folder, data=data, model="logistic", stop={"rounds": 2000})
    run(config, folder / "out", "cluster.workers=2")
    assert summary(folder / "out")["runs"][0]["objective"] == pytest.approx(optimum, abs=1e-9)
    assert np.load(folder / "out" / "dingo" / "weights.npy") == pytest.approx(w, abs=1e-4)


@pytest.mark.skipif(not HEART_SCALE.exists(), reason="needs liblinear-tools' heart_scale")
def test_logistic_regression_on_heart_scale(tmp_path):
    data = {"format": "libsvm", "train": str(HEART_SCALE)}
    assert_reaches_the_optimum(*load_svmlight_file(HEART_SCALE), data, tmp_path)


@pytest.mark.parametrize("standardize", [False, True])
def test_logistic_regression_on_the_breast_cancer_table(standardize, tmp_path):
    x, y = load_breast_cancer(return_X_y=True)
    table = files("sklearn.datasets.data") / "breast_cancer.csv"
    data = {"train": str(table), "standardize": standardize}
    assert_reaches_the_optimum((x - x.mean(0)) / x.std(0) if standardize else x, y, data, tmp_path)


def test_numpys_own_files_give_one_result(tmp_path):
    table = np.random.default_rng(0).integers(0, 3, size=(40, 5))
    forms = [table.astype(kind) for kind in ("<f8", ">f4", "f2", "u1", ">i2", "<i8")]
    forms.append(np.asfortranarray(table))
    for number, form in enumerate(forms):
        np.save(tmp_path / f"{number}.npy", form)
    np.savetxt(tmp_path / "t.csv.gz", table, header="a b c d y")
    names = [f"{number}.npy" for number in range(len(forms))] + ["t.csv.gz"]
    run(write_config(tmp_path, data={}, sweep={"data.train": names}), tmp_path / "out")
    assert len({entry["objective"] for entry in summary(tmp_path / "out")["runs"]}) == 1


def test_the_torchscript_example_trains_and_its_weights_load_back(tmp_path):
    example = runpy.run_path(str(EXAMPLES / "torchscript" / "network.py"))
    network = example["make_network"]()
    torch.jit.script(network).save(tmp_path / "network.pt")
    x, y = torch.rand(60, 1, 28, 28, dtype=torch.float64), torch.arange(60) % 10
    np.save(tmp_path / "x.npy", x)
    np.save(tmp_path / "y.npy", y)
    config = tmp_path / "config.yaml"
    config.write_text((EXAMPLES / "torchscript" / "config.yaml").read_text())
    small = ["data={train: x.npy, train_labels: y.npy}", "dtype=float64", "stop.iterations=2"]
    small.append("solver.iterations=5")
    assert "FAILED" not in call("check", config, *small, cwd=tmp_path)
    run(config, "one", *small, cwd=tmp_path)
    run(config, "two", *small, "--nproc", 2, "device=cpu", cwd=tmp_path)
    assert_same_results(tmp_path / "two", tmp_path / "one", 1e-6)

    weights = tmp_path / "one" / "subspace-newton" / "weights.npy"
    example["load_weights"](network.double(), weights)
    loss = torch.nn.functional.cross_entropy(network(x), y).item()
    first, *_, last = (
        float(row["objective"]) for row in trace(tmp_path / "one" / "subspace-newton")
    )
    assert last == pytest.approx(loss + 1e-4 / 2 * np.sum(np.load(weights) ** 2), rel=1e-10)
    assert last < first

    run(config, "again", *small, f"model.init={weights}", "stop.iterations=0", cwd=tmp_path)
    assert float(trace(tmp_path / "again" / "subspace-newton")[0]["objective"]) == pytest.approx(
        last
    )
    assert "60 numbers" in run(config, "bad", *small, "model.init=y.npy", cwd=tmp_path, status=2)


class Squares(torch.nn.Module):
    """Returns its own loss. With `hide`, autograd sees only half of the gradient."""

    def __init__(self, hide):
        super().__init__()
        self.hide = hide
        self.weight = torch.nn.Parameter(torch.zeros(6))

    def forward(self, x, y):
        error = x @ self.weight - y
        return error * (error.detach() if self.hide else error) / 2


def own_loss(folder, hide):
    torch.jit.script(Squares(hide)).save(folder / "squares.pt")
    model = {"name": "torchscript", "path": "squares.pt", "loss": "own", "targets": "numbers"}
    return write_config(folder, model=model)


def test_a_module_with_its_own_loss_equals_the_built_in_model(tmp_path):
    config = own_loss(tmp_path, hide=False)
    run(config, tmp_path / "own", "stop.iterations=1")
    run(config, tmp_path / "built-in", "stop.iterations=1", "model=least-squares")
    assert_same_results(tmp_path / "own", tmp_path / "built-in", 1e-8)


def test_check_fails_a_wrong_model_and_says_why(tmp_path):
    printed = call("check", own_loss(tmp_path, hide=True), status=1)
    assert "FAILED" in printed and "weight" in printed


def test_a_state_dict_in_place_of_torchscript_is_explained(tmp_path):
    config = own_loss(tmp_path, hide=False)
    torch.save(Squares(False).state_dict(), tmp_path / "squares.pt")
    assert "torch.jit.script" in run(config, tmp_path / "out", status=2)


def first_row(folder, module, x, y, loss, *words):
    """The start of a run on a scripted module, without its L2 term, and what the run printed."""
    np.save(folder / "x.npy", x)
    np.save(folder / "y.npy", y)
    torch.jit.script(module).save(folder / "m.pt")
    data = {"train": "x.npy", "train_labels": "y.npy", "test": "x.npy", "test_labels": "y.npy"}
    model = {"name": "torchscript", "path": "m.pt", "loss": loss, "l2": 0}
    config = write_config(folder, data=data, model=model, stop={"iterations": 1})
    printed = run(config, folder / "out", "--force", *words)
    return trace(folder / "out" / "dingo")[0], printed


def test_a_pretrained_classifier_keeps_the_numbers_of_its_classes(tmp_path):
    y = torch.tensor([3, 8] * 6)
    x, module = torch.eye(10)[y], torch.nn.Linear(10, 10, bias=False)
    module.weight.data = 3 * torch.eye(10)
    row, printed = first_row(tmp_path, module, x, y, "cross-entropy")
    assert float(row["objective"]) == pytest.approx(np.log1p(9 * np.exp(-3)))
    assert float(row["test_accuracy"]) == 1
    assert "10 outputs" in printed
    row, _ = first_row(tmp_path, module, x, y, "cross-entropy", "model.labels=sorted")
    assert float(row["test_accuracy"]) == 0


def test_a_module_may_have_several_outputs(tmp_path):
    x, y, module = torch.randn(12, 4), torch.randn(12, 2), torch.nn.Linear(4, 2)
    loss = torch.nn.functional.mse_loss(module(x), y).item()
    assert float(first_row(tmp_path, module, x, y, "mse")[0]["objective"]) == pytest.approx(loss)


def test_integer_arrays_reach_an_embedding_as_integers(tmp_path):
    x, y = torch.randint(300, (12, 2)), torch.arange(12) % 4
    module = torch.nn.Sequential(torch.nn.Embedding(300, 2), torch.nn.Flatten())
    loss = torch.nn.functional.cross_entropy(module(x), y).item()
    row, _ = first_row(tmp_path, module, x, y, "cross-entropy")
    assert float(row["objective"]) == pytest.approx(loss)


def test_the_plugin_example_adds_a_model_and_a_method(tmp_path):
    config = EXAMPLES / "plugin" / "config.yaml"
    plugin = f"plugins=[{BUILD / 'lib' / 'libexample_plugin.so'}]"
    assert "FAILED" not in call("check", config, plugin)
    run(config, tmp_path, plugin)
    newton, heavy_ball = summary(tmp_path)["runs"]
    assert newton["reason"] == heavy_ball["reason"] == "gradient_norm"
    assert newton["objective"] == pytest.approx(heavy_ball["objective"], rel=1e-12)
    assert "model.delta is 0" in run(config, tmp_path, plugin, "model.delta=0", status=2)


def test_the_library_example_converges():
    assert "the gradient norm reached" in call(command=BUILD / "bin" / "example_fit")
