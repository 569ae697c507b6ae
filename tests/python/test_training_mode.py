"""Dropout, batch normalisation and losses of whole batches."""

import copy
import warnings

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from harness import assert_same_results, call, run, start, trace, wait_for_rows, write_config
from torch import nn
from torch.nn import functional

pytestmark = pytest.mark.filterwarnings("error")
X = 3 + 5 * torch.randn(30, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
Y = (X[:, 0] > X[:, 1]).long()
PARTS = np.split(np.arange(30), [6, 16])


def network(*middle):
    return nn.Sequential(nn.Linear(4, 5), *middle, nn.Tanh(), nn.Linear(5, 2)).double()


def train(module, method, options=None, iterations=3, loss=functional.cross_entropy, **more):
    given = {"partition": PARTS, "l2": 0, "stop": {"iterations": iterations}, "mode": "train"}
    return dingo.minimize(module, loss, X, Y, method, options, **given | more)


def plain_fedavg(module, loss_of, rounds, steps, rate):
    for _ in range(rounds):
        states = []
        for part in PARTS:
            local = copy.deepcopy(module).train()
            optimiser = torch.optim.SGD([p for p in local.parameters() if p.requires_grad], rate)
            for _ in range(steps):
                optimiser.zero_grad()
                loss_of(local, part).backward()
                optimiser.step()
            states.append(local.state_dict())
        pairs = list(zip(states, PARTS, strict=True))
        mean = {k: sum(s[k].double() * len(part) for s, part in pairs) / 30 for k in states[0]}
        module.load_state_dict(mean)


@pytest.mark.parametrize("method", ["fedavg", "sync-sgd"])
@pytest.mark.parametrize("weights", [None, torch.tensor([1.0, 4]).double()])
def test_weights_and_statistics_are_those_of_a_plain_loop(method, weights):
    ours, loss = network(nn.BatchNorm1d(5)), nn.CrossEntropyLoss(weights)
    theirs = copy.deepcopy(ours)
    steps = {"steps": 2} if method == "fedavg" else {}
    options = {"learning_rate": 0.2, "batch_fraction": 1} | steps
    result = train(ours, method, options, loss=loss, test=(X, Y))
    plain_fedavg(theirs, lambda m, part: loss(m(X[part]), Y[part]), 3, steps.get("steps", 1), 0.2)
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())
    assert result.trace["test_accuracy"][-1] == theirs.eval()(X).argmax(1).eq(Y).double().mean()
    assert np.diff(result.trace["bytes_up"])[-1] == 3 * 8 * (len(result.weights) + 11)
    assert ours.training


def test_a_method_with_a_fixed_objective_normalises_by_fixed_batches_and_says_so():
    module = network(nn.BatchNorm1d(5), nn.Dropout(0.5))
    with pytest.warns(UserWarning, match="dropout stayed off"):
        result = train(module, "subspace-newton", None, 6, batch_rows=7, test=(X, Y), l2=0.01)
    assert (
        result.trace["test_accuracy"][-1] == module.eval()(X).argmax(1).eq(Y).double().mean() > 0.8
    )
    batches = np.split(np.arange(30), [6, 11, 16, 23])
    torch.testing.assert_close(module[1].running_mean, module[0](X).mean(0))
    module[1].train()
    total = sum(functional.cross_entropy(module(X[b]), Y[b]) * len(b) for b in batches) / 30
    assert result.objective == pytest.approx(total.item() + 0.005 * result.weights @ result.weights)


def test_dropout_follows_the_seed_and_a_last_batch_may_be_one_row():
    module = network(nn.BatchNorm1d(5), nn.Dropout(0.5))
    state = torch.get_rng_state()
    weights = [
        train(copy.deepcopy(module), "fedavg", options, seed=seed).weights
        for options in ({"epochs": 1, "batch_size": 5}, {"batch_fraction": 1})
        for seed in (0, 0, 1)
    ]
    assert np.array_equal(*weights[:2]) and not np.allclose(*weights[4:], atol=1e-6)
    assert torch.get_rng_state().equal(state)


