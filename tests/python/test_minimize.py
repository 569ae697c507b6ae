"""`minimize` and `check` on live modules."""

import copy
import os
import signal
import sys
import traceback

import dingo_optim as dingo
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
import zoo
from harness import METHODS, call
from torch import nn
from torch.nn import functional

pytestmark = pytest.mark.filterwarnings("error")
SHORT = {"iterations": 2}


def rows(count=40, features=4, classes=3):
    return torch.randn(count, features, dtype=torch.float64), torch.arange(count) % classes


def assert_trained(module, loss, inputs, y, result):
    """The trace ends at PyTorch's own value for the module as it is left, and has fallen."""
    squares = sum(p.square().sum() for p in module.parameters() if p.requires_grad)
    expected = loss(module.eval()(*inputs), y).mean() + squares / (2 * len(y))
    assert result.objective == pytest.approx(expected.item(), rel=1e-5)
    assert result.objective < result.trace["objective"][0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_layer_gets_the_tuned_path_and_autograds_trace(method, seed):
    x, classes = rows(24, 30)
    loss, outputs, y = [
        (nn.CrossEntropyLoss(), 4, classes),
        (functional.binary_cross_entropy_with_logits, 1, classes.bool()),
        (nn.MSELoss(), 3, x[:, :3]),
    ][seed]
    layer = nn.Sequential(nn.Flatten(), nn.Linear(30, outputs, bias=seed > 0)).double()
    weights = torch.rand(24) if METHODS.index(method) % 2 else None
    same = {"method": method, "stop": SHORT, "weights": weights, "l2": 0.3, "workers": 4}
    results = [
        dingo.minimize(copy.deepcopy(layer), loss, x, y, derivatives=path, **same)
        for path in ("auto", "tensor", "autograd")
    ]
    assert [result.derivatives for result in results] == ["tuned", "tensor", "autograd"]
    for result in results[:2]:
        assert result.trace["objective"] == pytest.approx(results[2].trace["objective"], rel=1e-5)


def test_a_linear_layer_that_is_not_plain_is_trained_as_it_is():
    x, y = rows()
    hooked, frozen = nn.Linear(4, 3).double(), nn.Linear(4, 3).double()
    hooked.register_forward_hook(lambda _, __, output: 2 * output)
    frozen.bias.requires_grad_(False)
    weighted = nn.CrossEntropyLoss(torch.tensor([1.0, 5, 2]).double(), label_smoothing=0.1)
    for module, loss in [
        (hooked, nn.CrossEntropyLoss()),
        (frozen, nn.CrossEntropyLoss()),
        (nn.Linear(4, 3).double(), weighted),
        (nn.Linear(4, 3).double(), nn.CrossEntropyLoss(ignore_index=1)),
        (nn.LazyLinear(3).double(), nn.CrossEntropyLoss()),
    ]:
        result = dingo.minimize(module, loss, x, y, stop=SHORT)
        assert result.derivatives == ("autograd" if module in (hooked, frozen) else "tuned")
        assert_trained(module, loss, [x], y, result)


@pytest.mark.parametrize("network", [False, True])
def test_every_kind_of_array_gives_one_result(network):
    x, y = np.random.default_rng(0).poisson(0.3, (30, 9)), np.arange(30) % 3
    module = (zoo.twin(9, 3) if network else nn.Linear(9, 3)).double()
    forms = [
        torch.tensor(x).double(),
        x,
        x.astype(">f4"),
        x.astype("u2"),
        x.tolist(),
        pd.DataFrame(x),
        np.asfortranarray(x),
        scipy.sparse.csc_array(x),
        scipy.sparse.coo_matrix(x),
    ]
    targets = [y, y.astype("i4"), y.astype(float), y[:, None], pd.Series(y)] * 2
    results = [
        dingo.minimize(
            copy.deepcopy(module),
            nn.CrossEntropyLoss(),
            form,
            labels,
            stop=SHORT,
            test=(form, labels),
        )
        for form, labels in zip(forms, targets, strict=False)
    ]
    for result in results:
        assert result.objective == pytest.approx(results[0].objective, rel=1e-8)
        assert result.trace["test_accuracy"][-1] == results[0].trace["test_accuracy"][-1] > 0.4
    assert list(pd.DataFrame(results[0].trace))[:3] == ["iteration", "rounds", "bytes"]


class Tagger(nn.Module):
    def __init__(self):
        super().__init__()
        self.words = nn.Embedding(10, 8, padding_idx=0)
        self.encoder = nn.TransformerEncoder(
            nn.TransformerEncoderLayer(8, 2, 16, batch_first=True), 1
        )
        self.head = nn.Linear(8, 3)

    def forward(self, words, padding):
        return self.head(self.encoder(self.words(words), src_key_padding_mask=padding)).mT


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell, self.head = nn.GRU(2, 6, batch_first=True), nn.Linear(6, 2)

    def forward(self, x):
        return self.head(self.cell(x)[0][:, -1])


class Residual(nn.Module):
    def __init__(self):
        super().__init__()
        self.first = nn.Conv2d(1, 3, 3, padding=1)
        self.block = nn.Sequential(
            nn.BatchNorm2d(3), nn.ReLU(inplace=True), nn.Conv2d(3, 3, 3, padding=1)
        )
        self.head = nn.Sequential(
            nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Dropout(), nn.Linear(3, 2)
        )

    def forward(self, x):
        h = self.first(x)
        return self.head(h + self.block(h))


@pytest.mark.parametrize("kind", [Tagger, Recurrent, Residual])
def test_networks_train_from_random_weights_with_defaults(kind):
    if kind is Tagger:
        words = torch.randint(10, (96, 4)).index_fill(1, torch.tensor(0), 5)
        inputs, y = (words, words == 0), (words % 3).masked_fill(words == 0, -100)
    else:
        y = torch.arange(96) % 2
        x = torch.randn(96, 4, 2) + y[:, None, None]
        inputs = (x if kind is Recurrent else x[:, None],)
    module, loss = kind(), nn.CrossEntropyLoss()
    module(*inputs)  # Batch normalisation gets its statistics.
    result = dingo.minimize(module, loss, inputs, y, stop={"rounds": 40}, mode="eval")
    assert_trained(module, loss, inputs, y, result)
    assert (module(*inputs).argmax(1) == y)[y >= 0].float().mean() > 0.85


def test_named_inputs_wide_targets_and_an_output_that_is_no_tensor():
    class Pair(nn.Bilinear):
        def forward(self, left, right):
            return super().forward(left, right).view(-1, 2, 2), None

    def loss(output, y):
        return (output[0] - y).cosh().log()

    left, right, y, module = (
        torch.randn(20, 3),
        torch.randn(20, 2),
        torch.randn(20, 2, 2),
        Pair(3, 2, 4),
    )
    result = dingo.minimize(module, loss, {"right": right, "left": left.numpy()}, y, stop=SHORT)
    assert_trained(module, loss, [left, right], y, result)


def test_a_column_of_outputs_is_not_broadcast_against_its_targets():
    (x, _), module = rows(), zoo.twin(4, 1).double()
    result = dingo.minimize(module, nn.HuberLoss(), x, x[:, 0], stop=SHORT)
    assert_trained(module, nn.HuberLoss(), [x], x[:, :1], result)


def test_a_loss_needs_no_targets_and_the_callers_autocast_does_not_reach_it():
    def loss(output, y):
        assert y is None and output.dtype != torch.bfloat16
        return (output - 1).square().mean()

    with torch.autocast("cpu"):
        result = dingo.minimize(nn.Linear(4, 2), loss, torch.randn(20, 4), None, l2=0)
    assert result.objective < 1e-10


def test_a_label_that_the_module_lacks_is_not_blamed_on_the_batch_size():
    with pytest.raises((IndexError, RuntimeError), match="out of bounds"):
        dingo.minimize(nn.Linear(4, 2), nn.CrossEntropyLoss(), *rows())


def torch_settings():
    cuda, cudnn = torch.backends.cuda, torch.backends.cudnn
    return [
        torch.get_rng_state().tolist(),
        torch.get_default_dtype(),
        torch.get_num_threads(),
        torch.is_grad_enabled(),
        torch.get_float32_matmul_precision(),
        cudnn.conv.fp32_precision,
        cudnn.allow_tf32,
        cudnn.deterministic,
        cuda.flash_sdp_enabled(),
        torch.backends.mha.get_fastpath_enabled(),
        signal.getsignal(signal.SIGINT),
    ]


def test_the_module_and_torch_are_left_as_found(request):
    torch.set_float32_matmul_precision("high")
    request.addfinalizer(lambda: torch.set_float32_matmul_precision("highest"))
    module = nn.Sequential(
        nn.Linear(4, 4), nn.BatchNorm1d(4), nn.Dropout().eval(), nn.Linear(4, 3)
    ).double()
    module(rows()[0])
    module[0].bias.requires_grad_(False)
    module[0].weight.grad = torch.ones_like(module[0].weight)
    (x, y), before, state = rows(), torch_settings(), copy.deepcopy(module.state_dict())
    places = [tensor.data_ptr() for tensor in module.state_dict().values()]
    with torch.no_grad():
        assert dingo.check(module, nn.CrossEntropyLoss(), x, y)
        dingo.minimize(module, nn.CrossEntropyLoss(), x, y, stop=SHORT, mode="eval")
    assert torch_settings() == before
    assert [part.training for part in module] == [True, True, False, True]
    assert [tensor.data_ptr() for tensor in module.state_dict().values()] == places
    changed = {
        name for name, tensor in module.state_dict().items() if not tensor.equal(state[name])
    }
    assert changed == {name for name, p in module.named_parameters() if p.requires_grad}
    assert module[0].weight.grad.eq(1).all() and module[3].weight.grad is None


def test_the_callback_sees_each_iterate_and_can_stop(capsys):
    (x, y), module, loss = rows(), zoo.twin(4, 3).double(), nn.CrossEntropyLoss()

    def callback(row):
        assert loss(module(x), y).item() == pytest.approx(row["objective"])
        return row["iteration"] == 3

    result = dingo.minimize(module, loss, x, y, "dino", l2=0, callback=callback, progress=True)
    assert (result.reason, len(result.trace["rounds"])) == ("callback", 4)
    assert f"\rdino: round {result.rounds}," in capsys.readouterr().err


def test_ctrl_c_ends_the_iteration_and_keeps_it():
    (x, y), module, loss = rows(), zoo.twin(4, 3).double(), nn.CrossEntropyLoss()
    with pytest.raises(KeyboardInterrupt) as caught:
        dingo.minimize(
            module,
            loss,
            x,
            y,
            callback=lambda row: row["iteration"] == 1 and os.kill(os.getpid(), signal.SIGINT),
        )
    assert caught.value.result.reason == "interrupted"
    assert_trained(module, loss, [x], y, caught.value.result)


class MineError(Exception):
    pass


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("place", ["at once", "later", "backward", "callback"])
def test_an_exception_arrives_with_its_own_traceback(place, threads):
    torch.set_num_threads(threads)
    (x, y), module = rows(), zoo.twin(4, 3).double()
    start, seen = copy.deepcopy(module.state_dict()), []

    def culprit(*_):
        raise MineError("mine")

    def loss(output, y):
        if place == "at once" or place == "later" and seen and len(y) == 5:
            culprit()
        if place == "backward" and output.requires_grad:
            output.register_hook(culprit)
        return functional.cross_entropy(output, y)

    with pytest.raises(MineError) as caught:
        callback = culprit if place == "callback" else seen.append
        dingo.minimize(module, loss, x, y, workers=8, callback=callback)
    assert traceback.extract_tb(caught.tb)[-1].name == "culprit"
    assert all(tensor.equal(start[name]) for name, tensor in module.state_dict().items())
    assert module.training


def test_mistaken_models_are_refused_or_warned_of():
    (x, y), loss = rows(), nn.CrossEntropyLoss()
    words = torch.randint(10, (40, 5))
    for name, given, cause in [
        ("max-norm", words, "max_norm"),
        ("hardsigmoid", x, "lbfgs"),
        ("fixed-batch", x, "batch size"),
    ]:
        with pytest.raises(dingo.InputError, match=cause):
            dingo.minimize(zoo.make(name), loss, given, y, "subspace-newton")
    with pytest.warns(UserWarning, match="ends in a sigmoid"):
        dingo.minimize(zoo.make("sigmoid"), nn.BCEWithLogitsLoss(), x, y > 0, stop=SHORT)
    result = dingo.minimize(
        zoo.make("sigmoid"),
        nn.BCELoss(),
        x,
        x[:, 0] > 0,
        test=(x, x[:, 0] > 0),
        l2=0.025,
        stop={"rounds": 20},
    )
    assert result.trace["test_accuracy"][-1] > 0.9

    def halved(output, y):
        return (output * output.detach()).sum(1)

    assert "FAILED" in repr(dingo.check(nn.Linear(4, 3), halved, x, y))
    assert dingo.check(nn.Linear(4, 3), nn.CrossEntropyLoss(), x, y).facts["linear"][0] == "yes"
    with pytest.warns(UserWarning, match="detach"):
        dingo.minimize(nn.Linear(4, 3), halved, x, y, stop={"iterations": 0})


@pytest.mark.parametrize(
    ("changes", "fragment"),
    [
        ({"method": "dingoo"}, "did you mean 'dingo'"),
        ({"options": {"solver": {"iteration": 3}}}, "solver.iterations"),
        ({"stop": {"round": 3}}, "'rounds'"),
        ({"l2": -1}, "l2 is -1"),
        ({"workers": 41}, "41"),
        ({"y": torch.zeros(39)}, "one entry for each row"),
        ({"y": ["a", "b"] * 20}, "encode text"),
        ({"y": torch.rand(40)}, "whole"),
        ({"loss": nn.CrossEntropyLoss}, "an instance"),
        ({"loss": nn.CrossEntropyLoss(reduction="sum"), "workers": 2}, "is a sum"),
        ({"weights": torch.ones(3)}, "weights must"),
        ({"test": (torch.zeros(2, 5), torch.zeros(2))}, "test rows"),
    ],
)
def test_bad_input_is_named(changes, fragment):
    x, y = rows()
    with pytest.raises(dingo.InputError, match=fragment):
        dingo.minimize(
            **{"module": nn.Linear(4, 3), "loss": nn.CrossEntropyLoss(), "x": x, "y": y} | changes
        )


def test_a_coo_tensor_brings_no_warning_of_torchs():
    """torch warns once in a process, so this needs one of its own."""
    script = (
        "import torch, dingo_optim as dingo; x = torch.eye(9).to_sparse();"
        "layers = torch.nn.Sequential(torch.nn.Linear(9, 1), torch.nn.Tanh());"
        "dingo.minimize(layers, torch.nn.MSELoss(), x, torch.zeros(9, 1), l2=0.1)"
    )
    assert "beta" not in call("-c", script, command=sys.executable)
