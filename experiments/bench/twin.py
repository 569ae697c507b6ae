"""The model mlp in Python. As a program, it times `minimize`: twin.py FOLDER SETTINGS."""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from torch import nn


def make(features: int, classes: int) -> nn.Module:
    return nn.Sequential(nn.Flatten(), nn.Linear(features, 32), nn.Tanh(), nn.Linear(32, classes))


if __name__ == "__main__":
    import dingo_optim

    x, y = (np.load(Path(sys.argv[1]) / name) for name in ("features.npy", "labels.npy"))
    x = x / np.float32(255) if x.dtype == np.uint8 else x
    torch.manual_seed(0)
    module = make(x.shape[1], int(y.max()) + 1)
    result = dingo_optim.minimize(
        module, nn.CrossEntropyLoss(), x, y, progress=False, **json.loads(sys.argv[2])
    )
    print(json.dumps(np.diff(result.trace["seconds"]).tolist()))
