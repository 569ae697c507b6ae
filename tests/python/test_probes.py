"""What a model is tried on before a run, what is found, and what is warned of."""

import threading

import dingo_optim as dingo
import pytest
import scipy.optimize
import torch
import zoo
from harness import METHODS, run, write_config
from test_arguments import Formula
from test_minimize import MineError, torch_settings
from torch import nn
from torch.distributions import LogNormal, Normal
from torch.nn import functional

pytestmark = pytest.mark.filterwarnings("error")


def own(output, _):
    return output


def test_only_the_users_rows_and_weights_are_tried():
    x, seen = (0.5 + torch.randn(100, 1)).exp(), []

    def likelihood(p, rows):
        seen.append((p.tolist(), torch.isin(rows.float(), x).all()))
        return -LogNormal(p[0], p[1]).log_prob(rows)

    dingo.minimize(Formula(likelihood, 0.3, 0.9), own, x, None, stop={"iterations": 0})
    assert all(known and p == pytest.approx([0.3, 0.9], rel=1e-3) for p, known in seen)
    result = dingo.minimize(Formula(likelihood, 0.3, 0.9), own, x, None, l2=0)
    assert result.weights == pytest.approx(
        [x.log().numpy().mean(), x.log().numpy().std()], abs=1e-3
    )


def test_a_configs_model_is_tried_on_its_own_rows(tmp_path):
    (tmp_path / "t.csv").write_text("".join(f"{k + 1},{k // 6}\n" for k in range(12)))
    (tmp_path / "m.py").write_text("""
import torch
class Logs(torch.nn.Linear):
    def forward(self, x):
        assert x.min() >= 1
        return super().forward(x.log()).sigmoid()
def make():
    return Logs(1, 1)
""")
    model = {"name": "python", "factory": "m.py:make", "loss": "binary-cross-entropy"}
    config = write_config(tmp_path, data={"train": "t.csv"}, model=model, methods=["auto"], stop={})
    printed = run(config, tmp_path / "out")
    assert "ends in a sigmoid" in printed and "l2 was not given" in printed
    assert dingo.load(tmp_path / "out")["auto"].l2 == pytest.approx(1 / 12)


