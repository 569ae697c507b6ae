"""gauss-newton, against its definition and in each of its forms."""

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from torch import nn

pytestmark = pytest.mark.filterwarnings("error")


def defined_iterates(residuals, w, count, scaled):
    """The method written out in NumPy, apart from the first lambda's power iteration."""

    def r(w):
        return residuals(torch.tensor(w)).numpy()

    d, damping = np.zeros(len(w)), None
    for _ in range(count):
        j = torch.autograd.functional.jacobian(residuals, torch.tensor(w)).numpy()
        gram, here, growth = j.T @ j, r(w), 2
        c = np.clip(np.max(np.diag(gram) / d), 0.25, 1) if damping and damping >= 1e-6 else 0.25
        d = np.maximum(c * d, np.diag(gram)) if scaled else np.ones(len(w))
        damping = damping or 1e-3 * np.linalg.eigvalsh(gram / np.sqrt(np.outer(d, d)))[-1]
        while True:
            matrix = gram + damping * np.diag(d)
            p = -np.linalg.solve(matrix, j.T @ here)
            a = -np.linalg.solve(matrix, j.T @ (20 * ((r(w + p / 10) - here) * 10 - j @ p)))
            predicted = here @ here - np.sum((here + j @ p) ** 2)
            rho = (here @ here - np.sum(r(w + p + a / 2) ** 2)) / predicted
            if a @ (d * a) < 0.75**2 * p @ (d * p) and rho > 0:
                break
            damping, growth = damping * growth, growth * 2
        w, damping = w + p + a / 2, damping * max(1 / 3, 1 - (2 * rho - 1) ** 3)
        yield np.mean(r(w) ** 2)


@pytest.mark.parametrize("scaling", ["diagonal", "none"])
@pytest.mark.parametrize("seed", range(3))
def test_the_iterates_follow_the_definition(seed, scaling):
    random = np.random.default_rng(seed)
    t = torch.tensor(random.uniform(0, 3, 30))
    y, start = (
        3 * torch.exp(-2 * t) + torch.tensor(random.normal(0, 0.01, 30)),
        np.array([0.5, 0.1]),
    )
    w, given = torch.tensor(start), {"options": {"scaling": scaling}, "stop": {"iterations": 4}}
    term = dingo.Squares(lambda t, y: w[0] * torch.exp(-w[1] * t) - y, t, y)
    result = dingo.fit(w, term, method="gauss-newton", workers=3, **given)
    expected = defined_iterates(
        lambda w: w[0] * torch.exp(-w[1] * t) - y, start, 4, scaling != "none"
    )
    assert result.trace["objective"][1:] == pytest.approx(list(expected), rel=1e-4)


def test_the_ledger_counts_each_exchange():
    w, x = torch.zeros(3, dtype=torch.float64), torch.randn(20, 3, dtype=torch.float64)
    term = dingo.Squares(lambda x: x @ w - 1, x)
    trace = dingo.fit(w, term, method="gauss-newton", workers=4, stop={"iterations": 2}).trace
    # w out, and f, g and a triangle back; then p out and J's back.
    expansion, bend = 3 + 1 + 3 + 6, 3 + 3
    assert trace["rounds"].tolist() == [0, 6, 10]
    assert np.diff(trace["bytes"]).tolist() == [
        32 * (2 * expansion + bend),
        32 * (3 + bend + expansion),
    ]


def test_the_triangular_factor_keeps_digits_that_the_matrix_would_lose():
    x = torch.linspace(0, 1, 60, dtype=torch.float64)[:, None] ** torch.arange(13)
    w = torch.zeros(13, dtype=torch.float64)
    assert torch.linalg.cond(x) > 5e8
    assert dingo.fit(w, dingo.Squares(lambda x: x @ w - x.sum(1), x)).reason == "precision"
    assert w == pytest.approx(torch.ones(13), abs=1e-5)


def network_run(rows, width, **given):
    torch.manual_seed(0)
    net = nn.Sequential(nn.Linear(3, width), nn.Tanh(), nn.Linear(width, 2)).double()
    x = torch.randn(rows, 3, dtype=torch.float64)
    given = {"l2": 1e-4, "workers": 1, "stop": {"iterations": 6}} | given
    return dingo.minimize(net, nn.MSELoss(), x, x[:, :2].sin(), "gauss-newton", **given)


def test_the_residuals_space_and_small_chunks_give_the_same_iterates():
    whole = network_run(40, 50, workers=2)
    wide = network_run(40, 50)
    assert wide.trace["objective"] == pytest.approx(whole.trace["objective"], rel=1e-6)
    assert wide.trace["bytes"][-1] < 0.3 * whole.trace["bytes"][-1]
    chunked, once = network_run(600, 5, memory_budget_mb=0.1), network_run(600, 5)
    assert chunked.trace["objective"] == pytest.approx(once.trace["objective"], rel=1e-9)


