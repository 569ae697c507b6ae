"""The method kfac, beside a dense version of its step that works from PyTorch's hooks."""

import copy

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from harness import run, write_config
from torch import nn
from torch.nn import functional

pytestmark = pytest.mark.filterwarnings("error")
ROWS = 24


class ByHand(nn.Module):
    """A linear layer whose matrix is stored the other way round."""

    def __init__(self, inputs, outputs):
        super().__init__()
        self.weight = nn.Parameter(torch.randn(inputs, outputs) / 2)
        self.bias = nn.Parameter(torch.randn(outputs))

    def forward(self, x):
        return x @ self.weight + self.bias


def vectors(layer, x, s):
    """The inputs and the slopes, each as groups x any x size."""
    if isinstance(layer, nn.Embedding):
        x = functional.one_hot(x, layer.num_embeddings).double()
    if not isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
        return x.flatten(0, -2)[None], s.flatten(0, -2)[None]
    window = layer.kernel_size, layer.dilation, layer.padding, layer.stride
    if layer.transposed:
        x, s = x.flatten(2), functional.unfold(s, *window)
    else:
        x, s = functional.unfold(x, *window), s.flatten(2)
    return (v.mT.flatten(0, 1).unflatten(1, (layer.groups, -1)).transpose(0, 1) for v in (x, s))


def as_matrices(layer, weight):
    flipped = isinstance(layer, ByHand | nn.Embedding | nn.ConvTranspose2d)
    each = weight.flatten(1).unflatten(0, (getattr(layer, "groups", 1), -1))
    return each.mT if flipped else each


def dense_direction(module, x, y, block, l2, damping=1e-4):
    """Of each layer's weight and bias. With one output and squares, the slopes are not random."""
    kinds = nn.Linear, ByHand, nn.Embedding, nn.Conv2d, nn.ConvTranspose2d
    layers = [m for m in module.modules() if isinstance(m, kinds) and m.weight.requires_grad]
    calls = []
    for layer in layers:
        layer.register_forward_hook(lambda m, a, out: calls.append((m, a[0], out)) or out.clone())
    output = module(x)
    slopes = torch.autograd.grad(2**0.5 * output.sum(), [c[2] for c in calls], retain_graph=True)
    penalty = sum(p.square().sum() for p in module.parameters() if p.requires_grad)
    (functional.mse_loss(output, y) + l2 / 2 * penalty).backward()

    shift, found = None, {}
    for layer in reversed(layers):
        uses = [vectors(m, a, s) for (m, a, _), s in zip(calls, slopes, strict=True) if m is layer]
        a, s = (torch.cat(parts, 1) for parts in zip(*uses, strict=True))
        gradient = as_matrices(layer, layer.weight.grad)
        if biased := getattr(layer, "bias", None) is not None:
            a = functional.pad(a, (0, 1), value=1)
            gradient = torch.cat([gradient, layer.bias.grad.view(len(a), -1, 1)], 2)
        A, G = a.mT @ a / a.size(1), s.mT @ s / len(x)
        shift = shift or damping * G[0].trace() + l2
        means = [factor.diagonal(0, 1, 2).mean() for factor in (A, G)]
        relative = (shift / (means[0] * means[1])).sqrt().clamp(1e-3)

        def inverse(factor, mean, relative=relative):
            size = factor.size(1)
            blocks = torch.arange(size) // -(size // (size // -block))  # Of nearly equal sizes.
            kept = factor * blocks.eq(blocks[:, None])
            return (kept + relative * mean * torch.eye(size)).inverse()

        found[layer] = -inverse(G, means[1]) @ gradient @ inverse(A, means[0]), biased
    return found


def shared():
    twice = nn.Linear(3, 3)
    return [twice, nn.Tanh(), twice, nn.Tanh(), nn.Linear(3, 1)]


def head(width):
    return [nn.Tanh(), nn.Flatten(), nn.Linear(width, 1)]


