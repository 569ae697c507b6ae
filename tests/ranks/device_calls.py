"""The Python calls that test_gpus.py tries. A rank runs them all: device_calls.py cpu|cuda."""

import os
import sys

import dingo_optim as dingo
import numpy as np
import torch
from torch import nn

SHORT = {"workers": 4, "stop": {"iterations": 3}, "l2": 0.01}


def rows(*shape):
    return torch.randn(61, *shape, dtype=torch.float64), torch.arange(61) % 3


def linear(device, **options):
    module = nn.Linear(5, 3).double().to(device)
    return dingo.minimize(module, nn.CrossEntropyLoss(), *rows(5), "dingo", **SHORT, **options)


def sparse_and_weighted(device, **options):
    (x, y), module = rows(40), nn.Linear(40, 3).double().to(device)
    x, options = (x * (x > 1)).to_sparse(), options | {"weights": np.arange(61) % 4}
    return dingo.minimize(module, nn.CrossEntropyLoss(), x, y, "lbfgs", **SHORT, **options)


def convolution(device, **options):
    module = nn.Sequential(nn.Conv1d(2, 3, 3), nn.Tanh(), nn.Flatten()).double().to(device)
    return dingo.minimize(module, nn.CrossEntropyLoss(), *rows(2, 3), "lbfgs", **SHORT, **options)


CALLS = [linear, sparse_and_weighted, convolution]


def assert_gives_the_cpus_weights(call, device):
    torch.manual_seed(0)
    expected = call("cpu", distributed=False)
    torch.manual_seed(0)
    actual = call(device)
    assert actual.trace["objective"][-1] < actual.trace["objective"][0], call
    np.testing.assert_allclose(actual.weights, expected.weights, atol=1e-8, err_msg=str(call))


if __name__ == "__main__":
    # In reverse, so that a group bound to LOCAL_RANK would be on the wrong GPU.
    index = int(os.environ["WORLD_SIZE"]) - 1 - int(os.environ["LOCAL_RANK"])
    for call in CALLS:
        assert_gives_the_cpus_weights(call, f"cuda:{index}" if sys.argv[1] == "cuda" else "cpu")
    print(f"backends {torch.distributed.get_backend_config()}")
