"""Workers in step for any module, frozen bodies, and batched steps in Python."""

import copy

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from dense_problem import fit
from dingo_optim._devices import placed_on
from harness import run, summary, write_config
from torch import nn
from torch.nn import functional

pytestmark = pytest.mark.filterwarnings("error")
SIZES = [1, 2, 3, 5, 9, 9, 14]
IDS = np.repeat(range(len(SIZES)), SIZES)
FEW = {"solver": {"iterations": 3}}
METHODS = {
    "fedavg": {"learning_rate": 0.1, "epochs": 1, "batch_size": 4},
    "scaffold": {"steps": 2},
    "subspace-newton": FEW,
    "inexact-dane": {"steps": 2, "epochs": 2},
    "fednew": FEW | {"alpha": 10},
}


class Call(nn.Module):
    def __init__(self, function, *layers):
        super().__init__()
        self.function, self.layers = function, nn.ModuleList(layers)

    def forward(self, x):
        return self.function(x, *self.layers)


def untidy(x, first, last):
    out = torch.zeros(len(x), 3)
    out += first(x.view(x.size(0), -1)).relu_()
    with torch.no_grad():
        scale = first.weight.new_ones(3) * torch.tensor([1.0, 2.0, 3.0])
    return last(last(out * scale)).squeeze()


def attention():
    layer = nn.TransformerEncoderLayer(4, 2, 5, dropout=0, activation="gelu", batch_first=True)
    return nn.Sequential(layer, nn.Flatten(), nn.Linear(16, 3, bias=False))


MODULES = {
    "untidy": lambda: Call(untidy, nn.Linear(16, 3, bias=False), nn.Linear(3, 3)),
    "CNN": lambda: nn.Sequential(
        *(nn.Unflatten(1, (1, 4)), nn.Conv2d(1, 4, 2), nn.GroupNorm(2, 4), nn.MaxPool2d(2, 1)),
        *(nn.Flatten(), nn.Linear(16, 3)),
    ),
    "attention": attention,
    "embedding": lambda: Call(
        lambda x, table: table((x > 0).sum(2)).tanh().mean(1), nn.Embedding(5, 3)
    ),
}
LOSSES = {
    "each row's": nn.CrossEntropyLoss(torch.tensor([1.0, 2, 3]).double(), ignore_index=1),
    "a mean": lambda output, y: (
        functional.cross_entropy(output.view(len(y), 3), y, reduction="sum") / len(y)
    ),
}


def trained(module, method, options, loss=LOSSES["each row's"], **more):
    x = torch.randn(len(IDS), 4, 4, generator=torch.Generator().manual_seed(0))
    given = {"partition": IDS, "l2": 0.1, "stop": {"iterations": 2}} | more
    rows = x, torch.arange(len(IDS)) % 3
    return dingo.minimize(copy.deepcopy(module).double(), loss, *rows, method, options, **given)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", MODULES)
def test_uneven_workers_in_step_give_autograds_trace(name, loss):
    module = MODULES[name]()
    for method, options in METHODS.items():
        theirs = trained(module, method, options, LOSSES[loss], derivatives="autograd")
        for budget in (None, 0.01):
            given = {"derivatives": "tensor", "memory_budget_mb": budget}
            ours = trained(module, method, options, LOSSES[loss], **given)
            assert (ours.derivatives, ours.one_at_a_time) == ("tensor", "")
            np.testing.assert_allclose(ours.weights, theirs.weights, 1e-7, 1e-10, err_msg=method)
            np.testing.assert_array_equal(ours.trace["hvps"], theirs.trace["hvps"])


class Doubling(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        return 2 * x

    @staticmethod
    def backward(context, slope):
        return 2 * slope


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda z: z.tanh() if z.abs().max() < 99 else z, "depend on a tensor's values"),
        (lambda z: z.tanh() * (max(z.abs().flatten().tolist()) < 99), "into a list"),
        (lambda z: torch.stack([row.tanh() for row in z]), "differ from one batch"),
        (lambda z: Doubling.apply(z).tanh(), "backward pass of its own"),
    ],
)
def test_a_module_that_cannot_go_in_step_runs_as_it_is_and_says_why(function, reason):
    module = Call(lambda x, layer: function(layer(x.flatten(1))), nn.Linear(16, 3))
    with pytest.warns(UserWarning, match=reason):
        ours = trained(module, "fedavg", None, derivatives="tensor")
    assert ours.derivatives == "autograd" and reason in ours.one_at_a_time
    assert np.array_equal(ours.weights, trained(module, "fedavg", None).weights)


