"""A user's functions get what the user gave, and are tried on nothing else."""

import collections
import copy

import dingo_optim as dingo
import numpy as np
import pandas as pd
import pytest
import torch
import zoo
from torch import nn
from torch.nn import functional
from torch.utils.data import DataLoader, TensorDataset

pytestmark = pytest.mark.filterwarnings("error")
TYPES = [
    *(torch.float16, torch.float32, torch.float64, torch.complex64, torch.complex128),
    *(torch.bool, torch.uint8, torch.int32, torch.int64),
]
Pair = collections.namedtuple("Pair", "first second")


class Formula(nn.Module):
    def __init__(self, formula, *start):
        super().__init__()
        self.formula, self.p = formula, nn.Parameter(torch.tensor(start))

    def forward(self, *x, **named):
        return self.formula(self.p, *x, **named)


def random_rows(random, count):
    shape = [count, *random.integers(1, 4, random.integers(3))]
    dtype = TYPES[random.integers(len(TYPES))]
    values = torch.tensor(random.uniform(0, 2, [*shape, 2]))
    if dtype.is_complex:
        return torch.view_as_complex(values).to(dtype)
    return (
        (values[..., 0] + (2**40 if dtype == torch.int64 else 0))
        .floor_divide(1e-9 if dtype.is_floating_point else 1)
        .mul(1e-9 if dtype.is_floating_point else 1)
        .to(dtype)
    )


def contained(random, parts, kinds):
    given = [part.numpy() if random.random() < 0.5 else part for part in parts]
    kind = kinds[random.integers(len(kinds))]
    if len(parts) == 1 and random.random() < 0.7:
        return given[0]
    if kind is dict:
        return {f"part{k}": part for k, part in enumerate(given)}
    return Pair(*given) if kind is Pair and len(given) == 2 else tuple(given)


def parts_of(value):
    return [value] if torch.is_tensor(value) else list(getattr(value, "values", lambda: value)())


def summed(parts):
    """A number for each row, which needs every digit of the large integers."""
    small = [p % 2**40 if p.dtype == torch.int64 else p for p in parts]
    reals = [p.real + 2 * p.imag if p.is_complex() else p for p in small]
    return sum(p.reshape(len(p), -1).double().sum(1) for p in reals)


@pytest.mark.parametrize("seed", range(60))
def test_functions_see_the_given_shapes_and_values_and_the_objective_is_pytorchs(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 30))
    xs, ys = ([random_rows(random, count) for _ in range(random.integers(1, 3))] for _ in "xy")
    x, y = contained(random, xs, [tuple, dict]), contained(random, ys, [tuple, dict, Pair])

    def assert_rows_of(seen, given):
        assert torch.is_grad_enabled() and len(seen) == len(given)
        for some, whole in zip(seen, given, strict=True):
            assert some.shape[1:] == whole.shape[1:] and some.is_complex() == whole.is_complex()
            assert some.dtype == whole.dtype or whole.is_floating_point() or whole.is_complex()
            assert all(row in whole.tolist() for row in some.tolist())

    def model(p, *inputs, **named):
        assert_rows_of([*inputs, *named.values()], xs)
        return {"mean": p[0] * summed([*inputs, *named.values()]).sin() + p[1]}

    def loss(output, targets):
        assert type(targets) is (type(y) if isinstance(y, tuple | dict) else torch.Tensor)
        assert_rows_of(parts_of(targets), ys)
        return (output["mean"] - summed(parts_of(targets))).square().mean()

    module = Formula(model, 0.5, 0.5).to([torch.float32, torch.float64][seed % 2])
    workers = int(random.integers(1, count + 1))
    result = dingo.minimize(module, loss, x, y, workers=workers, l2=0.1, stop={"iterations": 2})
    residuals = model(module.p, *xs)["mean"] - summed(ys)
    expected = residuals.square().mean() + 0.05 * module.p.square().sum()
    assert result.objective == pytest.approx(expected.item(), rel=1e-6)
    assert result.objective < result.trace["objective"][0]


@pytest.mark.parametrize(
    "loss",
    [
        lambda out, y: ((out - y) ** 2).mean(),
        functional.mse_loss,
        lambda out, y: functional.mse_loss(out, y),
        # These were written for a column that arrived flattened.
        lambda out, y: ((out[:, 0] - y) ** 2).mean(),
        lambda out, y: (out - y[:, None]) ** 2,
        lambda out, y: functional.mse_loss(out.squeeze(1), y),
    ],
)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_column_of_targets(loss, dtype):
    x, layer = torch.randn(50, 2), nn.Linear(2, 1)
    nn.init.zeros_(layer.weight)
    y = (x @ torch.tensor([[1.0], [-2]]) + 1).to(dtype)
    result = dingo.minimize(layer, loss, x, y, l2=0)
    assert result.weights == pytest.approx([1, -2, 1], abs=1e-4)
    assert result.derivatives == "tuned"


