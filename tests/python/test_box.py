"""Bounds and the l1 term, against SciPy and scikit-learn."""

import dingo_optim as dingo
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import torch
from harness import METHODS, run, summary, write_config
from sklearn.linear_model import ElasticNet, LogisticRegression
from torch import nn

pytestmark = pytest.mark.filterwarnings("error")
BOXED = ["auto", "lbfgs", "newton", "gauss-newton"]
THOROUGH = {"lbfgs": {"line_search": "approximate-wolfe"}}


def table(seed, rows=40, features=8):
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, features)) @ (
        np.eye(features) + random.normal(size=(features,) * 2) / 3
    )
    return random, x, x[:, :3] @ random.normal(size=3) + random.normal(size=rows)


def limits(random, count):
    lower, upper = -random.uniform(0, 0.4, count), random.uniform(0, 0.4, count)
    lower[::3], upper[1::4] = -np.inf, np.inf
    return lower, upper


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", BOXED)
def test_bounded_least_squares_matches_lsq_linear_and_never_leaves_the_box(method, seed):
    random, x, y = table(seed)
    (lower, upper), w = limits(random, 8), torch.zeros(8, dtype=torch.float64)
    seen = []

    def misfit(x, y):
        seen.append(w.detach().numpy().copy())
        return x @ w - y

    given = {"method": method, "options": THOROUGH.get(method), "workers": 1 + seed % 3}
    assert not dingo.fit(w, dingo.Squares(misfit, x, y), bounds=(lower, upper), **given).failed
    theirs = scipy.optimize.lsq_linear(x, y, (lower, upper), "bvls", tol=1e-14)
    assert w.numpy() == pytest.approx(theirs.x, abs=1e-7)
    assert np.array_equal((w.numpy() == upper) * 1 - (w.numpy() == lower), theirs.active_mask)
    assert ((lower <= np.array(seen)) & (np.array(seen) <= upper)).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("method", "options"), [("lbfgs", None), ("newton", None), ("newton", {"reuse": 3})]
)
def test_a_bounded_loss_that_is_no_square_matches_l_bfgs_b(method, options, seed):
    random, x, y = table(seed)
    (lower, upper), layer = limits(random, 8), nn.Linear(8, 1, bias=False).double()
    nn.init.zeros_(layer.weight)
    bounds = {"weight": (lower, upper)}
    result = dingo.minimize(
        layer, lambda z, y: (z[:, 0] - y).div(3).cosh(), x, y, method, options, l2=0, bounds=bounds
    )
    theirs = scipy.optimize.minimize(
        lambda w: (np.cosh((x @ w - y) / 3).mean(), x.T @ np.sinh((x @ w - y) / 3) / 120),
        np.zeros(8),
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(lower, upper),
        options={"ftol": 0, "gtol": 1e-10},
    )
    assert result.weights == pytest.approx(theirs.x, abs=2e-6) and not result.failed
    for side in (lower, upper):
        assert np.array_equal(result.weights == side, theirs.x == side)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", BOXED)
def test_lasso_and_elastic_net_have_scikit_learns_zeros(method, seed):
    _, x, y = table(seed, 25, 40 if seed % 3 == 0 else 10)
    ratio, positive = (1, 0.5)[seed % 2], seed >= 4
    theirs = ElasticNet(0.2, l1_ratio=ratio, positive=positive, tol=1e-14, max_iter=10**6).fit(x, y)
    layer = nn.Linear(x.shape[1], 1).double()
    layer.weight.data.abs_()
    result = dingo.minimize(
        layer,
        nn.MSELoss(),
        x,
        y,
        method,
        THOROUGH.get(method),
        l1=0.4 * ratio,
        l2=0.4 * (1 - ratio),
        bounds={layer.weight: (0, None)} if positive else None,
        penalize_intercept=False,
    )
    assert result.weights == pytest.approx([*theirs.coef_, theirs.intercept_], abs=1e-6)
    assert np.array_equal(result.weights[:-1] == 0, theirs.coef_ == 0) and not theirs.coef_.all()


@pytest.mark.parametrize("seed", range(6))
def test_the_estimators_l1_ratio_follows_scikit_learn(seed):
    random = np.random.default_rng(seed)
    x = scipy.sparse.random_array((80, 12), density=0.3, rng=random).tocsr()
    x.indices, x.indptr = x.indices.astype(np.int32), x.indptr.astype(np.int32)
    y = np.digitize(x[:, :3].sum(1) + random.normal(0, 0.2, 80), [0.3, 0.7][: 1 + seed % 2])
    given = {"C": 0.7, "l1_ratio": (1, 0.6)[seed % 2]}
    theirs = LogisticRegression(
        **given, solver="saga", tol=1e-11, max_iter=10**5, random_state=0
    ).fit(x, y)
    ours = dingo.LogisticRegression(**given).fit(x, y)
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=1e-5)
    assert np.array_equal(ours.coef_ == 0, theirs.coef_ == 0) and theirs.coef_.any()


