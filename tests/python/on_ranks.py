"""What each rank runs for test_distributed.py: on_ranks.py FOLDER."""

import ctypes
import sys
import warnings
from functools import partial
from pathlib import Path

import dingo_optim as dingo
import numpy as np
import pytest
import torch
import zoo
from dingo_optim._ranks import Ranks
from harness import BUILD, METHODS

folder = Path(sys.argv[1])
x, y = np.load(folder / "x.npy"), np.load(folder / "y.npy")
ranks = Ranks(True, torch.device("cpu"))
assert ranks.size == 2

address = ctypes.pythonapi.PyCapsule_GetPointer
address.restype, address.argtypes = ctypes.c_void_p, [ctypes.py_object, ctypes.c_char_p]
suite = ctypes.CDLL(str(BUILD / "lib" / "libtransport_suite.so"))
assert suite.count_transport_faults(ctypes.c_void_p(address(ranks.transport, None))) == 0


def train(rows, method, loss=torch.nn.functional.cross_entropy, weights=None, **options):
    torch.manual_seed(0)
    module = zoo.twin(5, 3).double()
    result = dingo.minimize(
        module,
        loss,
        x[rows],
        y[rows],
        method,
        {} if "sgd" in method else {"solver": {"iterations": 5}},
        workers=3,
        stop={"iterations": 3},
        test=(x[rows], y[rows]),
        partition="contiguous",
        weights=None if weights is None else weights[rows],
        **options,
    )
    assert np.array_equal(
        torch.nn.utils.parameters_to_vector(module.parameters()).detach(), result.weights
    )
    return result


everything, own = slice(None), [slice(0, 40), slice(40, 60)][ranks.rank]
for expected in dingo.load(folder / "twin"):
    for rows, topology in ((everything, "auto"), (own, "collective")):
        result = train(rows, expected.method, topology=topology)
        for column in ("objective", "gradient_norm", "rounds", "bytes", "test_accuracy"):
            assert result.trace[column] == pytest.approx(expected.trace[column], rel=1e-9), column

for options in (
    {"weights": np.arange(60)},
    {"loss": torch.nn.CrossEntropyLoss(torch.tensor([1.0, 7, 2]))},
):
    alone = train(everything, "dino", distributed=False, **options)
    assert train(own, "dino", **options).weights == pytest.approx(alone.weights, abs=1e-9)


def fit(rows, labels, loss=torch.nn.functional.cross_entropy, network=False, **options):
    torch.manual_seed(0)
    module = zoo.twin(5, 3) if network else torch.nn.Linear(5, 3)
    return dingo.minimize(module.double(), loss, rows, labels, **{"l2": 0.1} | options)


for holder in (0, 1):
    held = slice(60 if ranks.rank == holder else 0)
    for network in (False, True):
        alone = fit(x, y, network=network, distributed=False).objective
        assert fit(x[held], y[held], network=network).objective == pytest.approx(alone)
    for method in METHODS:
        trace = fit(x[held], y[held], method=method, stop={"iterations": 4}).trace["objective"]
        assert trace[-1] < trace[0], (holder, method, trace)
line, held = torch.nn.Linear(5, 1).double(), slice(60 * ranks.rank)
errors = [
    dingo.minimize(
        line, torch.nn.MSELoss(), x[rows], y[rows], l2=0, distributed=on
    ).standard_errors()
    for rows, on in ((held, True), (everything, False))
]
assert errors[0] == pytest.approx(errors[1])


def of_term(rows, **options):
    w = torch.zeros(5, dtype=torch.float64)
    return dingo.fit(w, dingo.Mean(lambda x, y: (x @ w - y).cosh(), x[rows], y[rows]), **options)


alone = of_term(everything, distributed=False).objective
for rows, path in ((everything, "tuned"), (own, "tuned"), (held, "autograd")):
    result = of_term(rows)
    assert (result.derivatives, result.objective) == (path, pytest.approx(alone))

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    fit(x[:: 1 - 2 * ranks.rank], y[:: 1 - 2 * ranks.rank])
    fit(x[own], y[own])
    of_term(np.arange(60)[:: 1 - 2 * ranks.rank])
assert ["same rows" in str(warning.message) for warning in caught] == [True] * 2 * (ranks.rank == 0)

# Each rank holds one class, so neither sees the weights of the mean by itself.
with pytest.raises(dingo.InputError, match="a mean with weights"):
    weighted = partial(torch.nn.functional.cross_entropy, weight=torch.tensor([1.0, 9, 1]).double())
    fit(x[y == ranks.rank], y[y == ranks.rank], weighted)


def failing(culprit, calls):
    def loss(output, y):
        calls.append(0)
        if ranks.rank == culprit and len(calls) > limit:
            raise OSError("the disk is gone")
        return torch.nn.functional.cross_entropy(output, y)

    return loss


for culprit, limit in ((0, 0), (1, 0), (0, 80), (1, 80)):  # noqa: B007
    for topology in ("star", "collective"):
        with pytest.raises(Exception, match="the disk is gone"):
            fit(x[own], y[own], failing(culprit, []), network=True, l2=1e-4, topology=topology)
with pytest.raises(Exception, match="division by zero"):
    fit(x[own], y[own], callback=lambda row: 1 / 0)
for bad, cause in ((x[own] * np.nan, "finite"), (x[:3], "one entry for each row")):
    with pytest.raises(dingo.InputError, match=cause):
        fit(bad if ranks.rank else x[own], y[own])
(folder / f"done-{ranks.rank}").touch()
if torch.distributed.is_initialized():
    with pytest.raises(dingo.InputError, match="disagree on the objective"):
        train(own, "dino", l2=ranks.rank)