NETWORKS = {
    "perceptron": (lambda: [nn.Linear(3, 5), nn.Tanh(), nn.Linear(5, 4, False), *head(4)], [3]),
    "in place": (lambda: [nn.Linear(3, 4), nn.ReLU(inplace=True), *head(8)], [2, 3]),
    "by hand": (lambda: [ByHand(3, 4), nn.Tanh(), ByHand(4, 2), *head(4)], [2, 3]),
    "shared": (shared, [3]),
    "frozen": (lambda: [nn.Linear(3, 4), nn.Linear(4, 2).requires_grad_(False), *head(2)], [3]),
    "normalised": (lambda: [nn.Linear(3, 4), nn.LayerNorm(4), *head(4)], [3]),
    "convolution": (lambda: [nn.Conv2d(2, 3, (2, 3), (2, 1), (1, 0)), *head(27)], [2, 4, 5]),
    "groups": (lambda: [nn.Conv2d(4, 6, 2, dilation=2, groups=2), *head(24)], [4, 4, 4]),
    "transposed": (lambda: [nn.ConvTranspose2d(2, 4, 3, 2, 1, 1, 2, False), *head(64)], [2, 2, 2]),
    "embedding": (lambda: [nn.Embedding(7, 3), *head(6)], None),
}


def example(name):
    make, shape = NETWORKS[name]
    x = torch.randn(ROWS, *shape).double() if shape else torch.randint(6, (ROWS, 2))
    return nn.Sequential(*make()).double(), x, torch.randn(ROWS, 1).double()


def train(module, loss, x, y, iterations, options=None, **more):
    given = {"workers": 3, "l2": 0, "stop": {"iterations": iterations}} | more
    return dingo.minimize(module, loss, x, y, "kfac", options, **given)


@pytest.mark.parametrize(("name", "block"), [*((n, 99) for n in NETWORKS), ("groups", 7)])
def test_its_direction_is_the_dense_one(name, block):
    module, x, y = example(name)
    start = copy.deepcopy(module)
    alpha = train(module, nn.MSELoss(), x, y, 2, {"block": block}, l2=0.01).trace["step_size"][-1]
    trained = dict(zip(start.modules(), module.modules(), strict=True))
    for layer, (expected, biased) in dense_direction(start, x, y, block, 0.01).items():
        step = as_matrices(layer, trained[layer].weight - layer.weight)
        if biased:
            step = torch.cat([step, (trained[layer].bias - layer.bias).view(len(step), -1, 1)], 2)
        torch.testing.assert_close(step / alpha, expected)


def test_an_output_that_all_rows_share_leaves_the_factors_alone():
    class Shifted(ByHand):
        def forward(self, x):
            return x @ self.weight + self.bias.exp()

    start, x, y = Shifted(3, 1).double(), *example("perceptron")[1:]
    directions = []
    for learned in (True, False):
        module = copy.deepcopy(start)
        module.bias.requires_grad_(learned)
        alpha = train(module, nn.MSELoss(), x, y, 2).trace["step_size"][-1]
        directions.append((module.weight - start.weight) / alpha)
    torch.testing.assert_close(*directions)


def test_sampled_slopes_and_rows_approach_the_curvature_of_cross_entropy():
    x, module = torch.randn(40000, 3).double() + 1, nn.Linear(3, 4, bias=False).double()
    y = x.argmax(1)
    nn.init.zeros_(module.weight)
    functional.cross_entropy(module(x), y).backward()
    newton = -4 * module.weight.grad @ (x.T @ x / len(x)).inverse()
    result = train(module, nn.CrossEntropyLoss(), x, y, 2, {"sampled_rows": 9000, "damping": 1e-7})
    assert (module.weight / result.trace["step_size"][-1] - newton).norm() < 0.05 * newton.norm()