@pytest.mark.parametrize("layers", [[nn.Dropout()], [nn.BatchNorm1d(5), nn.Dropout()]])
def test_evaluation_mode_warns_once_unless_it_was_asked_for(layers):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        unasked = train(network(*layers), "lbfgs", mode=None)
    assert [("mode to train" in str(warning.message)) for warning in caught] == [True]
    assert not unasked.failed and not train(network(*layers), "lbfgs", mode="eval").failed


class Adapted(nn.Module):
    """A frozen language model of one layer, with a low-rank change."""

    def __init__(self, dtype):
        super().__init__()
        self.table, self.out = nn.Embedding(7, 8, dtype=dtype), nn.Linear(8, 7, dtype=dtype)
        self.requires_grad_(False)
        self.down, self.up = nn.Linear(8, 2, bias=False), nn.Linear(2, 8, bias=False)

    def forward(self, tokens):
        h = self.table(tokens)
        return self.out(h + self.up(self.down(h.float())).to(h.dtype)).float()


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_mean_over_padded_tokens_falls_as_in_a_plain_loop(dtype):
    tokens = torch.randint(7, (30, 6))
    labels = ((tokens + 1) % 7).masked_fill(torch.arange(6) > torch.arange(30)[:, None] // 5, -100)

    def loss(logits, y):
        return functional.cross_entropy(logits.flatten(0, 1), y.flatten())

    ours = Adapted(dtype)
    theirs, options = copy.deepcopy(ours), {"learning_rate": 0.5, "steps": 3, "batch_fraction": 1}
    given = {"partition": PARTS, "l2": 0, "stop": {"iterations": 4}}
    dingo.minimize(copy.deepcopy(ours), loss, tokens, tokens, "fedavg", options, **given)
    result = dingo.minimize(ours, loss, tokens, labels, "fedavg", options, mode="train", **given)
    plain_fedavg(theirs, lambda module, part: loss(module(tokens[part]), labels[part]), 4, 3, 0.5)
    values = [loss(module(tokens), labels).item() for module in (ours, theirs)]
    assert values[0] == pytest.approx(values[1], 1e-5 if dtype == torch.float32 else 1e-2)
    assert result.objective < 0.95 * result.trace["objective"][0] and ours.out.weight.dtype == dtype


def test_a_config_repeats_on_any_ranks_and_across_a_kill_and_predicts(tmp_path):
    (tmp_path / "net.py").write_text(
        "from torch import nn\n"
        "def make():\n"
        "    middle = nn.BatchNorm1d(5), nn.Dropout(0.2), nn.Tanh()\n"
        "    return nn.Sequential(nn.Linear(4, 5), *middle, nn.Linear(5, 2))\n"
    )
    np.savetxt(tmp_path / "rows.csv", np.c_[X, Y], delimiter=",")
    config = write_config(
        tmp_path,
        data={"train": "rows.csv", "test": "rows.csv"},
        model={"name": "python", "factory": "net.py:make", "mode": "train"},
        cluster={"workers": 3},
        methods=[{"name": "fedavg", "epochs": 1, "batch_size": 4, "participation": 0.7}],
        stop={"iterations": 10**9},
        checkpoint_seconds=0,
    )
    out = tmp_path / "killed"
    with start(config, out) as process:
        wait_for_rows(process, out / "fedavg", 6)
        process.kill()
    budget = f"stop.iterations={len(trace(out / 'fedavg')) + 5}"
    run(config, out, "--resume", budget, "--nproc", 2)
    run(config, tmp_path / "whole", budget)
    assert_same_results(out, tmp_path / "whole", 1e-9)
    predicted = [int(line[-1]) for line in call("predict", out, tmp_path / "rows.csv").split()[1:]]
    assert np.mean(predicted == Y.numpy()) == float(trace(out / "fedavg")[-1]["test_accuracy"])
