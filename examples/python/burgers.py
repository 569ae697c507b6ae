"""Solves u_t + u u_x = (0.01 / pi) u_xx from u = -sin(pi x) with a network: burgers.py [SECONDS].

burgers.yaml runs the same problem as an experiment.
"""

import sys
from math import pi

import dingo_optim as dingo
import torch
from matplotlib.figure import Figure
from torch import Tensor, nn


class Solution(nn.Module):
    """It is periodic, and starts right, whatever its weights."""

    def __init__(self, width: int) -> None:
        super().__init__()
        hidden = [part for n in (3, width, width) for part in (nn.Linear(n, width), nn.Tanh())]
        self.network = nn.Sequential(*hidden, nn.Linear(width, 1))

    def forward(self, t: Tensor, x: Tensor) -> Tensor:
        change: Tensor = self.network(torch.stack([t, (pi * x).cos(), (pi * x).sin()], 1))
        return t * change[:, 0] - (pi * x).sin()


def make(width: int = 20, points: int = 3000) -> tuple[Solution, dingo.Squares]:
    u = Solution(width).double()

    def equation(t: Tensor, x: Tensor) -> Tensor:
        values = u(t, x)
        u_t, u_x = torch.autograd.grad(values.sum(), (t, x), create_graph=True)
        (u_xx,) = torch.autograd.grad(u_x.sum(), x, create_graph=True)
        residuals: Tensor = u_t + values * u_x - 0.01 / pi * u_xx
        return residuals

    t, x = torch.rand(points), 2 * torch.rand(points) - 1
    x[::3] = 0.04 * torch.randn_like(x[::3])  # The shock forms at 0.
    return u, dingo.Squares(equation, t.requires_grad_(), x.requires_grad_())


if __name__ == "__main__":
    torch.manual_seed(0)
    u, term = make()
    print(dingo.fit(u, term, stop={"seconds": float(sys.argv[1]) if sys.argv[1:] else 30}))

    t, x = torch.cartesian_prod(torch.linspace(0, 1, 200), torch.linspace(-1, 1, 400)).double().T
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    values = u(t, x).detach().view(200, 400).T.numpy()
    image = axes.imshow(values, "RdBu_r", origin="lower", extent=(0, 1, -1, 1), aspect="auto")
    axes.set(xlabel="t", ylabel="x", title="Burgers' equation")
    figure.colorbar(image, label="u")
    figure.savefig("burgers.png")
