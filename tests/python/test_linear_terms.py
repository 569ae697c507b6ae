"""An objective of one linear term takes a linear model's paths, and no other term does."""

import dingo_optim as dingo
import numpy as np
import pytest
import scipy.sparse
import torch
from torch import nn
from torch.nn import functional

pytestmark = pytest.mark.filterwarnings("error")
X = torch.randn(41, 4, generator=torch.Generator().manual_seed(1), dtype=torch.float64)
Y = X[:, 0].sign() * (X[:, 1] < 1).double().mul(2).sub(1)


def vector(function, rows=(X, Y), kind=dingo.Mean, **options):
    w = torch.zeros(4, dtype=torch.float64)
    return w, kind(lambda *given: function(w, *given), *rows, **options)


def margin(w, x, y):
    return functional.softplus(-y * (x @ w))


def layer():
    module = nn.Linear(4, 3).double()
    classes = X[:, 1:].argmax(1)
    return module, dingo.Mean(lambda x, y: functional.cross_entropy(module(x), y), X, classes)


def with_intercept():
    w, b = torch.zeros(4, dtype=torch.float64), torch.tensor(0.5, dtype=torch.float64)
    return [w, b], dingo.Squares(lambda x, y: (x @ w + b).tanh() - y, X, Y)


LINEAR = {
    "margin": lambda: vector(margin, weight=3),
    "layer": layer,
    "intercept": with_intercept,
    "rows last": lambda: vector(lambda w, y, x: margin(w, x, y), (Y, X)),
    "rows alone": lambda: vector(lambda w, x: (x @ w - 1).cosh(), (X,)),
    "sparse": lambda: vector(margin, (scipy.sparse.csr_matrix(X.relu()), Y)),
    "squares": lambda: vector(lambda w, x, y: x @ w - y, kind=dingo.Squares),
}
OTHERS = {
    "penalty": lambda w, x, y: margin(w, x, y) + w.square().sum(),
    "rows twice": lambda w, x, y: margin(w, x, y) * x[:, 0].abs(),
    "clamped rows": lambda w, x, y: margin(w, x.clamp(-99, 99), y),
    "clamped weights": lambda w, x, y: margin(w.clamp(-99, 99), x, y),
    "width": lambda w, x, y: margin(w, x, y / x.shape[1]),
    "length": lambda w, x, y: margin(w, x, y) * len(w),
    "watched": lambda w, x, y: margin(w, x, y) * (1 + 0 * w.detach().numpy()[0]),
}


@pytest.mark.parametrize("method", ["dingo", "newton", "lbfgs", "scaffold", "inexact-dane"])
@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_term_gives_autograds_trace_on_the_other_paths(name, method):
    results = {}
    for path in ("autograd", "auto", "tensor"):
        torch.manual_seed(0)
        options = {"workers": 3, "l2": 0.1, "stop": {"iterations": 3}, "derivatives": path}
        result = dingo.fit(*LINEAR[name](), method=method, **options)
        results[result.derivatives] = result
    expected = results.pop("autograd")
    assert list(results) == ["tuned", "tensor"]
    (term,) = (column for column in expected.trace if column.startswith("term_"))
    for result in results.values():
        assert result.weights == pytest.approx(expected.weights, abs=1e-6)
        for column in ("objective", term):
            assert result.trace[column] == pytest.approx(expected.trace[column], rel=1e-6)


@pytest.mark.parametrize("name", OTHERS)
def test_any_other_use_of_the_rows_or_the_weights_stays_on_autograd(name):
    assert dingo.fit(*vector(OTHERS[name]), stop={"iterations": 1}).derivatives == "autograd"


def test_the_weights_are_as_they_were_after_the_function_has_failed():
    calls = []

    def failing(w, x, y):
        calls.append(len(w))
        if calls.count(1) > 6:
            raise MemoryError
        return margin(w, x, y)

    w, term = vector(failing)
    with pytest.raises(MemoryError):
        dingo.fit(w, term, method="lbfgs")
    assert w.tolist() == [0] * 4 and not w.requires_grad


def test_graphs_that_a_method_keeps_outlast_the_kernels_calls_of_the_function():
    options = {"method": "gauss-newton", "options": {"dense_limit": 0}, "stop": {"iterations": 4}}
    tuned, plain = (
        dingo.fit(*with_intercept(), derivatives=path, **options) for path in ("auto", "autograd")
    )
    assert tuned.derivatives == "tuned"
    assert tuned.weights == pytest.approx(plain.weights)


def test_a_linear_curve_keeps_the_method_and_the_errors_that_have_most_digits():
    result = dingo.fit(*LINEAR["squares"]())
    weights, (squares,), *_ = np.linalg.lstsq(X.numpy(), Y.numpy())
    assert (result.chosen, result.derivatives) == ("gauss-newton", "tuned")
    assert result.weights == pytest.approx(weights, rel=1e-8)
    errors = np.sqrt(squares / (41 - 4) * np.linalg.inv((X.T @ X).numpy()).diagonal())
    assert result.standard_errors() == pytest.approx(errors)
