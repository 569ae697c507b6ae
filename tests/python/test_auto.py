"""The methods newton and auto, standard errors, and how a run says that it ended."""

import copy
import pickle

import dingo_optim as dingo
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import statsmodels.api as sm
import torch
import zoo
from harness import assert_same_results, run, summary, write_config
from sklearn.linear_model import LogisticRegression
from torch import nn
from torch.nn import functional

pytestmark = pytest.mark.filterwarnings("error")
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(150, 3)) * [1, 10, 0.1]
Z = X @ [0.5, -0.05, 2] + 0.3
DESIGN = sm.add_constant(X, prepend=False)


@pytest.mark.parametrize("path", ["auto", "tensor", "autograd"])
@pytest.mark.parametrize(
    ("loss", "peer", "y"),
    [
        (nn.BCEWithLogitsLoss(), sm.Logit, 1.0 * (Z + RANDOM.logistic(size=150) > 0)),
        (nn.PoissonNLLLoss(), sm.Poisson, 1.0 * RANDOM.poisson(np.exp(Z))),
        (nn.MSELoss(), sm.OLS, Z + RANDOM.normal(size=150)),
        (lambda z, y: 3 * (z.flatten() - y) ** 2, sm.OLS, Z + RANDOM.normal(size=150)),
    ],
)
def test_standard_errors_match_statsmodels(loss, peer, y, path):
    theirs = peer(y, DESIGN).fit(disp=0)
    ours = dingo.minimize(nn.Linear(3, 1).double(), loss, X, y, "newton", l2=0, derivatives=path)
    assert ours.weights == pytest.approx(theirs.params, rel=1e-6)
    assert ours.standard_errors() == pytest.approx(theirs.bse, rel=1e-6)
    assert ours.rounds <= 24


@pytest.mark.parametrize(("name", "peer"), [("logistic", sm.Logit), ("poisson", sm.Poisson)])
def test_a_config_saves_standard_errors(name, peer, tmp_path):
    y = np.random.default_rng(1).poisson(np.exp(Z)).clip(0, 1 if name == "logistic" else None)
    np.save(tmp_path / "t.npy", np.c_[X, y])
    model = {"name": name, "intercept": True, "l2": 0}
    config = write_config(
        tmp_path, data={"train": "t.npy"}, model=model, methods=["newton", "giant"], stop={}
    )
    run(config, tmp_path / "out", "--nproc", 2)
    results = dingo.load(tmp_path / "out")
    theirs = peer(y, DESIGN).fit(disp=0)
    assert results["newton"].standard_errors() == pytest.approx(theirs.bse, rel=1e-6)
    with pytest.raises(dingo.InputError, match="standard_errors: true"):
        results["giant"].standard_errors()


class Decay(nn.Module):
    def __init__(self):
        super().__init__()
        self.p = nn.Parameter(torch.tensor([3.0, 1], dtype=torch.float64))

    def forward(self, t):
        return self.p[0] * torch.exp(-self.p[1] * t)


def test_a_curves_standard_errors_match_scipy():
    t = np.linspace(0, 5, 40)
    y = 5 * np.exp(-0.4 * t) + RANDOM.normal(0, 0.3, 40)
    theirs, covariance = scipy.optimize.curve_fit(lambda t, a, b: a * np.exp(-b * t), t, y)
    ours = dingo.minimize(Decay(), nn.MSELoss(), t, y, l2=0)
    assert ours.weights == pytest.approx(theirs, rel=1e-5)
    assert ours.standard_errors() == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


def test_standard_errors_say_when_they_mean_nothing():
    def fit(x, **options):
        return dingo.minimize(nn.Linear(x.shape[1], 1).double(), nn.MSELoss(), x, y, **options)

    y = Z + np.cos(np.arange(150))
    with pytest.warns(UserWarning, match="l2 term"):
        fit(X, l2=0.1).standard_errors()
    with pytest.warns(UserWarning, match="singular"):
        assert np.isnan(fit(X[:, [0, 0, 1]], l2=0).standard_errors()).all()
    with pytest.warns(UserWarning, match="from a minimum"):
        fit(X, l2=0, stop={"iterations": 0}).standard_errors()
    result = fit(X, l2=0)
    with pytest.raises(dingo.InputError, match="pickled"):
        pickle.loads(pickle.dumps(result)).standard_errors()
    y += X[:, 0]
    with pytest.raises(dingo.InputError, match="changed since the run"):
        result.standard_errors()


def test_newton_leaves_a_saddle_and_counts_its_triangles():
    class Saddle(nn.Module):
        def __init__(self):
            super().__init__()
            self.p = nn.Parameter(torch.tensor([1.0, 0, 0], dtype=torch.float64))

        def forward(self, x):
            return (self.p[0] ** 2 + (self.p[1] ** 2 - 1) ** 2 + 0 * self.p[2]).expand(len(x))

    with pytest.warns(UserWarning, match="no effect.*number 2"):
        result = dingo.minimize(Saddle(), lambda f, _: f, X, None, "newton", workers=5, l2=0)
    assert np.abs(result.weights) == pytest.approx([0, 1, 0], abs=1e-7)
    assert result.trace["bytes"][-1] == result.rounds // 2 * 5 * 8 * (3 + 1 + 3 + 6)


def test_a_hessian_that_will_not_fit_is_refused_with_its_size():
    x = scipy.sparse.eye_array(4, 10**6).tocsr()
    with pytest.raises(dingo.InputError, match="Hessian of 1000001 weights takes 8 TB"):
        dingo.minimize(nn.Linear(10**6, 1), nn.MSELoss(), x, np.arange(4.0), "newton")


