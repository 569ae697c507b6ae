"""What each rank runs for test_distributed.py: on_ranks.py FOLDER."""

import ctypes
import sys
from pathlib import Path

import dingo_optim as dingo
import numpy as np
import pytest
import torch
import zoo
from dingo_optim._ranks import Ranks
from harness import BUILD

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
    for rows in (everything, own):
        result = train(rows, expected.method)
        for column in ("objective", "gradient_norm", "rounds", "bytes", "test_accuracy"):
            assert result.trace[column] == pytest.approx(expected.trace[column], rel=1e-9), column

for options in (
    {"weights": np.arange(60)},
    {"loss": torch.nn.CrossEntropyLoss(torch.tensor([1.0, 7, 2]))},
):
    alone = train(everything, "dino", distributed=False, **options)
    assert train(own, "dino", **options).weights == pytest.approx(alone.weights, abs=1e-9)
(folder / f"done-{ranks.rank}").touch()
if torch.distributed.is_initialized():
    with pytest.raises(dingo.InputError, match="disagree on the objective"):
        train(own, "dino", l2=ranks.rank)
