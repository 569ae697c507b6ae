"""A user's loss on a linear layer, from `minimize` and from a config."""

import copy

import dingo_optim as dingo
import numpy as np
import pytest
import scipy.sparse
import torch
from harness import EVERY_METHOD, assert_same_results, run, summary, write_config
from torch import nn
from torch.nn import functional

pytestmark = pytest.mark.filterwarnings("error")
LOSSES = """
from torch import nn

def make(features):
    return nn.Linear(features, 3)

def diagonal(z, y):
    return (z - nn.functional.one_hot(y, 3)).cosh().log().sum(1)

def coupled(z, y):
    return nn.functional.cross_entropy(z, y, label_smoothing=0.1)
"""


@pytest.mark.parametrize("loss", ["diagonal", "coupled"])
def test_every_method_gives_autograds_trace_on_every_path_and_on_ranks(loss, tmp_path):
    (tmp_path / "mine.py").write_text(LOSSES)
    model = {"factory": "mine.py:make", "loss": f"mine.py:{loss}", "targets": "classes"}
    config = write_config(
        tmp_path,
        model={"name": "python"} | model,
        methods=[m for m in EVERY_METHOD if "diverging" not in str(m)],
        solver={"iterations": 5},
        stop={"iterations": 2},
        sweep={"model.derivatives": ["autograd", "auto", "tensor"], "data.sparse": [False, True]},
    )
    run(config, tmp_path / "1")
    run(config, tmp_path / "3", "--nproc", 3)
    assert_same_results(tmp_path / "3", tmp_path / "1", 1e-9)
    first = {}
    for result in dingo.load(tmp_path / "1"):
        expected = first.setdefault(result.label, result)
        assert expected.derivatives == "autograd"
        for column in ("objective", "gradient_norm", "rounds", "test_accuracy"):
            assert result.trace[column] == pytest.approx(expected.trace[column], rel=1e-8)
    assert {r.derivatives for r in dingo.load(tmp_path / "3")} == {"autograd", "tuned", "tensor"}
    assert len(summary(tmp_path / "1")["runs"]) == 6 * len(first)


class Wrapped(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(6, 1)

    def forward(self, x):
        return torch.sigmoid(self.layer(x.flatten(1))).squeeze()


def rows():
    torch.manual_seed(0)
    return torch.randn(50, 6, dtype=torch.float64).relu(), torch.arange(50) % 2


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(
    ("make", "loss"),
    [
        (lambda: nn.Linear(6, 2), lambda z, y: functional.cross_entropy(z, y)),
        (lambda: nn.Linear(6, 2), nn.CrossEntropyLoss(torch.tensor([1.0, 5]).double())),
        (lambda: nn.Linear(6, 1, bias=False), nn.PoissonNLLLoss()),
        (lambda: nn.Sequential(nn.Dropout(), nn.Linear(6, 2), nn.LogSoftmax(1)), nn.NLLLoss()),
        (Wrapped, nn.BCELoss()),
    ],
)
def test_minimize_finds_the_linear_layer(make, loss, sparse):
    x, y = rows()
    x, module = scipy.sparse.csr_array(x.numpy()) if sparse else x, make().double()
    fast, slow = (
        dingo.minimize(copy.deepcopy(module), loss, x, y, "giant", l2=0.1, derivatives=path)
        for path in ("auto", "autograd")
    )
    assert (fast.derivatives, slow.derivatives) == ("tuned", "autograd")
    assert fast.trace["objective"][:4] == pytest.approx(slow.trace["objective"][:4], rel=1e-9)


def test_a_loss_that_reads_the_weights_runs_on_autograd_and_keeps_its_rows_sparse():
    x, y = rows()
    layer, layouts = nn.Linear(6, 2).double(), set()

    def loss(z, y):
        return functional.cross_entropy(z, y) + layer.weight.square().sum() / 20

    def watch(row):
        layouts.clear() if row["iteration"] == 0 else None

    layer.register_forward_pre_hook(lambda _, inputs: layouts.add(inputs[0].layout))
    result = dingo.minimize(layer, loss, scipy.sparse.csr_array(x.numpy()), y, l2=0, callback=watch)
    assert (result.derivatives, layouts) == ("autograd", {torch.sparse_csr})
    plain = nn.Linear(6, 2).double()
    right = dingo.minimize(plain, nn.CrossEntropyLoss(), x, y, l2=0.1, penalize_intercept=False)
    assert result.objective == pytest.approx(right.objective, rel=1e-10)
    layer = plain
    assert dingo.minimize(plain, loss, x, y, l2=0).derivatives == "autograd"


def test_a_gradient_hook_is_obeyed():
    (x, _), layer = rows(), nn.Linear(6, 1).double()
    layer.weight.register_hook(lambda g: g * (torch.arange(6) < 4))
    frozen = layer.weight[0, 4:].tolist()
    with pytest.warns(UserWarning, match="finite differences"):
        result = dingo.minimize(layer, nn.MSELoss(), x, x[:, 0], "lbfgs", l2=0, stop={"rounds": 9})
    assert (result.derivatives, layer.weight[0, 4:].tolist()) == ("autograd", frozen)
    assert np.diff(result.trace["objective"]).max() < 0