@pytest.mark.parametrize(
    ("rows", "features", "classes", "sparse", "chosen"),
    [
        (200, 8, 2, False, "newton"),
        (900, 40, 4, False, "newton, reusing its Hessians"),
        (900, 60, 3, True, "newton, reusing its Hessians"),
        (5000, 250, 10, False, "lbfgs, preconditioned by a sample of the rows"),
        (400, 3000, 3, True, "lbfgs, preconditioned by Newton-CG"),
    ],
)
@pytest.mark.parametrize("scale", [1, 100])
def test_auto_chooses_by_shape_and_reaches_scikit_learns_minimum(
    rows, features, classes, sparse, chosen, scale
):
    random = np.random.default_rng(rows)
    x = random.uniform(0, scale, (rows, features)) * (random.random((rows, features)) < 0.1)
    x, y = scipy.sparse.csr_array(x) if sparse else x, random.integers(0, classes, rows)
    ours = dingo.LogisticRegression(C=scale**-2).fit(x, y)
    theirs = LogisticRegression(C=scale**-2, solver="newton-cg", tol=1e-11).fit(x, y)
    assert ours.result_.chosen == chosen
    assert ours.predict_proba(x) == pytest.approx(theirs.predict_proba(x), abs=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        {"workers": 8},
        {"stop": {"rounds": 40}},
        {"stop": {"iterations": 5}},
        {"options": {"memory": 5}},
    ],
)
def test_a_call_that_counts_rounds_keeps_subspace_newton(given):
    start, loss, y = zoo.twin(3, 2).double(), nn.CrossEntropyLoss(), Z > 0
    given = {"callback": lambda row: row["iteration"] == 4} | given
    named = dingo.minimize(copy.deepcopy(start), loss, X, y, "subspace-newton", **given)
    assert np.array_equal(dingo.minimize(start, loss, X, y, **given).weights, named.weights)


def test_auto_goes_on_beyond_500_rounds_and_leaves_the_rows_alone():
    x = torch.randn(300, 12)
    before, y = x.clone(), (x[:, 0] * x[:, 1] > 0).long()
    module = nn.Sequential(nn.Linear(12, 12), nn.Tanh(), nn.Linear(12, 2)).double()
    result = dingo.minimize(module, nn.CrossEntropyLoss(), x, y, l2=1e-4)
    assert (result.method, result.chosen, result.reason) == ("auto", "lbfgs", "gradient_norm")
    assert result.rounds > 500 and "auto (lbfgs)" in repr(result) and x.equal(before)


def test_a_config_says_what_auto_chose_and_a_resumed_run_keeps_it(tmp_path):
    model = {"name": "mlp", "hidden": 8}
    config = write_config(tmp_path, model=model, methods=["auto"], cluster={}, stop={})
    whole = run(config, tmp_path / "whole", "stop.gradient_norm=1e-4")
    assert "auto chose lbfgs" in whole
    run(config, tmp_path / "out", "stop.gradient_norm=1e-2")
    run(config, tmp_path / "out", "stop={gradient_norm: 1e-4, rounds: 100000}", "--resume")
    assert_same_results(tmp_path / "out", tmp_path / "whole")
    assert "auto chose subspace-newton" in run(config, tmp_path / "rounds", "stop.rounds=8")
    run(config, tmp_path / "far", "cluster.network={latency_ms: 100}", "stop.gradient_norm=1e-2")
    assert "newton" in summary(tmp_path / "far")["runs"][0]["chosen"]


@pytest.mark.parametrize("method", ["subspace-newton", None])
@pytest.mark.parametrize("path", ["auto", "autograd"])
def test_a_flat_direction_does_not_hide_a_minimum(method, path):
    for seed in range(12):
        torch.manual_seed(seed)
        x = torch.randn(200, 3)
        y = (x[:, 0] + torch.randn(200) > 0).long()
        result = dingo.minimize(
            nn.Linear(3, 2),
            lambda z, y: functional.cross_entropy(z, y),
            x,
            y,
            method,
            l2=0,
            derivatives=path,
        )
        least = -sm.Logit(y.numpy(), sm.add_constant(x.double().numpy())).fit(disp=0).llf / 200
        assert result.objective == pytest.approx(least, abs=1e-6)
        assert result.reason in ("precision", "gradient_norm")


def polynomial(degree, t):
    """Its powers, and labels whose residuals at the least squares are known."""
    x = t[:, None] ** np.arange(1, degree + 1)
    basis = np.linalg.qr(
        np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, len(t)), degree + 1)
    )[0]
    return x, basis[:, :-1].sum(1) + 1e-3 * basis[:, -1], 1e-6 / len(t)


def test_widely_scaled_features_are_solved_by_auto_and_named_by_a_spent_budget():
    x, y, least = polynomial(2, np.linspace(1e5, 3e6, 24))
    layer = nn.Linear(2, 1).double()
    short = dingo.minimize(layer, nn.MSELoss(), x, y, "lbfgs", l2=0, stop={"iterations": 2})
    assert short.reason == "iterations" and "standardize" in short.message
    assert dingo.minimize(layer, nn.MSELoss(), x, y, l2=0).objective == pytest.approx(least)


def test_newton_says_that_it_could_not_solve_a_polynomial_of_high_degree():
    x, y, least = polynomial(10, np.linspace(3, 9, 80))
    with pytest.warns(RuntimeWarning, match="no minimum"):
        result = dingo.minimize(nn.Linear(10, 1).double(), nn.MSELoss(), x, y, "newton", l2=0)
    assert result.failed and result.objective > least * (1 + 1e-4)