def test_a_complex_curve_is_fitted_with_its_imaginary_part():
    f, circuit = torch.logspace(-1, 1, 30), Formula(lambda p, f: p[0] / (1 + 1j * f * p[1]), 1.0, 2)
    result = dingo.minimize(circuit, lambda z, y: (z - y).abs() ** 2, f, 2 / (1 + 1j * f), l2=0)
    assert result.weights == pytest.approx([2, 1], abs=1e-3)


def test_float64_inputs_and_buffers_keep_their_digits_in_a_float32_module():
    class Trend(nn.Linear):
        def forward(self, time):
            return super().forward((time - self.origin).float())

    module, time = Trend(1, 1), 1.7e9 + np.linspace(0, 1, 20)[:, None]
    module.register_buffer("origin", torch.tensor([1.7e9 + 0.5], dtype=torch.float64))
    result = dingo.minimize(module, nn.MSELoss(), time, 3 * (time - 1.7e9), l2=0)
    assert result.weights == pytest.approx([3, 1.5], abs=1e-4)


def test_a_frame_of_mixed_boolean_and_nullable_columns():
    random = np.random.default_rng(0)
    x = pd.DataFrame(
        {
            "size": random.normal(size=40).astype("f4"),
            "red": np.arange(40) % 2 == 0,
            "count": pd.array(random.integers(0, 9, 40), "Int64"),
            "flag": pd.array(random.random(40) < 0.5, "boolean"),
        }
    )
    y = pd.Series(x.to_numpy(float) @ [2, 3, -1, 4], dtype="Float64")
    for form in (x, x.to_numpy()):
        result = dingo.minimize(nn.Linear(4, 1), nn.MSELoss(), form, y, l2=0)
        assert result.weights == pytest.approx([2, 3, -1, 4, 0], abs=1e-4)


def test_a_module_may_take_its_inputs_as_one_dict():
    class Batched(nn.Linear):
        def forward(self, batch):
            return super().forward(batch["a"] - batch["b"])

    a, b = torch.randn(2, 20, 1)
    result = dingo.minimize(Batched(1, 1), nn.MSELoss(), {"a": a, "b": b}, 2 * (a - b), l2=0)
    assert result.weights == pytest.approx([2, 0], abs=1e-4)


@pytest.mark.parametrize("asks", ["the module", "the caller"])
def test_a_module_may_differentiate_by_its_input(asks):
    def slope(p, x):
        x = x.clone().requires_grad_() if asks == "the module" else x
        return torch.autograd.grad((p[0] * x**2 + p[1] * x).sum(), x, create_graph=True)[0]

    x = torch.linspace(0, 2, 24)[:, None].requires_grad_(asks == "the caller")
    result = dingo.minimize(Formula(slope, 0.0, 0), nn.MSELoss(), x, 6 * x + 1, l2=0)
    assert result.weights == pytest.approx([3, 1], abs=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_compiled_module_gives_the_plain_ones_trace():
    x, module = torch.randn(60, 4), zoo.twin(4, 2)
    compiled = torch.compile(copy.deepcopy(module), backend="aot_eager")
    same = {"x": x, "y": x[:, 0] * x[:, 1] > 0, "stop": {"iterations": 3}}
    found, right = (dingo.minimize(m, nn.CrossEntropyLoss(), **same) for m in (compiled, module))
    assert found.trace["objective"] == pytest.approx(right.trace["objective"])


X = torch.linspace(0, 1, 8).view(4, 2)


@pytest.mark.parametrize(
    ("changes", "fragment"),
    [
        ({"x": TensorDataset(X), "y": None}, "x is a Dataset"),
        ({"x": DataLoader(TensorDataset(X)), "y": None}, "x is a DataLoader"),
        ({"x": None}, "x is None"),
        ({"x": [[1, 2], [3], [4], [5]]}, "different lengths"),
        ({"x": pd.DataFrame({"a": range(4), "town": list("wxyz")})}, "'town' .* not text"),
        ({"x": pd.DataFrame({"a": range(4), "b": [1, 2, None, 4]})}, "'b' has no value in row 2"),
        ({"y": pd.Series(pd.date_range("2020", periods=4))}, "not datetime64"),
        ({"y": X[:, 0] * 1j}, "complex"),
        ({"y": (X, X)}, "tuple"),
        ({"x": X[:0], "y": X[:0, 0]}, "no rows"),
        ({"module": nn.Linear(2, 1, dtype=torch.complex64)}, "complex64"),
        ({"module": Formula(lambda p, x: {"z": x @ p}, 1.0, 1)}, "gives a dict"),
        ({"loss": lambda z, y: z * 1j}, "real tensor"),
        ({"loss": lambda z, y: (z - y).square().mean()}, "broadcasts"),
    ],
)
def test_what_is_not_taken_is_named(changes, fragment):
    given = {"module": nn.Linear(2, 1), "loss": nn.MSELoss(), "x": X, "y": X[:, 0]}
    with pytest.raises(dingo.InputError, match=fragment):
        dingo.minimize(**given | changes)
