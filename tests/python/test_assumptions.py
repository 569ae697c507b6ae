"""Rows, losses and parameters that are not quite what the library would like to assume."""

import random

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import DataLoader, IterableDataset, TensorDataset

pytestmark = pytest.mark.filterwarnings("error")
T = torch.linspace(0, 4, 40).double()


class Growth(nn.Module):
    def __init__(self):
        super().__init__()
        self.p = nn.Parameter(torch.tensor([1, 0.1], dtype=torch.float64))

    def forward(self, t):
        return self.p[0] * (self.p[1] * t).exp()


@pytest.mark.parametrize("constant", [0.4, -3, 1e6])
def test_a_constant_stays_in_the_objective(constant):
    def loss(z, y):
        return (z - y) ** 2 + constant

    model, y = Growth(), 900 * (T / 3).exp() + (9 * T).sin()
    result = dingo.minimize(model, loss, T, y, l2=0)
    assert result.chosen == "gauss-newton"
    assert result.objective == pytest.approx(loss(model(T), y).mean().item(), rel=1e-12)


def test_a_product_of_two_differences_is_minimised_as_it_is():
    def loss(z, y):
        return (z - y[:, 0]) * (z - y[:, 1])

    model, y = Growth(), torch.stack([T + 1, T + 1 + (T > 3.5)], 1)
    result = dingo.minimize(model, loss, T, y, "gauss-newton", l2=0)
    assert result.objective == pytest.approx(
        dingo.minimize(Growth(), loss, T, y, "newton", l2=0).objective
    )


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("seed", range(8))
def test_a_few_rows_at_their_minimum_are_not_called_coupled(seed, noise):
    torch.manual_seed(seed)
    x = torch.randn(8, 2).double()
    y, p = x.sum(1) + noise * torch.randn(8), torch.zeros(2).double()

    def misfit(x, y):
        return (x @ p - y).sinh()

    first = dingo.fit(p, dingo.Squares(misfit, x, y)).objective
    again = dingo.fit(
        p, dingo.Squares(misfit, x, y), workers=2, stop={"iterations": 0, "gradient_norm": 0}
    )
    streamed = dingo.Squares(misfit, DataLoader(TensorDataset(x, y), 8, shuffle=True))
    assert [
        again.objective,
        dingo.fit(p, streamed, stop={"iterations": 0}).objective,
    ] == pytest.approx([first] * 2)


def test_a_model_that_is_linear_only_at_the_start_is_noticed():
    calls = []

    class Drifting(nn.Linear):
        def forward(self, x):
            return super().forward(x) * (2 if calls else 1)

    with pytest.warns(UserWarning, match="taken to be linear.*derivatives to autograd"):
        dingo.minimize(
            Drifting(1, 1).double(),
            nn.MSELoss(),
            T[:, None],
            3 * T + T.cos(),
            l2=0,
            callback=calls.append,
        )


@pytest.mark.parametrize(
    ("dtype", "top"), [(np.uint8, 200), (np.int16, 900), (np.int32, 90000), (np.int64, 10**7)]
)
@pytest.mark.parametrize("streamed", [False, True])
def test_integers_do_not_wrap(dtype, top, streamed):
    x = np.linspace(0, top, 30).astype(dtype)
    rows, p = (torch.tensor(x), torch.tensor(2 * (x / top) ** 3 + 1)), torch.zeros(2).double()
    rows = [DataLoader(TensorDataset(*rows), 30)] if streamed else rows
    dingo.fit(p, dingo.Squares(lambda x, y: p[0] * x**3 + p[1] - y, *rows))
    assert [p[0].item() * float(top) ** 3, p[1].item()] == pytest.approx([2, 1])


def test_labels_do_not_wrap_and_bytes_that_are_only_converted_stay_bytes():
    def least(y):
        return dingo.minimize(
            nn.Linear(1, 1).double(),
            lambda z, y: (-(2 * y - 1) * z[:, 0]).exp(),
            T[:, None],
            y,
            l2=0,
        ).objective

    labels = (5 * T).sin() > 0
    assert least(labels.byte()) == pytest.approx(least(labels.double()))
    p, seen = torch.zeros(1).double(), set()
    dingo.fit(p, dingo.Squares(lambda x: seen.add(x.dtype) or p - x.double() / 255, labels.byte()))
    assert seen == {torch.uint8}


