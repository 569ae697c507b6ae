"""In float32 a line search gets through wherever the weights have the digits for it."""

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy

PATHS = ["auto", "tensor", "autograd"]
L2 = 1e-4
FLOOR = "the gradient norm has reached the floor of float32 weights"
pytestmark = pytest.mark.filterwarnings("ignore")


def solve(seed, method, path, features, workers, options, rounds=500):
    """The result on rows as correlated as pixels, and each iterate's gradient norm in float64."""
    generator = torch.Generator().manual_seed(seed)
    x = 0.5 + 0.25 * torch.randn(400, 1, generator=generator)
    x = (
        x
        + 0.2
        * torch.randn(400, features, generator=generator)
        / torch.arange(1, features + 1) ** 0.7
    )
    y = torch.randint(3, (400,), generator=generator)
    model = torch.nn.Linear(features, 3, bias=False)
    torch.nn.init.zeros_(model.weight)
    norms = []

    def measure(_):
        w = model.weight.detach().double().requires_grad_()
        f = cross_entropy(x.double() @ w.T, y) + L2 / 2 * w.square().sum()
        norms.append(torch.autograd.grad(f, w)[0].norm().item())

    given = {"workers": workers, "l2": L2, "stop": {"rounds": rounds}, "derivatives": path}
    loss = torch.nn.CrossEntropyLoss()
    result = dingo.minimize(model, loss, x, y, method, options, callback=measure, **given)
    return result, np.array(norms)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("local_steps", [5, 12])
def test_dingo_gets_through_a_stretch_where_its_falls_are_below_rounding(path, local_steps):
    """Shards of ten rows give directions that are nearly orthogonal to Hg."""
    for seed in range(4):
        result, norms = solve(seed, "dingo", path, 60, 40, {"solver": {"iterations": local_steps}})
        assert result.reason == "rounds" or (FLOOR in result.message and norms[-1] < 5e-6), seed
        shown = result.trace["gradient_norm"]
        assert np.allclose(shown, norms, rtol=0, atol=1e-6)
        clear = norms[:-1] > 5e-5
        assert (np.diff(shown)[clear] < 0).all(), seed
        # The gradient itself is uncertain by about 1e-7.
        assert (np.diff(norms)[clear] < 3e-8).all(), seed


@pytest.mark.parametrize("method", ["dingo", "accelerated-dingo", "lbfgs"])
@pytest.mark.parametrize("signal", [0, 0.01])
def test_a_run_ends_where_the_rows_gradients_cancel_to_rounding(method, signal):
    """The best weights are near zero, so their own rounding sets no floor."""
    for seed in range(3):
        generator = torch.Generator().manual_seed(seed)
        x = torch.randn(200, 8, generator=generator)
        noise = 100 * torch.randn(200, 1, generator=generator)
        y = noise - x @ torch.linalg.lstsq(x, noise).solution + signal * x.sum(1, keepdim=True)
        model, loss = torch.nn.Linear(8, 1, bias=False), torch.nn.MSELoss()
        result = dingo.minimize(model, loss, x, y, method, workers=2, l2=0, stop={"rounds": 1000})
        assert result.reason == "precision", seed


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("giant", {}),
        ("giant", {"schedule": "paper"}),
        ("dino", {}),
        ("fednl", {"rank": 4}),
        ("accelerated-dingo", {}),
        ("lbfgs", {}),
        ("lbfgs", {"line_search": "wolfe"}),
    ],
)
def test_a_search_goes_on_to_the_floor_of_the_weights_and_says_so(method, options, path):
    for seed in range(2):
        result, norms = solve(seed, method, path, 8, 2, options, rounds=3000)
        assert result.reason in ("precision", "gradient_norm"), seed
        assert norms[-1] < 3e-7, seed
        assert FLOOR in result.message or result.reason == "gradient_norm", seed
