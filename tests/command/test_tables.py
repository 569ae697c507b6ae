"""Tables as people have them, held against scikit-learn, and runs applied to new rows."""

import csv
import json
import shutil

import numpy as np
import pytest
from harness import ROOT, call, ridge_optimum, run, summary, write_config
from sklearn.linear_model import LogisticRegression, Ridge


def solve(folder, data, model, *words, **options):
    config = write_config(folder, data=data, model=model, methods=["subspace-newton"], stop={})
    printed = run(config, folder / "out", "--force", *words, **options)
    return printed if "status" in options else np.load(folder / "out/subspace-newton/weights.npy")


def predict(*words):
    lines = call("predict", *words).splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("warning")))


def save(path, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", fmt="%.17g")


@pytest.mark.parametrize("path", ["auto", "tensor", "autograd"])
def test_weights_outputs_and_a_free_intercept_give_scikit_learns_ridge(path, tmp_path):
    random = np.random.default_rng(0)
    x, weights = random.normal(size=(60, 50)), random.integers(0, 4, 60)
    y = x[:, :2] * 3 + 10 + random.normal(size=(60, 2))
    save(tmp_path / "t.csv", y[:, 0], weights, x, y[:, 1])
    model = {"name": "least-squares", "intercept": True, "penalize_intercept": False, "l2": 0.5}
    data = {"train": "t.csv", "label": [1, 53], "weight": 2}
    w = solve(tmp_path, data, model | {"derivatives": path}, "--nproc", 2)
    fit = Ridge(alpha=0.5 * weights.sum()).fit(x, y, weights)
    assert w == pytest.approx(np.r_[fit.coef_.ravel(), fit.intercept_], abs=1e-6)
    save(tmp_path / "new.csv", weights, x)
    rows = predict(tmp_path / "out", tmp_path / "new.csv")
    assert [float(row["prediction_1"]) for row in rows] == pytest.approx(fit.predict(x)[:, 1])


def test_times_are_standardised_before_they_are_rounded(tmp_path):
    t = 1_700_000_000 + np.arange(80)
    y = (np.arange(80) - 39.5) / 2 + np.random.default_rng(1).normal(size=80)
    save(tmp_path / "t.csv", t, y)
    solve(tmp_path, {"train": "t.csv", "standardize": True}, "least-squares", "dtype=float32")
    optimum = ridge_optimum(((t - t.mean()) / t.std())[:, None], y)
    assert summary(tmp_path / "out")["runs"][0]["objective"] == pytest.approx(optimum, rel=1e-6)


def test_a_header_of_wavelengths_is_no_row(tmp_path):
    x = np.random.default_rng(1).normal(size=(30, 3))
    lines = [f"{a:.3f},{b:.3f},{c:.3f},{'xyz'[k % 3]}\n" for k, (a, b, c) in enumerate(x)]
    (tmp_path / "t.csv").write_text("400,410,420,kind\n" + "".join(lines))
    assert len(solve(tmp_path, {"train": "t.csv"}, {"name": "softmax", "all_classes": True})) == 9
    assert summary(tmp_path / "out")["data"]["rows"] == 30


def test_measurements_are_not_taken_for_classes_without_a_word(tmp_path):
    x = np.random.default_rng(0).normal(size=(40, 3))
    save(tmp_path / "t.csv", x, x[:, 0] + 1)
    assert "least-squares" in solve(tmp_path, {"train": "t.csv"}, "softmax", status=2)
    for labels, fragment in [
        (np.arange(40), "measurements"),
        (np.r_[7, np.arange(39) % 2], "row 1"),
    ]:
        save(tmp_path / "t.csv", x, labels)
        assert fragment in solve(tmp_path, {"train": "t.csv"}, "softmax", status=0)


def test_a_test_files_fault_names_that_file(tmp_path):
    save(tmp_path / "a.csv", np.arange(8), np.arange(8) % 2)
    save(tmp_path / "b.csv", [1, 2], [0, 5])
    printed = solve(tmp_path, {"train": "a.csv", "test": "b.csv"}, "logistic", status=2)
    assert "b.csv: test row 2 has the label 5" in printed


def test_the_saved_encoding_is_scikit_learns_and_predicts_without_the_training_file(tmp_path):
    random = np.random.default_rng(0)
    mass, isle = random.normal(4000, 500, 100), random.choice(["north", "south, far"], 100)
    heavy = mass + 300 * (isle == "north") + random.normal(0, 300, 100) > 4100
    kind = np.where(heavy, "=big", "small")
    mass[::10] = np.nan

    def write(name, **columns):
        with (tmp_path / name).open("w") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])

    write("t.csv", kind=kind, id=[f"p{k}" for k in range(100)], isle=isle, mass=mass)
    write("new.csv", mass=mass, isle=isle)
    data = {"train": "t.csv", "label": "kind", "drop": "id", "categorical": ["isle"]}
    data |= {"missing": "mean", "standardize": True, "test_fraction": 0.2}
    model = {"name": "logistic", "intercept": True, "penalize_intercept": False}
    solve(tmp_path, data, model)
    (tmp_path / "t.csv").unlink()

    saved = json.loads((tmp_path / "out" / "encoding.json").read_text())
    assert saved["features"] == ["isle=north", "isle=south, far", "mass"]
    assert saved["classes"] == ["=big", "small"]
    train = np.setdiff1d(np.arange(100), saved["held_out_rows"])
    assert len(train) == 80
    x = np.c_[isle == "north", isle != "north", np.nan_to_num(mass, nan=np.nanmean(mass[train]))]
    assert saved["mean"] == pytest.approx(x[train].mean(0))
    assert saved["deviation"] == pytest.approx(x[train].std(0))
    x = (x - saved["mean"]) / saved["deviation"]
    fit = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(x[train], kind[train])
    rows = predict(tmp_path / "out" / "subspace-newton", tmp_path / "new.csv", "--logits")
    assert [float(row["logit"]) for row in rows] == pytest.approx(
        fit.decision_function(x), abs=1e-5
    )
    assert [row["prediction"] for row in rows] == [k.replace("=", "'=") for k in fit.predict(x)]

    write("bad.csv", mass=mass, island=isle)
    assert "'isle'" in call("predict", tmp_path / "out", tmp_path / "bad.csv", status=2)


