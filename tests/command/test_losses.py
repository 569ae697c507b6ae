"""The built-in losses without a closed form, and offsets, against other programs."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from harness import call, run, summary, trace, write_config
from sklearn import linear_model, svm

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(120, 4))
Z = X @ [0.5, -0.3, 0, 0.2] + 0.4
OFFSET = RANDOM.normal(size=120) / 2


def fit(folder, y, model, *words, **columns):
    """The weights, with the intercepts last."""
    pd.DataFrame(X).add_prefix("x").assign(**columns, y=y).to_csv(folder / "t.csv", index=False)
    data = {"train": "t.csv", "test": "t.csv"} | {name: name for name in columns}
    config = write_config(
        folder,
        data=data,
        model={"intercept": True, "penalize_intercept": False} | model,
        methods=["subspace-newton"],
        stop={"gradient_norm": 1e-10},
    )
    run(config, folder / "out", *words)
    return np.load(folder / "out" / "subspace-newton" / "weights.npy")


def predictions(folder):
    table = call("predict", folder / "out", folder / "t.csv")
    return pd.read_csv(io.StringIO(table))["prediction"]


@pytest.mark.parametrize(
    ("name", "peer", "y"),
    [
        ("poisson", linear_model.PoissonRegressor, RANDOM.poisson(np.exp(Z))),
        ("gamma", linear_model.GammaRegressor, RANDOM.gamma(2, np.exp(Z) / 2)),
    ],
)
def test_poisson_and_gamma_match_scikit_learn(name, peer, y, tmp_path):
    weight = RANDOM.uniform(0, 2, 120)
    theirs = peer(alpha=0.05, solver="newton-cholesky", tol=1e-12).fit(X, y, weight)
    ours = fit(tmp_path, y, {"name": name, "l2": 0.05}, weight=weight)
    assert ours == pytest.approx([*theirs.coef_, theirs.intercept_], abs=1e-7)
    assert list(predictions(tmp_path)) == pytest.approx(theirs.predict(X), rel=1e-6)
    assert '"tuned"' in (tmp_path / "out" / "summary.json").read_text()


def test_huber_matches_statsmodels(tmp_path):
    y = Z + RANDOM.standard_t(2, 120)
    model = sm.RLM(y, sm.add_constant(X, prepend=False), sm.robust.norms.HuberT(0.7))
    theirs = model.fit(start_scale=1, update_scale=False, tol=1e-14, conv="coefs", maxiter=500)
    ours = fit(tmp_path, y, {"name": "huber", "delta": 0.7, "l2": 0})
    assert ours == pytest.approx(theirs.params, abs=1e-7)


@pytest.mark.parametrize("cuts", [[0.4], [0, 0.8]])
def test_the_squared_hinge_matches_scikit_learn(cuts, tmp_path):
    y = np.digitize(Z + OFFSET, cuts) * 3 - 1
    theirs = svm.LinearSVC(C=0.5, tol=1e-13, max_iter=10**5).fit(X, y)
    ours = fit(tmp_path, y, {"name": "squared-hinge", "l2": 1 / 60, "penalize_intercept": True})
    assert ours == pytest.approx([*theirs.coef_.flat, *theirs.intercept_], abs=1e-6)
    assert list(predictions(tmp_path)) == list(theirs.predict(X))
    last = trace(tmp_path / "out" / "subspace-newton")[-1]
    assert float(last["test_accuracy"]) == pytest.approx(theirs.score(X, y))


@pytest.mark.parametrize("path", ["auto", "tensor", "autograd"])
@pytest.mark.parametrize("name", ["poisson", "logistic"])
def test_an_offset_matches_statsmodels(name, path, tmp_path):
    y = np.random.default_rng(1).poisson(np.exp(Z + OFFSET))
    y, family = (y, sm.families.Poisson()) if name == "poisson" else (y > 1, sm.families.Binomial())
    theirs = sm.GLM(y * 1, sm.add_constant(X, prepend=False), family, OFFSET).fit(tol=1e-13)
    ours = fit(tmp_path, y * 1, {"name": name, "l2": 0, "derivatives": path}, offset=OFFSET)
    assert ours == pytest.approx(theirs.params, abs=1e-7)
    expected = theirs.fittedvalues if name == "poisson" else theirs.fittedvalues > 0.5
    assert list(predictions(tmp_path)) == pytest.approx(list(expected * 1), rel=1e-6)
    if name == "logistic":
        accuracy = summary(tmp_path / "out")["runs"][0]["test_accuracy"]
        assert accuracy == pytest.approx(np.mean(expected == y))


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ("poisson", {}, "t.csv:4: the label is -1, but the model's loss needs labels that are at"),
        ("gamma", {}, "t.csv:3: the label is 0"),
        ("softmax", {"offset": "o"}, "the logit of every class"),
    ],
)
def test_what_a_loss_cannot_take_is_refused_with_its_place(model, data, message, tmp_path):
    (tmp_path / "t.csv").write_text("x,o,y\n1,0,2\n2,1,0\n3,0,-1\n4,1,2\n5,0,2\n")
    config = write_config(tmp_path, data={"train": "t.csv"} | data, model=model)
    assert message in run(config, tmp_path / "out", status=2)
