"""Users' data and C++ models, held against scikit-learn."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from harness import BUILD, FLOAT32, ROOT, assert_same_results, call, run, summary, write_config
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


def test_the_plugin_example_adds_a_model_and_a_method(tmp_path):
    config = EXAMPLES / "plugin" / "config.yaml"
    plugin = f"plugins=[{BUILD / 'lib' / 'libexample_plugin.so'}]"
    assert "FAILED" not in call("check", config, plugin)
    run(config, tmp_path, plugin)
    newton, heavy_ball, top_k = summary(tmp_path)["runs"]
    assert newton["reason"] == heavy_ball["reason"] == "gradient_norm"
    assert newton["objective"] == pytest.approx(heavy_ball["objective"], rel=1e-12)
    assert top_k["objective"] == pytest.approx(newton["objective"], rel=1e-3)
    assert "model.delta is 0" in run(config, tmp_path, plugin, "model.delta=0", status=2)


def test_the_library_example_converges():
    assert "the gradient norm reached" in call(command=BUILD / "bin" / "example_fit")


def test_convolutions_side_by_side_give_the_trace_of_one_thread(tmp_path):
    """In float32, and on enough rows, they go through oneDNN, which has threads of its own."""
    random = np.random.default_rng(0)
    np.savez(tmp_path / "t.npz", X=random.random((1000, 1, 28, 28)), y=np.arange(1000) % 3)
    model = {"name": "cnn", "channels": [8, 16]}
    config = write_config(tmp_path, dtype="float32", data={"train": "t.npz"}, model=model)
    for threads in (1, 2):
        words = ["cluster.workers=2", "stop.iterations=1", "solver.iterations=4"]
        run(config, tmp_path / str(threads), f"threads={threads}", *words)
    assert_same_results(tmp_path / "2", tmp_path / "1", FLOAT32)
