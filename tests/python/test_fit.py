"""Objectives of terms."""

import runpy
import sys

import dingo_optim as dingo
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import statsmodels.api as sm
import torch
from harness import METHODS, ROOT
from torch import nn

pytestmark = pytest.mark.filterwarnings("error")
EXAMPLES = ROOT / "examples" / "python"


def doubles(*shape):
    return torch.randn(*shape, dtype=torch.float64)


def mixed_terms(w):
    """With the plain PyTorch objective. Two terms have fewer rows than there may be workers."""
    x, edge = doubles(23, 3), doubles(2, 3)
    y, signs = x.sum(1).tanh(), x[:3, 0].sign()

    def misfit(x, y):
        return (x @ w).tanh() - y

    def margin(rows):
        return nn.functional.softplus(-rows["sign"] * (rows["x"] @ w))

    terms = [
        dingo.Squares(misfit, x.numpy(), y),
        dingo.Squares(lambda x: x * w, edge, weight=0.1, name="edge, left"),
        dingo.Mean(margin, {"x": x[:3], "sign": signs}),
        dingo.Whole(lambda: w.cosh().sum(), weight=0.01),
    ]

    def values():
        squares = misfit(x, y).square().mean(), 0.1 * (edge * w).square().sum(1).mean()
        return [*squares, margin({"x": x[:3], "sign": signs}).mean(), 0.01 * w.cosh().sum()]

    return terms, values


@pytest.mark.parametrize("method", [*METHODS, "gauss-newton"])
def test_every_method_lowers_the_sum_and_the_trace_has_each_term(method):
    w = torch.full((3,), 0.1, dtype=torch.float64)
    terms, values = mixed_terms(w)
    result = dingo.fit(w, *terms, method=method, workers=5, l2=0.5, stop={"iterations": 3})
    assert not w.requires_grad
    names = ["term_misfit", "term_edge__left", "term_margin", "term_whole"]
    assert [result.trace[name][-1] for name in names] == pytest.approx(
        torch.stack(values()).tolist(), rel=1e-12
    )
    w.requires_grad_()
    total = sum(values()) + w.square().sum() / 4
    assert result.objective == pytest.approx(total.item(), rel=1e-12)
    assert result.gradient_norm == pytest.approx(
        torch.autograd.grad(total, w)[0].norm().item(), abs=1e-10
    )
    assert result.objective < result.trace["objective"][0]


@pytest.mark.parametrize("workers", [1, 4, 40])
@pytest.mark.parametrize("method", ["auto", "lbfgs", "gauss-newton", "subspace-newton"])
def test_the_minimum_does_not_depend_on_the_workers(method, workers):
    w = torch.zeros(3, dtype=torch.float64, requires_grad=True)
    terms, values = mixed_terms(w)
    result = dingo.fit([w], terms, method=method, workers=workers, stop={"gradient_norm": 1e-7})
    assert result.reason == "gradient_norm" and result.l2 == 0
    assert torch.autograd.grad(sum(values()), w)[0].norm() < 1e-7


def test_minimize_is_the_case_of_one_term():
    x, y, traces = doubles(50, 2), doubles(50, 1), []
    for by_term in (False, True):
        torch.manual_seed(1)
        net = nn.Sequential(nn.Linear(2, 4), nn.Tanh(), nn.Linear(4, 1)).double()
        given = {"l2": 0.01, "stop": {"iterations": 5}, "method": "gauss-newton", "workers": 1}
        term = dingo.Squares(lambda x, y, net=net: net(x) - y, x, y)
        run = (
            dingo.fit(net, term, **given)
            if by_term
            else dingo.minimize(net, nn.MSELoss(), x, y, **given)
        )
        traces.append(run.trace)
    for column in ("objective", "rounds", "bytes"):
        assert traces[0][column] == pytest.approx(traces[1][column], rel=1e-9)


def test_rows_arrive_as_they_were_given_and_are_left_so():
    layer, shift = nn.Linear(2, 1), nn.Parameter(torch.zeros(2))
    x = torch.rand(30, 2, requires_grad=True)
    sparse = scipy.sparse.random_array((30, 2), density=0.6, rng=0, dtype=np.float32).tocsr()
    group, before = np.arange(30) % 2, x.detach().clone()

    def residuals(x, pair, sparse):
        assert x.requires_grad and pair[0].dtype == torch.int64 and sparse.is_sparse_csr
        (slope,) = torch.autograd.grad(layer(x).sum(), x, create_graph=True)
        target = pair[1].mul_(2)
        return slope - 3, shift[pair[0]] - target + 0 * (sparse @ layer.weight[0])

    with pytest.warns(UserWarning, match="no effect.*number 4"):  # The slope has no bias in it.
        dingo.fit([layer, shift], dingo.Squares(residuals, x, (group, group + 1.0), sparse))
    assert layer.weight.detach() == pytest.approx(torch.full((1, 2), 3), abs=1e-4)
    assert shift.detach() == pytest.approx(torch.tensor([2, 4]), abs=1e-4)
    assert x.equal(before) and x.grad is None


def test_test_functions_and_complex_residuals():
    w = torch.tensor([-1.2, 1.0], dtype=torch.float64)
    for term in (
        dingo.Whole(lambda: 100 * (w[1] - w[0] ** 2) ** 2 + (1 - w[0]) ** 2),
        dingo.Squares(lambda: (10 * (w[1] - w[0] ** 2), 1 - w[0])),
        dingo.Squares(lambda z: (w[0] + 1j * w[1]) * z - (1 + 1j) * z, doubles(5) * (2 + 1j)),
    ):
        w.copy_(torch.tensor([-1.2, 1.0]))
        assert dingo.fit(w, term).chosen == "gauss-newton"
        assert w == pytest.approx(torch.ones(2), abs=1e-9)