def test_sampled_positions_approach_the_step_from_all_of_them():
    x, y = torch.randn(600, 1, 20, 20).double().cumsum(3), torch.randn(600, 1).double()
    module = nn.Sequential(nn.Conv2d(1, 2, 2), *head(722)).double()
    start = copy.deepcopy(module)
    alpha = train(module, nn.MSELoss(), x, y, 2).trace["step_size"][-1]
    expected = dense_direction(start, x, y, 1024, 0)[start[0]][0][0, :, :4]
    step = (module[0].weight - start[0].weight).flatten(1) / alpha
    assert 0 < (step - expected).norm() < 0.1 * expected.norm()


def test_a_weight_outside_layers_gets_its_own_curvature():
    class Scales(nn.Module):
        def __init__(self):
            super().__init__()
            self.small, self.large = nn.Parameter(torch.zeros(3)), nn.Parameter(torch.zeros(3))

        def forward(self, x):
            return torch.cat([self.small * x[:, :3], 20 * self.large * x[:, 3:]], 1)

    x = torch.randn(50, 6)
    result = train(Scales(), nn.MSELoss(), x, x, 40, stop={"iterations": 40, "gradient_norm": 0})
    assert result.chosen == "factors for no layers, and a diagonal for 6 weights"
    assert result.weights == pytest.approx([1] * 3 + [0.05] * 3, rel=0.02)


class Language(nn.Module):
    """With attention, and an output layer that is tied to the embedding."""

    def __init__(self):
        super().__init__()
        self.words = nn.Embedding(6, 8)
        self.block = nn.TransformerEncoderLayer(8, 2, 12, 0, batch_first=True)

    def forward(self, x):
        return functional.linear(self.block(self.words(x)), self.words.weight).mT


class Crossed(nn.MultiheadAttention):
    """Its packed matrix is used in parts."""

    def forward(self, x):
        return super().forward(x[:, :1], x, 2 * x)[0][:, 0]


class Adapted(nn.Linear):
    """LoRA, whose second matrix starts from zero."""

    def __init__(self):
        super().__init__(4, 4)
        self.requires_grad_(False)
        self.down, self.up = nn.Linear(4, 3, bias=False), nn.Linear(3, 4, bias=False)
        nn.init.zeros_(self.up.weight)

    def forward(self, x):
        return super().forward(x[:, 0]) + self.up(self.down(x[:, 0]))


class Recurrent(nn.GRU):
    def forward(self, x):
        return super().forward(x)[0][:, -1]


@pytest.mark.parametrize(
    ("make", "found"),
    [
        (Language, "5 linear layers, and a diagonal for 32 weights"),
        (lambda: Crossed(4, 2, batch_first=True), "4 linear layers"),
        (Adapted, "2 linear layers"),
        (lambda: Recurrent(4, 4, batch_first=True), "2 linear layers"),
        (
            lambda: nn.Sequential(nn.Conv1d(3, 8, 3, padding="same"), *head(32)[:2], ByHand(32, 4)),
            "1 linear and 1 convolutional layers",
        ),
    ],
)
def test_it_says_what_it_found_and_trains_it(make, found):
    module, x = make(), torch.randn(90, 3, 4)
    y = x[:, 0].argmax(1)
    if make is Language:
        x = torch.randint(6, (90, 3))
        y = (x + 1) % 6
    result = train(module, nn.CrossEntropyLoss(), x, y, 25)
    objective = result.trace["objective"]
    assert result.chosen == f"factors for {found}"
    assert objective[-1] < 0.4 * objective[0] and (np.diff(objective) <= 0).all()
    assert result.trace["rounds"].tolist() == list(range(0, 2 * len(objective), 2))


@pytest.mark.parametrize(
    "loss",
    [
        nn.L1Loss(),
        nn.HuberLoss(delta=0.1),
        lambda z, y: (z - y).square().log1p(),
        lambda z, y: functional.softplus(z).sub(y.abs()).square(),
        lambda z, y: (z[:, 0] - y[:, 0]) ** 2 / (0.1 + z[:, 1].exp()) + z[:, 1].exp(),
        lambda z, y: functional.multi_margin_loss(z, y.argmax(1)),
    ],
)
def test_it_takes_any_mean_over_rows(loss):
    x, module = torch.randn(80, 2), nn.Sequential(nn.Linear(2, 16), nn.Tanh(), nn.Linear(16, 2))
    rival = dingo.minimize(copy.deepcopy(module), loss, x, x, "lbfgs", l2=0, stop={"rounds": 20})
    assert train(module, loss, x, x, 40).objective <= rival.objective


