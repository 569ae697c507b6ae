"""Cox's proportional hazards. Its likelihood couples the patients, so it is one Whole term."""

import dingo_optim as dingo
import torch
from torch import Tensor

torch.set_default_dtype(torch.float64)
torch.manual_seed(0)
x = torch.randn(500, 2)
death = -torch.rand(500).log() / (x @ torch.tensor([0.8, -0.4])).exp()
departure = 3 * torch.rand(500)
time, died = torch.minimum(death, departure), death < departure

beta = torch.zeros(2)
latest_first = time.argsort(descending=True)


def negative_log_likelihood() -> Tensor:
    risk = x[latest_first] @ beta
    return (risk.logcumsumexp(0) - risk)[died[latest_first]].sum()


result = dingo.fit(beta, dingo.Whole(negative_log_likelihood))
errors = result.standard_errors()
for value, error in zip(beta, errors, strict=True):
    print(f"log hazard ratio {value:6.3f} +- {error:.3f}")