@pytest.mark.parametrize("method", [None, "subspace-newton", "lbfgs", "giant", "dino"])
def test_an_exception_at_a_trial_point_is_a_refused_step(method):
    x, refused = 0.05 * torch.randn(100, dtype=torch.float64), []

    def likelihood(p, rows):
        refused.append(p[0] <= 0)
        return -Normal(0, p[0]).log_prob(rows) + 30 * p[0]

    spread = x.square().mean().item()
    right = scipy.optimize.brentq(lambda s: 1 / s - spread / s**3 + 30, 0.01, 1)
    start = 0.08 if method in ("giant", "dino") else 0.5
    result = dingo.minimize(
        Formula(likelihood, start).double(), own, x, None, method, l2=0, workers=1
    )
    assert any(refused) and result.weights == pytest.approx([right], rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_it_is_raised_if_no_step_can_be_found(method):
    def fussy(p, x):
        if started and p.tolist() != [1, 2]:
            raise MineError
        return (x * p - 1).square().sum(1)

    started, module = [], Formula(fussy, 1.0, 2)
    with pytest.raises(MineError):
        dingo.minimize(module, own, torch.randn(40, 2), None, method, callback=started.append)
    assert module.p.tolist() == [1, 2]


RARE = torch.zeros(600, dtype=torch.long).index_fill(0, torch.tensor([150, 451]), 1)
COUPLED = {
    "is a sum": lambda z, y: functional.cross_entropy(z, y, reduction="sum"),
    "a mean with weights": lambda z, y: functional.cross_entropy(z, y, z.new_tensor([1, 60])),
    "whole batch": lambda z, y: (z[:, 0] - z[:, 1] - y).square().mean().sqrt(),
    "batch statistics": lambda z, y: (z - z.mean(0)).sum(1).sub(y).square(),
}


@pytest.mark.parametrize("cause", COUPLED)
def test_a_coupled_loss_is_named_on_several_workers_and_minimised_on_one(cause):
    x, layer, loss = torch.randn(600, 3).double(), nn.Linear(3, 2).double(), COUPLED[cause]
    with pytest.raises(dingo.InputError, match=cause) as caught:
        dingo.minimize(layer, loss, x, RARE, workers=2)
    assert sum(other in str(caught.value) for other in COUPLED) == 1
    with pytest.raises(dingo.InputError, match="takes batches"):
        dingo.minimize(layer, loss, x, RARE, "sync-sgd", workers=1)
    result = dingo.minimize(layer, loss, x, RARE, l2=0.1, stop={"iterations": 50})
    value = loss(layer(x), RARE).mean() + 0.05 * sum(p.square().sum() for p in layer.parameters())
    assert result.objective == pytest.approx(value.item())
    assert max(g.abs().max() for g in torch.autograd.grad(value, layer.parameters())) < 1e-6


def test_one_worker_gets_a_coupled_losss_rows_in_their_order():
    x = torch.randn(40_000, 1).double()
    loss = lambda z, y: (z.flatten().cumsum(0) - y).square().mean()  # noqa: E731
    layer = nn.Linear(1, 1, bias=False).double()
    result = dingo.minimize(layer, loss, x, 2 * x.flatten().cumsum(0), "lbfgs", l2=0)
    assert result.weights == pytest.approx([2])


def test_a_loss_modules_parameters_are_trained_and_others_are_warned_of():
    x, layer = torch.randn(100, 2), nn.Linear(2, 1)
    y = x[:, :1] + 0.2 * torch.randn(100, 1)
    loss = Formula(lambda p, z, y: (z - y) ** 2 / p.exp() + p, 0.0)
    dingo.minimize(layer, loss, x, y, l2=0)
    assert loss.p.exp().item() == pytest.approx((layer(x) - y).square().mean().item(), rel=1e-3)
    with pytest.warns(UserWarning, match=r"\[\[1\]\] .* not trained"):
        dingo.minimize(layer, lambda z, y: loss(z, y), x, y, l2=0)


def test_a_gradient_hook_is_obeyed():
    x, layer = torch.randn(60, 4), nn.Linear(4, 1)
    layer.weight.register_hook(lambda g: g * torch.tensor([1.0, 1, 0, 0]))
    frozen = layer.weight[0, 2:].tolist()
    with pytest.warns(UserWarning, match="finite differences"):
        dingo.minimize(layer, nn.MSELoss(), x, x.sum(1), l2=0, stop={"iterations": 1})
    assert layer.weight[0, 2:].tolist() == frozen


def test_normalisations_that_evaluation_mode_would_spoil():
    x, y, loss = torch.randn(60, 4), torch.arange(60) % 2, nn.CrossEntropyLoss()
    for normalised in (nn.utils.parametrizations.spectral_norm, nn.utils.spectral_norm):
        with pytest.raises(dingo.InputError, match="spectral"):
            dingo.minimize(normalised(nn.Linear(4, 2)), loss, x, y)
    module = nn.Sequential(nn.BatchNorm1d(4), nn.Linear(4, 2))
    with pytest.warns(UserWarning, match="no statistics yet"):
        dingo.minimize(module, loss, x, y, l2=0.1)
    module(x)
    assert not dingo.minimize(module, loss, x, y, l2=0.1, mode="eval").failed


def test_the_default_penalty_is_named_and_warned_of_where_it_moves_the_fit():
    def fit(size, **given):
        decay = Formula(lambda p, t: p[0] * torch.exp(-p[1] * t) + p[2], 30.0, 1, 1)
        t = torch.linspace(0, 10, size)
        return dingo.minimize(decay, nn.MSELoss(), t, 50 * torch.exp(-0.4 * t) + 5, **given)

    with pytest.warns(UserWarning, match="l2 was not given"):
        assert "l2 = 0.0333" in repr(fit(30))
    assert fit(30, l2=1 / 30).weights[0] < 45
    assert fit(3000).weights == pytest.approx([50, 0.4, 5], rel=0.01)


def test_calls_on_threads_keep_their_own_types_and_restore_the_settings():
    x, before, failures = torch.randn(30, 4), torch_settings(), []
    y = torch.arange(30) % 2

    def work(module, dtype):
        def loss(z, y):
            assert torch.zeros(1).dtype == next(module.parameters()).dtype
            return functional.cross_entropy(z, y)

        try:
            for _ in range(10):
                dingo.minimize(module.to(dtype), loss, x, y, l2=0.1, stop={"iterations": 2})
                dingo.LogisticRegression().fit(x.numpy(), y.numpy())
        except Exception as error:
            failures.append(error)

    threads = [
        threading.Thread(target=work, args=(zoo.twin(4, 2), dtype))
        for dtype in [torch.float32, torch.float64] * 2
    ]
    before[0] = torch.get_rng_state().tolist()
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert not failures and torch_settings() == before
