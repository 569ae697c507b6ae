"""Ordinary problems on which a method could crawl, stop early, or call a wrong point a minimum."""

import re
import warnings

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from torch import nn

pytestmark = pytest.mark.filterwarnings("error")
T = torch.linspace(0.1, 6, 50).double()


def doubles(*values):
    return torch.tensor(values, dtype=torch.float64)


def linear_fit(x, y, **more):
    p = torch.zeros(x.shape[1], dtype=x.dtype)
    return dingo.fit(p, dingo.Squares(lambda x, y: x @ p - y, x, y), **more)


@pytest.mark.parametrize("method", ["auto", "newton", "lbfgs"])
def test_a_step_to_an_infinite_gradient_is_refused(method):
    p = doubles(16, 0)
    term = dingo.Squares(lambda t: (p[0].sqrt() - 0.1) * t + p[1] - 2, T)
    result = dingo.fit(p, term, bounds=([0, None], None), method=method)
    assert p.tolist() == pytest.approx([0.01, 2], rel=1e-6) and not result.failed


@pytest.mark.parametrize("method", ["newton", "lbfgs"])
def test_a_minimum_on_such_a_wall_is_reached_all_the_same(method):
    p = doubles(3, 0)
    dingo.fit(
        p, dingo.Whole(lambda: p[0].sqrt() + (p[1] - 1) ** 2), bounds=(0, None), method=method
    )
    assert p.tolist() == [0, pytest.approx(1)]


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("seed", range(4))
def test_weights_stay_put_along_a_flat_direction(seed, dtype):
    torch.manual_seed(seed)
    x = torch.randn(60, 2, dtype=dtype)
    result = linear_fit(x[:, [0, 1, 1]], x @ x.new_tensor([1, 4]) + torch.randn(60, dtype=dtype))
    assert result.reason == "precision" and result.weights[1] == pytest.approx(
        result.weights[2], abs=0.01
    )


def test_a_weight_whose_slope_vanishes_does_not_hold_the_others_back():
    x = torch.arange(2.0, 10).double()
    result = dingo.fit(
        x,
        dingo.Squares(lambda: torch.cat([(x - 1) / 300, (x @ x - 0.5)[None]])),
        stop={"iterations": 300},
    )
    assert result.reason == "precision" and x.tolist() == pytest.approx([0.25] * 8, rel=1e-3)


def test_large_residuals_cost_no_digits():
    x = torch.arange(25.0).double()[:, None] ** torch.arange(5)
    wiggle = torch.zeros(25).double()
    wiggle[10:16] = doubles(1, -5, 10, -10, 5, -1)  # A fifth difference, which no column sees.
    assert linear_fit(x, x.sum(1) + 1e7 * wiggle).weights == pytest.approx(np.ones(5), rel=1e-5)


def test_auto_turns_to_a_factor_of_the_rows_where_the_hessian_loses_all_digits():
    t = np.linspace(3, 9, 70)
    y = np.sin(2 * t)
    result = dingo.minimize(
        nn.Linear(10, 1).double(), nn.MSELoss(), t[:, None] ** np.arange(1, 11), y, l2=0
    )
    assert result.chosen == "newton; then gauss-newton"
    assert result.objective == pytest.approx(
        np.mean((np.polynomial.Polynomial.fit(t, y, 10)(t) - y) ** 2), rel=1e-4
    )


@pytest.mark.parametrize("method", ["newton", "subspace-newton"])
@pytest.mark.parametrize("offset", [300, 2000, 50000])
def test_a_saturated_start_is_no_obstacle(offset, method):
    random = np.random.default_rng(0)
    x = random.normal(size=(150, 2))
    y = 1.0 * (x[:, 0] + random.logistic(size=150) > 0)

    def least(x):
        return dingo.minimize(
            nn.Linear(2, 1).double(), nn.BCEWithLogitsLoss(), x, y, method, l2=0, workers=1
        ).objective

    for seed in range(4):
        torch.manual_seed(seed)
        assert least(x * [offset / 20, 1] + [offset, 0]) == pytest.approx(least(x))


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_start_at_a_saddle_is_left(method):
    p = doubles(0, 0)
    dingo.fit(
        p, dingo.Squares(lambda t: p[0] * (p[1] * t).tanh() - 2 * (t / 2).tanh(), T), method=method
    )
    assert p.abs().tolist() == pytest.approx([2, 0.5])


def test_a_run_that_cannot_leave_its_start_says_so():
    p = doubles(0, 0, 0)
    with pytest.warns(UserWarning, match="never left its start, which is a saddle"):
        dingo.fit(p, dingo.Whole(lambda: (p[0] * p[1] - 1) ** 2 + p[2] ** 2), method="lbfgs")
    with pytest.warns(UserWarning, match="never left its start, which may be a flat"):
        dingo.fit(p, dingo.Whole(lambda: (p.prod() - 1) ** 2))
    with pytest.warns(UserWarning, match="no minimum, although its gradient is small"):
        layer = nn.Linear(1, 1, bias=False).double()
        dingo.minimize(layer, nn.MSELoss(), T[:, None] * 1e-10, T, l2=0)


def test_a_weight_without_effect_is_named_and_a_second_fit_is_quiet():
    p = doubles(1, 1, 0)
    rate, y = p[1], 3 * (-T / 2).exp() + (7 * T).sin() / 9
    with pytest.warns(UserWarning, match=r"1 of the 3 weights had no effect.*number 1,"):
        dingo.fit(p, dingo.Squares(lambda t, y: p[0] * (-rate * t).exp() + p[2] - y, T, y))
    term = dingo.Squares(lambda t, y: p[0] * (-p[1] * t).exp() + p[2] - y, T, y)
    assert dingo.fit(p, term).objective == pytest.approx(dingo.fit(p, term).objective)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_on_the_fall_holds_in_float32_on_columns_far_from_zero(seed):
    torch.manual_seed(seed)
    x = torch.randn(200, 20)
    y = x[:, :5].sum(1) + torch.randn(200)
    x = torch.cat([x + 500, torch.ones(200, 1)], 1)
    with warnings.catch_warnings(action="ignore"):
        result = linear_fit(x, y, l1=1e-4, method="lbfgs", stop={"iterations": 400})
    bound = re.search(r"no more than about ([\d.e+-]+)", result.message)
    gap = result.objective - linear_fit(x.double(), y.double(), l1=1e-4).objective
    assert gap <= 2 * float(bound[1]) if bound else gap > 0