@pytest.mark.parametrize("workers", [1, 3])
def test_the_row_that_is_not_finite_is_named(workers):
    p, y = torch.ones(2).double(), T.clone()
    y[27] = torch.nan
    with pytest.warns(
        RuntimeWarning, match="'squares': the value is NaN in row 27 .*data is not finite"
    ):
        result = dingo.fit(
            p, dingo.Squares(lambda t, y: p[0] * (p[1] * t).exp() - y, T, y), workers=workers
        )
    with pytest.raises(dingo.InputError, match="diverged"):
        result.standard_errors()
    with pytest.warns(RuntimeWarning, match="the gradient is NaN or infinite in row 39 "):
        dingo.minimize(Growth(), lambda z, y: (z * y).sqrt(), T, T.flip(0), l2=0, workers=workers)


def test_terms_have_a_limit_on_workers():
    p = torch.ones(1).double()
    with pytest.raises(dingo.InputError, match="only 40 rows"):
        dingo.fit(p, dingo.Squares(lambda t: p - t, T), workers=10**9)


class Buffered(IterableDataset):
    """It draws from the global generator all through a pass."""

    def __iter__(self):
        rows = list(zip(T, T.cos(), strict=True))
        while rows:
            yield rows.pop(random.randrange(len(rows)))


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("kind", ["shuffle buffer", "persistent workers"])
def test_a_loader_has_one_order_and_leaves_the_generators_alone(kind):
    loader = (
        DataLoader(Buffered(), 8)
        if kind == "shuffle buffer"
        else DataLoader(TensorDataset(T, T.cos()), 8, num_workers=1, persistent_workers=True)
    )
    p, batches, before = torch.zeros(1).double(), [], random.getstate()
    dingo.fit(
        p,
        dingo.Squares(lambda t, y: batches.append(tuple(t.tolist())) or p - y, loader),
        method="newton",
    )
    assert p.item() == pytest.approx(T.cos().mean().item()) and random.getstate() == before
    assert len(set(batches[-10:])) == 5


@pytest.mark.parametrize(
    ("name", "spared"),
    [
        ("bias", True),
        ("bias_hh_l0", True),
        ("in_proj_bias", True),
        ("biases", True),
        ("intercept2", True),
        ("unbiased_gain", False),
        ("interception", False),
    ],
)
def test_an_intercept_is_known_by_a_whole_word(name, spared):
    module = nn.ParameterDict({name: torch.zeros(1).double()})
    dingo.fit(
        module,
        dingo.Whole(lambda: (module[name] - 3).square().sum()),
        l2=1,
        penalize_intercept=False,
    )
    assert module[name].item() == pytest.approx(3 if spared else 2)


def test_the_penalty_spares_an_orthogonal_layer_and_owns_up_to_other_raw_tensors():
    torch.manual_seed(0)
    x = torch.randn(50, 3).double()
    layer = nn.utils.parametrizations.orthogonal(nn.Linear(3, 5).double())
    model, y = nn.Sequential(layer, nn.Linear(5, 2).double()), (x[:, 1] > 0).long()
    dingo.minimize(model, nn.CrossEntropyLoss(), x, y, l2=0.02, stop={"rounds": 80})
    assert (
        torch.allclose(layer.weight.T @ layer.weight, torch.eye(3).double())
        and (model(x).argmax(1) == y).sum() > 45
    )
    positive = nn.utils.parametrize.register_parametrization(
        nn.Linear(3, 2).double(), "weight", nn.Softplus()
    )
    with pytest.warns(UserWarning, match="raw tensor 'parametrizations.weight.original'"):
        dingo.minimize(positive, nn.CrossEntropyLoss(), x, y, stop={"iterations": 1})
