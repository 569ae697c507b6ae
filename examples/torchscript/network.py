"""Saves a PyTorch module for DINGO to train, and loads the trained weights back into it.

python network.py save network.pt
dingo run config.yaml --out results
python network.py load results/subspace-newton/weights.npy
"""

import sys

import numpy as np
import torch
from torch import nn


def make_network() -> nn.Module:
    """It gets images in their natural shape, here 1 x 28 x 28."""
    torch.manual_seed(0)
    return nn.Sequential(
        nn.AvgPool2d(2), nn.Flatten(), nn.Linear(196, 16), nn.Tanh(), nn.Linear(16, 10)
    )


def load_weights(module: nn.Module, path: str) -> None:
    trainable = [parameter for parameter in module.parameters() if parameter.requires_grad]
    weights = torch.from_numpy(np.load(path)).to(trainable[0])
    nn.utils.vector_to_parameters(weights, trainable)


if __name__ == "__main__":
    action, path = sys.argv[1:]
    network = make_network()
    if action == "save":
        torch.jit.script(network).save(path)  # type: ignore[no-untyped-call]
    else:
        load_weights(network, path)
        print(network.state_dict())
