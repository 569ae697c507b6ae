"""Problems of several terms, for configs."""

import dingo_optim as dingo
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset


def make(edge=2, streamed=False, prior=True):
    net = nn.Sequential(nn.Linear(1, 3), nn.Tanh(), nn.Linear(3, 1)).double()
    rate = torch.tensor(0.5, dtype=torch.float64)
    t, ends = torch.rand(31, 1), torch.linspace(0, 1, edge)[:, None]

    def equation(t):
        t.requires_grad_()
        u = net(t)
        return torch.autograd.grad(u.sum(), t, create_graph=True)[0] + rate * u

    inner = DataLoader(TensorDataset(t), batch_size=4, shuffle=True) if streamed else t
    terms = [
        dingo.Squares(equation, inner),
        dingo.Squares(lambda t, u: net(t) - u, ends, (-ends).exp(), weight=3, name="ends"),
    ]
    return [net, rate], terms + [dingo.Whole(lambda: rate.cosh(), weight=0.01)] * prior
