"""Fits a damped wave to noisy measurements, with error bars."""

import dingo_optim as dingo
import torch
from torch import Tensor

torch.set_default_dtype(torch.float64)
torch.manual_seed(0)
t = torch.linspace(0, 5, 200)
y = 2 * torch.exp(-0.5 * t) * torch.cos(3 * t) + 0.05 * torch.randn(200)

p = torch.tensor([1.0, 1.0, 2.5])


def misfit(t: Tensor, y: Tensor) -> Tensor:
    return p[0] * torch.exp(-p[1] * t) * torch.cos(p[2] * t) - y


result = dingo.fit(p, dingo.Squares(misfit, t, y), bounds=(0, None))
names = ("amplitude", "decay", "frequency")
for name, value, error in zip(names, p, result.standard_errors(), strict=True):
    print(f"{name:10} {value:.3f} +- {error:.3f}")
