"""Standard errors equal other programs' for each meaning that an objective can have."""

import gc
import weakref

import dingo_optim as dingo
import numpy as np
import pytest
import statsmodels.api as sm
import torch
from harness import run, write_config
from scipy.optimize import curve_fit
from torch import nn

pytestmark = pytest.mark.filterwarnings("error")
RANDOM = np.random.default_rng(3)
X = RANDOM.normal(size=(160, 2))
DESIGN = sm.add_constant(X, prepend=False)
Y = DESIGN @ [1, -2, 0.5] + 0.2 * RANDOM.normal(size=160)
LABELS = 1.0 * (X[:, 0] + RANDOM.logistic(size=160) > 0)
COUNTS = RANDOM.integers(1, 6, 160)
BCE, MSE = nn.BCEWithLogitsLoss(), nn.MSELoss()


def line(loss, y, x=X, outputs=1, **more):
    return dingo.minimize(nn.Linear(x.shape[1], outputs).double(), loss, x, y, l2=0, **more)


@pytest.mark.parametrize("derivatives", ["auto", "autograd"])
@pytest.mark.parametrize(("loss", "y"), [(MSE, Y), (BCE, LABELS)])
def test_rows_without_weight_do_not_count(loss, y, derivatives):
    weighted = line(loss, y, weights=0.3 * (np.arange(160) < 60), derivatives=derivatives)
    for kind in ("auto", "sandwich"):
        assert weighted.covariance(kind) == pytest.approx(
            line(loss, y[:60], X[:60]).covariance(kind), rel=1e-5
        )


def test_neither_do_ignored_targets_nor_held_out_terms():
    class AgainstZero(nn.Linear):
        def forward(self, x):
            return nn.functional.pad(super().forward(x), (1, 0))

    y = np.where(np.arange(160) < 60, LABELS, -100).astype(int)
    ours = dingo.minimize(AgainstZero(2, 1).double(), nn.CrossEntropyLoss(), X, y, l2=0)
    assert ours.standard_errors() == pytest.approx(
        sm.Logit(LABELS[:60], DESIGN[:60]).fit(disp=0).bse, rel=1e-5
    )
    p = torch.zeros(3).double()
    terms = [
        dingo.Squares(lambda x, y: x @ p - y, DESIGN[rows], Y[rows], weight=weight)
        for rows, weight in ((slice(60), 1), (slice(60, None), 0))
    ]
    assert dingo.fit(p, *terms).standard_errors() == pytest.approx(
        sm.OLS(Y[:60], DESIGN[:60]).fit().bse
    )


@pytest.mark.parametrize("kind", ["auto", "sandwich"])
@pytest.mark.parametrize(("loss", "y"), [(MSE, Y), (BCE, LABELS)])
def test_counts_are_repeated_rows(loss, y, kind):
    repeated = line(loss, y.repeat(COUNTS), X.repeat(COUNTS, 0))._errors({"kind": kind})
    counted = line(loss, y, weights=COUNTS)
    assert counted._errors({"kind": kind, "counts": "true"}).errors == pytest.approx(
        repeated.errors, rel=1e-5
    )
    with pytest.warns(UserWarning, match="whole numbers|sandwich") as said:
        counted.standard_errors(kind)
    assert "option counts" in str(said[0].message)


def test_the_sandwich_is_hc1():
    y = Y + X[:, 0] ** 2 * RANDOM.normal(size=160)
    theirs = sm.OLS(y, DESIGN).fit(cov_type="HC1").cov_params()
    for loss in (MSE, lambda o, y: (o[:, 0] - y).square().mean(), nn.MSELoss(reduction="sum")):
        assert line(loss, y).covariance("sandwich") == pytest.approx(theirs, rel=1e-5)
    robust = line(nn.HuberLoss(delta=100), y).uncertainty()
    assert robust.kind == "sandwich" and robust.covariance == pytest.approx(theirs, rel=1e-5)


