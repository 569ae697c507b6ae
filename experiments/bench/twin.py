"""The model mlp in Python. As a program, it times `minimize`: twin.py AS_JSON."""

from typing import Any

import numpy as np
import torch
from torch import nn


def make(features: int, classes: int) -> nn.Module:
    return nn.Sequential(nn.Flatten(), nn.Linear(features, 32), nn.Tanh(), nn.Linear(32, classes))


def main(folder: str, **settings: Any) -> list[float]:
    x, y = scaled_rows(folder)
    torch.manual_seed(0)
    module = make(x.shape[1], int(y.max()) + 1)
    result = dingo_optim.minimize(module, nn.CrossEntropyLoss(), x, y, progress=False, **settings)
    return list(np.diff(result.trace["seconds"]))


if __name__ == "__main__":
    # Not above, since a config loads this file for `make` without its folder on the path.
    import dingo_optim
    from program import answer, scaled_rows

    answer(main)