@pytest.mark.parametrize("given", [{"options": {"dense_limit": 0}}, {"memory_budget_mb": 0.5}])
def test_past_the_dense_limit_it_takes_products(given):
    stop = {"iterations": 15}
    dense, free = network_run(150, 45, stop=stop), network_run(150, 45, stop=stop, **given)
    assert free.objective < 1.2 * dense.objective < 0.01 * dense.trace["objective"][0]
    assert free.rounds > dense.rounds and free.trace["bytes"][-1] < dense.trace["bytes"][-1]


def test_a_step_outside_the_models_domain_is_refused():
    w, x = torch.tensor([9.0], dtype=torch.float64), torch.ones(4, dtype=torch.float64)

    def residuals(x):
        if w <= 0:
            raise ValueError("negative")
        return w.log() + 5 * x

    dingo.fit(
        w, dingo.Squares(residuals, x), method="gauss-newton", options={"acceleration": False}
    )
    assert w.item() == pytest.approx(np.exp(-5))


@pytest.mark.parametrize(
    ("loss", "chosen"),
    [
        (nn.MSELoss(), "gauss-newton"),
        (lambda z, y: ((z - y) ** 2).mean(), "gauss-newton"),
        (lambda z, y: (z - y).cosh().mean(), "lbfgs"),
    ],
)
def test_auto_takes_it_for_squares_however_they_are_written(loss, chosen):
    net, x = nn.Sequential(nn.Linear(2, 12), nn.Tanh(), nn.Linear(12, 1)), torch.randn(90, 2)
    result = dingo.minimize(
        net, loss, x, x[:, :1].sin(), l2=0, callback=lambda row: row["iteration"] > 20
    )
    assert result.chosen == chosen
    assert chosen == "lbfgs" or result.objective < 1e-5


def test_a_plain_layer_with_row_weights_reaches_newtons_minimum():
    x, y, found = torch.randn(30, 3).double(), torch.randn(30, 2).double(), []
    for method in ("newton", "gauss-newton"):
        layer = nn.Linear(3, 2).double()
        result = dingo.minimize(
            layer, nn.MSELoss(), x, y, method, l2=0.1, weights=np.arange(30) % 3
        )
        found.append(result.weights)
    assert found[1] == pytest.approx(found[0], abs=1e-7)


class LastStep(nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def forward(self, x):
        output = self.layer(x)
        return (output[0] if isinstance(output, tuple) else output)[:, -1, :1]


@pytest.mark.parametrize("rows", [4, 70])
@pytest.mark.parametrize(
    "make",
    [
        lambda: nn.LSTM(4, 4, batch_first=True),
        lambda: nn.GRU(4, 4, batch_first=True),
        lambda: nn.TransformerEncoderLayer(4, 2, 4, batch_first=True),
        lambda: nn.Sequential(nn.Conv1d(4, 4, 1), nn.GroupNorm(2, 4), nn.PReLU(4)),
    ],
)
def test_any_layer_has_the_right_gradient(make, rows):
    """The trace's gradient is J'r."""
    net, x = LastStep(make()).eval(), torch.randn(rows, 4, 4)
    given = {"l2": 0, "workers": 1, "stop": {"iterations": 2}, "mode": "eval"}
    result = dingo.minimize(net, nn.MSELoss(), x, x[:, 0, :1], "gauss-newton", **given)
    slopes = torch.autograd.grad(nn.MSELoss()(net(x), x[:, 0, :1]), list(net.parameters()))
    norm = torch.cat([slope.flatten() for slope in slopes]).norm().item()
    assert result.gradient_norm == pytest.approx(norm, rel=1e-3, abs=1e-5)
    assert result.objective < result.trace["objective"][0]


@pytest.mark.parametrize(
    ("make", "chosen"),
    [(lambda: nn.Sequential(nn.Linear(4, 8), nn.Tanh(), nn.Linear(8, 1)), "gauss-newton"),
     (lambda: nn.LSTM(4, 4, batch_first=True), "lbfgs")],
)  # fmt: skip
def test_auto_avoids_a_jacobian_that_needs_a_pass_for_each_row(make, chosen):
    net, x = LastStep(make()), torch.randn(70, 4, 4)
    given = {"options": {"aim": "seconds"}, "l2": 0, "stop": {"iterations": 1}}
    assert dingo.minimize(net, nn.MSELoss(), x, x[:, 0, :1], "auto", **given).chosen == chosen