def test_the_scale_of_the_loss_does_not_matter():
    module, x, y = example("normalised")
    plain = train(copy.deepcopy(module), nn.MSELoss(), x, y, 8)
    scaled = train(module, lambda z, y: 1e6 * (z - y) ** 2, x, y, 8)
    assert scaled.weights == pytest.approx(plain.weights)


def test_the_partition_does_not_matter_and_weights_count_as_copies():
    module, x, y = example("perceptron")
    counts = torch.tensor([0, 1, 2]).repeat(ROWS // 3)
    copies = [part.repeat_interleave(counts, 0) for part in (x, y)]
    plain = train(copy.deepcopy(module), nn.MSELoss(), *copies, 6, workers=7)
    weighted = train(module, nn.MSELoss(), x, y, 6, weights=counts, workers=1)
    assert weighted.weights == pytest.approx(plain.weights)


def test_a_refused_step_leaves_the_weights_and_shortens_the_next():
    module, x, y = example("perceptron")
    walled = train(
        module, lambda z, y: (z - 9 * y) ** 2 - (2 - z.abs()).log(), x, y, 12, {"radius": 9}
    )
    sizes, objective = walled.trace["step_size"][2:], walled.trace["objective"][1:]
    assert sizes[0] == 0 and 0 < sizes.max() < 0.5
    assert ((np.diff(objective) < 0) == (sizes > 0)).all() and (np.diff(objective) <= 0).all()


def test_the_ledger_counts_the_factors_that_travel():
    module, x, y = example("perceptron")
    result = train(module, nn.MSELoss(), x, y, 5, {"renew_every": 2, "radius": 0.01})
    plain = len(result.weights) + 1
    varying = plain + (15 + 15 + 10 + 15 + 1) + 3  # Five triangles, and a count for each layer.
    sent = np.diff(result.trace["bytes_up"]) / 8 / 3
    assert sent.tolist() == [varying + 10, plain, varying, plain, varying]


@pytest.mark.parametrize(
    ("up", "loss"),
    [({"name": "quantize", "bits": 8}, 1.05), ({"name": "low-rank", "rank": 4, "shift": 1}, 2.2)],
)
def test_compression_shrinks_the_factors(up, loss):
    x, y = torch.randn(300, 30), torch.randn(300, 30)
    module = nn.Sequential(nn.Linear(30, 40), nn.LayerNorm(40), nn.Tanh(), nn.Linear(40, 30))
    exact = train(copy.deepcopy(module), nn.MSELoss(), x, x + y, 15)
    packed = train(module, nn.MSELoss(), x, x + y, 15, compress={"up": up})
    assert packed.trace["bytes_up"][-1] < 0.35 * exact.trace["bytes_up"][-1]
    assert packed.objective < loss * exact.objective < packed.trace["objective"][0]


def test_batch_normalisation_trains():
    x, y = 3 + 5 * torch.randn(300, 1, 6, 6), torch.arange(300) % 2
    x[:, 0, 2:4] += 8 * y[:, None, None]
    layers = nn.Conv2d(1, 4, 3), nn.BatchNorm2d(4), nn.ReLU(), nn.Flatten(), nn.Linear(64, 2)
    module = nn.Sequential(*layers)
    result = train(module, nn.CrossEntropyLoss(), x, y, 12, {"sampled_rows": 2}, mode="train")
    assert result.chosen.endswith("1 convolutional layers, and a diagonal for 8 weights")
    assert module.eval()(x).argmax(1).eq(y).float().mean() > 0.97


def test_terms_with_derivatives_streams_and_no_rows():
    net = nn.Sequential(nn.Linear(1, 12), nn.Tanh(), nn.Linear(12, 1)).double()
    t = torch.linspace(0, 1, 40).double()[:, None]

    def decay(t):
        u = net(t := t.requires_grad_())
        return torch.autograd.grad(u.sum(), t, create_graph=True)[0] + u

    terms = dingo.Squares(decay, t), dingo.Whole(lambda: (net(t[:1]) - 1).square().sum())
    dingo.fit(net, *terms, method="kfac", workers=2, stop={"iterations": 60})
    assert (net(t) - (-t).exp()).abs().max() < 0.01
    loader = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(t, t.sin()), 7)
    assert (
        train(net, nn.MSELoss(), loader, None, 30, {"sampled_rows": 20}, workers=1).objective < 1e-3
    )