def test_many_sparse_features_have_liblinears_zeros():
    random = np.random.default_rng(0)
    x = scipy.sparse.random(300, 2100, 0.03, "csr", rng=random)
    y = x @ random.normal(size=2100) > 0
    given = {"C": 3, "l1_ratio": 1, "fit_intercept": False}
    theirs = LogisticRegression(**given, solver="liblinear", tol=1e-9, random_state=0).fit(x, y)
    ours = dingo.LogisticRegression(**given).fit(x, y)
    assert "scaled" in ours.result_.chosen and ours.coef_ == pytest.approx(theirs.coef_, abs=1e-5)
    assert np.array_equal(ours.coef_ == 0, theirs.coef_ == 0) and theirs.coef_.any()


@pytest.mark.parametrize("method", BOXED)
def test_a_valley_that_is_not_convex_ends_on_its_bound(method):
    w = torch.tensor([-1.2, 1.0])
    term = dingo.Whole(lambda: 100 * (w[1] - w[0] ** 2) ** 2 + (1 - w[0]) ** 2)
    result = dingo.fit(
        w, term, method=method, options=THOROUGH.get(method), bounds=(None, [0.3, None])
    )
    assert w[0] == 0.3 and w[1] == pytest.approx(0.09, abs=1e-4) and not result.failed


def test_a_start_outside_is_projected_with_a_warning():
    w = torch.tensor([-1.0, 2.0, 9.0], dtype=torch.float64)
    with pytest.warns(UserWarning, match="outside the bounds in 2 of 3"):
        result = dingo.fit(w, dingo.Whole(lambda: (w - w.log()).sum()), bounds=(0.5, 4))
    assert result.trace["objective"][0] == pytest.approx(6.5 - np.log(4))
    assert w == pytest.approx(torch.ones(3))


@pytest.mark.parametrize("method", [name for name in METHODS if name not in BOXED])
def test_any_other_method_refuses_before_the_run(method):
    with pytest.raises(dingo.InputError, match="cannot minimise an l1 term"):
        dingo.minimize(nn.Linear(2, 1), nn.MSELoss(), torch.ones(9, 2), torch.ones(9), method, l1=1)


@pytest.mark.parametrize(
    ("bounds", "fragment"),
    [
        ((1, 0), "above its upper"),
        ((np.nan, 1), "NaN"),
        ({"wieght": (0, 1)}, "did you mean 'weight'"),
        ({"bias": ([0, 0, 0], None)}, r"shape \[3\], but 'bias'"),
        ([(0, 1), (0, 2)], "not a pair for each weight"),
        (3, "must be a pair"),
        ({torch.ones(2): (0, 1)}, "not trained"),
    ],
)
def test_bad_bounds_are_named(bounds, fragment):
    with pytest.raises(dingo.InputError, match=fragment):
        dingo.minimize(
            nn.Linear(2, 1), nn.MSELoss(), torch.ones(9, 2), torch.ones(9), bounds=bounds
        )


def test_a_config_has_bounds_and_l1(tmp_path):
    _, x, y = table(0)
    np.savetxt(tmp_path / "t.csv", np.c_[x, y], delimiter=",")
    model = {"name": "least-squares", "l2": 0, "l1": 0.1, "bounds": {"weight": [0, float("inf")]}}
    config = write_config(tmp_path, data={"train": "t.csv"}, model=model, methods=BOXED, stop={})
    run(config, tmp_path / "out")
    theirs = ElasticNet(0.1, l1_ratio=1, fit_intercept=False, positive=True, tol=1e-14).fit(x, y)
    for entry in summary(tmp_path / "out")["runs"]:
        weights = np.load(tmp_path / "out" / entry["path"] / "weights.npy")
        assert weights == pytest.approx(theirs.coef_, abs=1e-6), entry
    for change, fragment in [
        ("model.bounds=[0, 1]", "has changed"),
        ("model.bounds=[0, x]", "must be a number"),
        ("methods=[dingo]", "methods.dingo: the method cannot"),
    ]:
        where = [tmp_path / "out", "--resume"] if "changed" in fragment else [tmp_path / "new"]
        assert fragment in run(config, *where, change, status=2)


def test_a_run_that_diverges_leaves_even_weights_outside_the_bounds_alone():
    w = torch.tensor([5.0, 0.5], dtype=torch.float64, requires_grad=True)
    with pytest.warns(Warning, match="outside the bounds|diverged"):
        result = dingo.fit([w], dingo.Whole(lambda: w.sum() + np.inf), bounds=(0, 1))
    assert result.reason == "diverged" and w.tolist() == [5.0, 0.5]