def test_known_sigmas_are_curve_fits_absolute_ones():
    t, sigmas = np.linspace(0, 4, 50), RANDOM.uniform(0.05, 0.2, 50)
    y = 3 * np.exp(-t) + sigmas * RANDOM.normal(size=50)
    _, theirs = curve_fit(
        lambda t, a, b: a * np.exp(-b * t), t, y, sigma=sigmas, absolute_sigma=True
    )
    p = torch.ones(2).double()
    result = dingo.fit(
        p, dingo.Squares(lambda t, y, s: (p[0] * (-p[1] * t).exp() - y) / s, t, y, sigmas)
    )
    assert result.covariance(sigma=1) == pytest.approx(theirs, rel=1e-4)
    assert "sigma = 1" in repr(result.uncertainty(sigma=1))
    plain = 0.2**2 * np.linalg.inv(DESIGN.T @ DESIGN)
    for loss in (MSE, lambda o, y: 7 * (o[:, 0] - y) ** 2):
        assert line(loss, Y).covariance(sigma=0.2) == pytest.approx(plain)


def test_a_whole_term_is_a_likelihood_even_if_it_is_a_square():
    p, x, y = torch.zeros(3).double(), torch.tensor(DESIGN), torch.tensor(Y)
    result = dingo.fit(p, dingo.Whole(lambda: ((x @ p - y) / 0.2).square().sum() / 2))
    assert result.covariance() == pytest.approx(0.2**2 * np.linalg.inv(DESIGN.T @ DESIGN))
    assert result.standard_errors("squares") == pytest.approx(sm.OLS(Y, DESIGN).fit().bse)


def test_each_of_several_outputs_is_an_observation():
    y = np.c_[LABELS, 1 - LABELS]
    one = sm.Logit(LABELS, DESIGN).fit(disp=0).bse
    w = torch.zeros(3, 2).double()
    term = dingo.Mean(lambda x, y: nn.functional.softplus(x @ w) - y * (x @ w), DESIGN, y)
    assert line(BCE, y, outputs=2).standard_errors() == pytest.approx(
        one[[0, 1, 0, 1, 2, 2]], rel=1e-5
    )
    assert dingo.fit(w, term).standard_errors() == pytest.approx(one.repeat(2), rel=1e-5)


def test_errors_keep_their_digits_on_a_polynomial_in_raw_years():
    powers = np.arange(1985.0, 2025)[:, None] ** np.arange(5)
    sizes, y, p = np.linalg.norm(powers, axis=0), RANDOM.normal(size=40), torch.zeros(5).double()
    theirs = sm.OLS(y, powers / sizes).fit(method="pinv").bse / sizes
    ours = dingo.fit(p, dingo.Squares(lambda x, y: x @ p - y, powers, y)).standard_errors()
    assert ours == pytest.approx(theirs, rel=1e-3, abs=0)


@pytest.mark.parametrize("complete", [True, False])
def test_separation_gets_a_warning(complete):
    marked = 1.0 * (LABELS * (np.arange(160) < 20) > 0)
    x, y = (X, 1.0 * (X[:, 0] > 0)) if complete else (np.c_[X, marked], LABELS)
    with pytest.warns(UserWarning, match="separation"):
        line(BCE, y, x).standard_errors()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma": 1}, "sum of squares"),
        ({"kind": "sandwhich"}, "did you mean 'sandwich'"),
        ({"counts": "no"}, "True, False or None"),
        ({"sigma": -1}, "sigma"),
    ],
)
def test_options_that_do_not_suit_are_refused(options, words):
    with pytest.raises(dingo.InputError, match=words):
        line(BCE, LABELS).standard_errors(**options)


def test_a_config_takes_the_options_and_saves_the_covariance(tmp_path):
    np.save(tmp_path / "t.npy", np.c_[X, Y])
    model = {"name": "least-squares", "intercept": True, "l2": 0}
    config = write_config(
        tmp_path,
        data={"train": "t.npy"},
        model=model,
        methods=["newton"],
        errors={"kind": "sandwich"},
    )
    run(config, tmp_path / "out", "--nproc", 2)
    saved = dingo.load(tmp_path / "out")["newton"]
    assert saved.covariance() == pytest.approx(sm.OLS(Y, DESIGN).fit(cov_type="HC1").cov_params())
    assert saved.uncertainty().kind == "sandwich"
    with pytest.raises(dingo.InputError, match="errors.sigma"):
        saved.standard_errors(sigma=1)


def test_an_estimator_has_errors_only_while_its_rows_live():
    x = X.copy()
    rows, result = weakref.ref(x), dingo.LogisticRegression(C=np.inf).fit(x, LABELS).result_
    assert result.standard_errors() == pytest.approx(
        sm.Logit(LABELS, DESIGN).fit(disp=0).bse, rel=1e-5
    )
    del x
    gc.collect()
    assert rows() is None
    with pytest.raises(dingo.InputError, match="keep the X"):
        result.standard_errors()