def test_standard_errors_of_a_likelihood_and_what_spoils_them():
    x = doubles(80, 2)
    y, w = torch.poisson(x[:, 0].exp()), torch.zeros(2, dtype=torch.float64)
    term = dingo.Mean(lambda x, y: (x @ w).exp() - y * (x @ w), x, y, weight=3)
    theirs = sm.GLM(y.numpy(), x.numpy(), sm.families.Poisson()).fit(tol=1e-13)
    assert dingo.fit(w, dingo.Mean(term.function, x, y)).standard_errors() == pytest.approx(
        theirs.bse
    )
    assert dingo.fit(w, term).standard_errors() == pytest.approx(theirs.bse)
    with pytest.warns(UserWarning, match="a Whole term is part"):
        dingo.fit(w, term, dingo.Whole(lambda: w.cosh().sum())).standard_errors()
    with pytest.warns(UserWarning, match="no one likelihood"):
        dingo.fit(w, term, dingo.Squares(lambda x: x @ w, x)).standard_errors()
    with pytest.warns(UserWarning, match="1 of the weights are held"):
        errors = dingo.fit(w.zero_(), term, bounds=(None, 0.5)).standard_errors()
    assert np.isnan(errors[0]) and errors[1] > 0


W, X = torch.ones(2), torch.linspace(0, 1, 24).view(12, 2)


@pytest.mark.parametrize(
    ("given", "options", "fragment"),
    [
        (lambda: [W], {}, "followed by terms"),
        (lambda: [W, lambda: W.sum()], {}, "not by function"),
        (lambda: [[W.numpy()], dingo.Whole(W.sum)], {}, "not ndarray"),
        (lambda: [torch.ones(2, requires_grad=True) * 2, dingo.Whole(W.sum)], {}, "made of others"),
        (lambda: [W, dingo.Whole(lambda: W * 2)], {}, "must give one number"),
        (lambda: [W, dingo.Whole(lambda: 1.0)], {}, "must return a tensor, not float"),
        (lambda: [W, dingo.Whole(W.sum, weight=-1)], {}, "'sum': its weight is -1"),
        (lambda: [W, dingo.Squares(lambda x, y: x @ W, X, X[:5])], {}, "one entry for each row"),
        (lambda: [W, dingo.Squares(lambda x: x @ W, X[:0])], {}, "has no rows"),
        (lambda: [W, dingo.Squares(lambda x: X[:7] @ W, X)], {}, "the rows that it is given"),
        (lambda: [W, dingo.Squares(lambda x: x @ W - x[:, :1], X)], {}, "PyTorch broadcasts"),
        (lambda: [W, dingo.Squares(lambda x: x @ W * torch.rand(1), X)], {}, "between two calls"),
        (lambda: [W, dingo.Mean(lambda x: (x @ W).logsumexp(0), X)], {"workers": 2}, "Whole"),
        (
            lambda: [W, dingo.Mean(lambda x: (x @ W).exp(), X, name="growth")],
            {"method": "gauss-newton"},
            "'growth'",
        ),
        (
            lambda: [W, dingo.Squares(lambda x: x @ W, X)],
            {"partition": "by-label", "workers": 2},
            "needs a table",
        ),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(given, options, fragment):
    with pytest.raises(dingo.InputError, match=fragment):
        dingo.fit(*given(), **options)
    assert W.tolist() == [1, 1] and not W.requires_grad


def test_a_users_exception_is_its_own_and_a_forgotten_tensor_is_reported():
    with pytest.raises(ZeroDivisionError):
        dingo.fit(W, dingo.Mean(lambda x: 1 / 0, X))
    w, forgotten = torch.ones(2), torch.ones(3, requires_grad=True)
    with pytest.warns(UserWarning, match=r"\[\[3\]\].*not trained"):
        dingo.fit(w, dingo.Squares(lambda x: x @ w - forgotten.sum(), X))


@pytest.fixture
def example(tmp_path, monkeypatch):
    def run(name, *words):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *words])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__")

    yield run
    torch.set_default_dtype(torch.float32)


def test_the_curve_fit_has_scipys_values_and_error_bars(example):
    found = example("curve_fit.py")
    values, covariance = scipy.optimize.curve_fit(
        lambda t, a, b, c: a * np.exp(-b * t) * np.cos(c * t),
        found["t"].numpy(),
        found["y"].numpy(),
        [2, 0.5, 3],
    )
    assert found["p"].numpy() == pytest.approx(values, rel=1e-6)
    assert found["result"].standard_errors() == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-4)


def test_the_cox_model_has_those_of_statsmodels(example):
    found = example("cox.py")
    theirs = sm.PHReg(found["time"].numpy(), found["x"].numpy(), found["died"].numpy()).fit()
    assert found["beta"].numpy() == pytest.approx(theirs.params)
    assert found["errors"] == pytest.approx(theirs.bse)


def test_burgers_draws_its_solution(example, tmp_path, capsys):
    example("burgers.py", "0.5")
    assert "(gauss-newton)" in capsys.readouterr().out
    assert (tmp_path / "burgers.png").read_bytes().startswith(b"\x89PNG")