def test_a_linear_model_reaches_newtons_minimum():
    x, y = torch.randn(60, 4).double() + 2, torch.arange(60) % 3
    given = nn.CrossEntropyLoss(), x, y
    exact = dingo.minimize(nn.Linear(4, 3).double(), *given, "newton", l2=0.01)
    ours = train(nn.Linear(4, 3).double(), *given, 500, l2=0.01)
    assert ours.objective == pytest.approx(exact.objective, rel=1e-9) and not ours.failed


def test_large_factors_are_cut_or_refused():
    module, x, y = nn.Linear(10**6, 1), torch.randn(3, 10**6), torch.randn(3, 1)
    result = train(module, nn.MSELoss(), x, y, 6)
    assert result.chosen == "factors for 1 linear layer, 1 of them in blocks"
    assert result.objective < result.trace["objective"][0]
    with pytest.raises(dingo.InputError, match=r"factors take 4 TB.*Lower the option block"):
        train(module, nn.MSELoss(), x, y, 2, {"block": 10**7})


def wide_perceptron():
    x = torch.randn(200, 12, generator=torch.Generator().manual_seed(0))
    torch.manual_seed(0)
    module = nn.Sequential(nn.Linear(12, 70), nn.Tanh(), nn.Linear(70, 3))
    return module, nn.CrossEntropyLoss(), x, (x[:, :3] * x[:, 3:6]).argmax(1)


@pytest.mark.parametrize("rounds", [20, 90])
def test_a_call_without_a_method_opens_with_it_and_ends_lower(rounds):
    given = {"workers": 2, "l2": 1e-3, "stop": {"rounds": rounds}}
    result = dingo.minimize(*wide_perceptron(), **given)
    later = "; then subspace-newton" if rounds > 20 else ""
    assert result.chosen == f"kfac, with factors for 2 linear layers{later}"
    assert (
        result.objective < dingo.minimize(*wide_perceptron(), "subspace-newton", **given).objective
    )


@pytest.mark.parametrize(
    "given",
    [
        {"stop": {"rounds": 8}},
        {"stop": {"iterations": 1}},
        {"stop": {"seconds": 1e-9}},
        {"stop": {"rounds": 124}},
    ],
)
def test_but_not_where_the_others_do_better(given):
    assert "kfac" not in dingo.minimize(*wide_perceptron(), l2=1e-3, **given).chosen


def test_auto_and_kfac_repeat_on_two_ranks_and_resume(tmp_path):
    data = {"name": "synthetic", "rows": 300, "features": 16, "classes": 3}
    methods = [{"name": "kfac", "sampled_rows": 100}, {"name": "auto"}]
    model = {"name": "mlp", "hidden": [60], "l2": 0.1}
    config = write_config(tmp_path, data=data, model=model, methods=methods, stop={"rounds": 56})
    run(config, tmp_path / "one")
    run(config, tmp_path / "two", "stop.rounds=22", "--nproc", 2)
    run(config, tmp_path / "two", "--resume")
    one, two = dingo.load(tmp_path / "one"), dingo.load(tmp_path / "two")
    assert one["auto"].chosen == two["auto"].chosen and "then" in one["auto"].chosen
    for name in ("kfac", "auto"):
        assert two[name].trace["objective"] == pytest.approx(one[name].trace["objective"])
