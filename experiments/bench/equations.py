"""Trains a network on a differential equation, or fits a plain curve: equations.py AS_JSON.

Every optimiser starts from the same weights, in float64 for the equations. Its clock covers the
whole call. An error is the relative L2 error on a grid.
"""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from math import pi

import dingo_optim
import numpy as np
import torch
from program import answer
from torch import Tensor, nn

VISCOSITY = 0.01 / pi


@dataclass
class Equation:
    network: nn.Module
    terms: list[tuple[Callable[[Tensor], Tensor], Tensor]]
    solution: Callable[[Tensor], Tensor]
    grid: Tensor
    exact: Tensor

    def error(self) -> float:
        with torch.no_grad():
            return float((self.solution(self.grid) - self.exact).norm() / self.exact.norm())


def perceptron(*widths: int) -> nn.Module:
    layers = [part for pair in pairwise(widths) for part in (nn.Linear(*pair), nn.Tanh())]
    return nn.Sequential(*layers[:-1])


def slopes(values: Tensor, points: Tensor) -> Tensor:
    return torch.autograd.grad(values.sum(), points, create_graph=True)[0]


def poisson() -> Equation:
    network = perceptron(2, 32, 1)

    def solution(points: Tensor) -> Tensor:
        values: Tensor = network(points)
        return values[:, 0]

    def exact(points: Tensor) -> Tensor:
        return torch.sin(pi * points).prod(1)

    def equation(given: Tensor) -> Tensor:
        points = given.detach().requires_grad_()
        first = slopes(solution(points), points)
        laplacian = slopes(first[:, 0], points)[:, 0] + slopes(first[:, 1], points)[:, 1]
        return laplacian + 2 * pi**2 * exact(given)

    inner, along = torch.linspace(0, 1, 32)[1:-1], torch.linspace(0, 1, 31)[:-1]
    zero = torch.zeros(30)
    sides = [(along, zero), (zero + 1, along), (1 - along, zero + 1), (zero, 1 - along)]
    edge = torch.cat([torch.stack(side, 1) for side in sides])
    grid = torch.cartesian_prod(*[torch.linspace(0, 1, 101)] * 2)
    terms = [(equation, torch.cartesian_prod(inner, inner)), (solution, edge)]
    return Equation(network, terms, solution, grid, exact(grid))


def cole_hopf(points: Tensor) -> Tensor:
    """Burgers' exact solution, as a ratio of two integrals against the heat kernel."""
    nodes = torch.linspace(-12, 12, 1201)
    shifted = points[:, 1:] - (4 * VISCOSITY * points[:, :1]).sqrt() * nodes
    weights = (-(nodes**2) - torch.cos(pi * shifted) / (2 * pi * VISCOSITY)).softmax(1)
    return -(weights * torch.sin(pi * shifted)).sum(1)


def burgers() -> Equation:
    network = perceptron(3, 20, 20, 20, 1)

    def solution(points: Tensor) -> Tensor:
        t, x = points.unbind(1)
        output: Tensor = network(torch.stack([t, torch.cos(pi * x), torch.sin(pi * x)], 1))
        return t * output[:, 0] - torch.sin(pi * x)

    def equation(given: Tensor) -> Tensor:
        points = given.detach().requires_grad_()
        u = solution(points)
        u_t, u_x = slopes(u, points).unbind(1)
        return u_t + u * u_x - VISCOSITY * slopes(u_x, points)[:, 1]

    x = torch.cat([2 * torch.rand(2000) - 1, 0.04 * torch.randn(1000)])
    grid = torch.cartesian_prod(torch.linspace(0, 1, 51), torch.linspace(-1, 1, 256))
    points = torch.stack([torch.rand(3000), x], 1)
    return Equation(network, [(equation, points)], solution, grid, cole_hopf(grid))


def by_fit(equation: Equation, seconds: float) -> None:
    end = time.perf_counter() + seconds
    terms = [dingo_optim.Squares(*term) for term in equation.terms]
    dingo_optim.fit(equation.network, *terms, callback=lambda _: time.perf_counter() > end)


def by_lbfgs(equation: Equation, seconds: float) -> None:
    """With its tolerances off, so that it uses all of its time."""
    end = time.perf_counter() + seconds
    peer = torch.optim.LBFGS(
        equation.network.parameters(),
        max_iter=20,
        tolerance_grad=0,
        tolerance_change=0,
        line_search_fn="strong_wolfe",
    )

    def closure() -> Tensor:
        peer.zero_grad()
        value = torch.stack([term(rows).square().mean() for term, rows in equation.terms]).sum()
        torch.autograd.backward(value, inputs=list(equation.network.parameters()))
        return value.detach()

    while time.perf_counter() < end:
        peer.step(closure)  # type: ignore[no-untyped-call]


def solve(name: str, seconds: float, seed: int) -> list[float]:
    """Our error and torch's."""
    torch.set_default_dtype(torch.float64)
    errors = []
    for train in (by_fit, by_lbfgs):
        torch.manual_seed(seed)
        equation = {"poisson": poisson, "burgers": burgers}[name]()
        train(equation, seconds)
        errors.append(equation.error())
    return errors


def curve(seconds: float, seed: int) -> list[float] | None:
    """Our seconds and torch-levenberg-marquardt's, to the same mean squared error, in float32."""
    try:
        import torch_levenberg_marquardt as library
    except ImportError:
        return None
    x = torch.linspace(-1, 1, 5000)[:, None]
    y, goal = torch.from_numpy(np.sinc(10 * x.numpy())), 1e-6

    def theirs(network: nn.Module, end: float) -> None:
        peer = library.training.LevenbergMarquardtModule(network, solve_method="solve")
        with contextlib.suppress(RuntimeError):
            while peer.training_step(x, y)[1] > goal and time.perf_counter() < end:
                pass

    def ours(network: nn.Module, end: float) -> None:
        def done(row: dict[str, float]) -> bool:
            return row["objective"] <= goal or time.perf_counter() > end

        dingo_optim.minimize(network, nn.MSELoss(), x, y, l2=0, callback=done)

    found = []
    for train in (ours, theirs):
        train(perceptron(1, 4, 1), 0)  # This loads its code.
        torch.manual_seed(seed)
        network, began = perceptron(1, 20, 20, 1), time.perf_counter()
        train(network, began + seconds)
        took = time.perf_counter() - began
        found.append(took if nn.MSELoss()(network(x), y) <= 1.01 * goal else math.inf)
    return found


if __name__ == "__main__":
    answer(lambda **arguments: solve(**arguments) if "name" in arguments else curve(**arguments))