@pytest.mark.parametrize("missing", ["mean", "drop"])
def test_each_new_row_gets_a_line_even_if_it_is_empty(missing, tmp_path):
    a, b = np.arange(12), np.arange(12) % 3
    save(tmp_path / "t.csv", a, b, 2 * a + b)
    solve(tmp_path, {"train": "t.csv", "missing": missing}, {"name": "least-squares", "l2": 0})
    (tmp_path / "new.csv").write_text("a,b\n1,2\n,\n9,1\n,\n")
    rows = predict(tmp_path / "out", tmp_path / "new.csv")
    gap = 12 if missing == "mean" else np.nan
    assert [row["row"] for row in rows] == ["0", "1", "2", "3"]
    assert [float(row["prediction"]) for row in rows] == pytest.approx(
        [4, gap, 19, gap], abs=1e-5, nan_ok=True
    )


@pytest.mark.parametrize("markers", [[], [""], ["-999"]])
def test_a_run_keeps_its_missing_markers_for_new_rows(markers, tmp_path):
    (tmp_path / "t.csv").write_text("land,y\n" + "NA,9\nZA,1\n" * 6)
    data = {"train": "t.csv", "categorical": "land", "missing_markers": markers}
    solve(tmp_path, data, {"name": "least-squares", "l2": 0})
    rows = predict(tmp_path / "out", tmp_path / "t.csv")
    assert [float(row["prediction"]) for row in rows] == pytest.approx([9, 1] * 6, abs=1e-5)


def test_a_declared_category_is_a_value_in_new_rows_of_another_format(tmp_path):
    head = "@attribute land {NA,'?'}\n@attribute y real\n@data\n"
    (tmp_path / "t.arff").write_text(head + "NA,9\n'?',1\n" * 6)
    solve(tmp_path, {"train": "t.arff"}, {"name": "least-squares", "l2": 0})
    (tmp_path / "new.csv").write_text('land\nNA\n"?"\n')
    rows = predict(tmp_path / "out", tmp_path / "new.csv")
    assert [float(row["prediction"]) for row in rows] == pytest.approx([9, 1], abs=1e-5)


def test_a_sparse_run_predicts_rows_with_unknown_features(tmp_path):
    (tmp_path / "t.svm").write_text("3 1:1\n5 20:1\n9 40:1\n" * 3)
    (tmp_path / "new.svm").write_text("0 40:1 77:5\n0 1:2\n")
    solve(tmp_path, {"train": "t.svm"}, {"name": "softmax", "intercept": True})
    assert [row["prediction"] for row in predict(tmp_path / "out", tmp_path / "new.svm")] == [
        "9",
        "3",
    ]


def test_results_of_format_1_predict(tmp_path):
    out = shutil.copytree(ROOT / "tests" / "formats" / "1", tmp_path / "out")
    x = np.random.default_rng(0).normal(size=(9, 3))
    np.save(tmp_path / "x.npy", x)
    assert "several runs" in call("predict", out, tmp_path / "x.npy", status=2)
    logits = np.c_[x @ np.load(out / "giant" / "weights.npy").reshape(2, 3).T, np.zeros(9)]
    rows = predict(out / "giant", tmp_path / "x.npy")
    assert [int(row["prediction"]) for row in rows] == list(logits.argmax(1))


@pytest.mark.parametrize("name", ["1-sparse", "1-standardized"])
def test_format_1_resumes_although_its_data_is_now_held_in_another_way(name, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "formats" / name, tmp_path / name)
    run(folder / "experiment.yaml", folder / "out", "--resume", "stop.iterations=3")
    run(folder / "experiment.yaml", folder / "out", "--resume", "stop.iterations=4")
    assert summary(folder / "out")["runs"][0]["iterations"] == 4