def test_auto_goes_in_step_for_many_workers_and_the_summary_says_why_not(tmp_path):
    (tmp_path / "own.py").write_text(
        "from torch import nn\n"
        "class Net(nn.Linear):\n"
        "    def __init__(self, features, classes, peeks):\n"
        "        super().__init__(features, classes)\n"
        "        self.peeks = peeks\n"
        "    def forward(self, x):\n"
        "        return super().forward(x.tanh() if self.peeks and x.sum() > 1e9 else x.sin())\n"
    )
    model = {"name": "python", "factory": "own.py:Net"}
    sweep = {"model.arguments.peeks": [False, True], "cluster.workers": [4, 12]}
    run(write_config(tmp_path, model=model, sweep=sweep, methods=["fedavg"]), tmp_path / "out")
    runs = summary(tmp_path / "out")["runs"]
    assert [entry["derivatives"] for entry in runs] == [
        "autograd",
        "tensor",
        "autograd",
        "autograd",
    ]
    assert ["one_at_a_time" in entry for entry in runs] == [False, False, False, True]


@pytest.mark.parametrize("head", ["linear", "two inputs", "no room"])
def test_a_frozen_body_sees_each_row_once(head):
    body = nn.Sequential(nn.Flatten(), nn.Linear(16, 40), nn.Tanh(), nn.Linear(40, 6))
    seen = []

    def features(x):
        seen.append(len(x))
        return body(x)

    def forward(x, body, last):
        return last(features(x)) if head != "two inputs" else last(features(x)).tanh() * x[:, 0, :3]

    module = Call(forward, body.double().requires_grad_(False), nn.Linear(6, 3))
    given = {"stop": {"iterations": 8}, "test": (torch.randn(9, 4, 4), torch.arange(9) % 3)}
    given |= {"memory_budget_mb": 1e-3 if head == "no room" else None}
    theirs = trained(module, "lbfgs", None, derivatives="autograd", **given)
    calls = len(seen)
    ours = trained(module, "lbfgs", None, **given)
    np.testing.assert_allclose(ours.weights, theirs.weights, 1e-8)
    np.testing.assert_array_equal(ours.trace["test_accuracy"], theirs.trace["test_accuracy"])
    assert ours.derivatives == ("tuned" if head == "linear" else "autograd")
    seen.clear()
    trained(module, "lbfgs", None, **given | {"stop": {"iterations": 1}})
    short = len(seen)
    trained(module, "lbfgs", None, **given)
    assert (len(seen) == 2 * short) == (head != "no room") and calls > 8


@pytest.mark.parametrize("derivatives", ["auto", "tensor", "autograd"])
def test_a_batched_step_is_its_workers_steps(derivatives):
    class OneByOne(dingo.Method):
        def worker_state(self, d):
            return {"h": d}

        def driver_step(self, cluster, state):
            change, numbers = cluster.exchange(state.w)
            state.w -= 0.3 * change
            assert [int(number) for number in numbers] == [0, 1, 2, 3]

        def worker_step(self, worker, w):
            noise = torch.rand(len(w), generator=worker.generator())
            worker.state["h"] += worker.gradient(w, rows=worker.batch(3)) * noise / worker.rows
            return worker.hessian_product(w, worker.state["h"]), dingo.gathered(worker.number)

    class Batched(OneByOne):
        batched = True

        def worker_step(self, crew, w):
            noise = torch.stack([torch.rand(len(w), generator=g) for g in crew.generators()])
            crew.state["h"] += crew.gradient(w, rows=crew.batch(3)) * noise / crew.rows[:, None]
            return crew.hessian_product(w, crew.state["h"]), dingo.gathered(crew.numbers)

    ours, theirs = fit(Batched, derivatives=derivatives), fit(OneByOne)
    np.testing.assert_allclose(ours.weights, theirs.weights, 1e-10)
    np.testing.assert_array_equal(ours.trace["bytes"], theirs.trace["bytes"])


def test_code_that_is_placed_on_a_device_draws_as_on_the_cpu():
    def factory():
        own = torch.Generator().manual_seed(1)
        made = [nn.Linear(3, 2).weight, torch.randn(4, requires_grad=True), torch.ones(2)]
        return [*made, torch.rand(2, generator=own)], torch.get_rng_state(), own.get_state()

    torch.manual_seed(0)
    _, *states = factory()
    torch.manual_seed(0)
    with placed_on(torch.device("meta"), host_draws=True):
        tensors, *after = factory()
        first = next(iter(torch.utils.data.RandomSampler(range(5))))
        packed = nn.utils.rnn.pack_padded_sequence(torch.ones(3, 2, 1), [3, 1])
    assert all(t.is_meta for t in [*tensors, packed.data]) and tensors[1].requires_grad
    assert all(map(torch.equal, states, after))
    assert packed.batch_sizes.tolist() == [2, 1, 1] and first in range(5)


def test_an_error_of_the_gpu_is_not_taken_for_a_bad_trial_point():
    def failing(message):
        w = torch.ones(2, dtype=torch.float64)

        def function():
            if w.abs().max() < 0.6:
                raise RuntimeError(message)
            return w @ w

        return dingo.fit(w, dingo.Whole(function), method="lbfgs", stop={"iterations": 1})

    assert failing("outside the domain").objective < 2
    with pytest.raises(RuntimeError, match="device-side assert"):
        failing("CUDA error: device-side assert triggered")
