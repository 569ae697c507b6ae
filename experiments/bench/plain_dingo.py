"""DINGO as one would write it in PyTorch, with the data already in tensors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

Operator = Callable[[Tensor], Tensor]
Loss = Callable[[Tensor, Tensor, Tensor], Tensor]
"""The mean, from the weights, x and y."""


def minres(product: Operator, b: Tensor, steps: int, tolerance: float) -> Tensor:
    """By conjugate residuals, which has MINRES's iterates and cost on a definite matrix."""
    x, r, p = torch.zeros_like(b), b, b
    hr = hp = product(r)
    for step in range(steps):
        energy = r @ hr
        alpha = energy / (hp @ hp)
        x, r = x + alpha * p, r - alpha * hp
        if step + 1 == steps or r @ r <= tolerance**2 * (b @ b):
            break
        hr = product(r)
        beta = (r @ hr) / energy
        p, hp = r + beta * p, hr + beta * hp
    return x


def cg(product: Operator, b: Tensor, steps: int, tolerance: float) -> Tensor:
    x, r, p = torch.zeros_like(b), b, b
    for _ in range(steps):
        hp, size = product(p), r @ r
        alpha = size / (p @ hp)
        x, r = x + alpha * p, r - alpha * hp
        if r @ r <= tolerance**2 * (b @ b):
            break
        p = r + (r @ r) / size * p
    return x


@dataclass
class Worker:
    x: Tensor
    y: Tensor
    l2: float
    loss: Loss
    keeps_graph: bool = False
    """Whether products at one point share the gradient's graph."""
    products: int = field(default=0, init=False)

    def objective(self, w: Tensor) -> Tensor:
        return self.loss(w, self.x, self.y) + self.l2 / 2 * (w @ w)

    def gradient(self, w: Tensor) -> Tensor:
        w = w.detach().requires_grad_()
        return torch.autograd.grad(self.objective(w), w)[0]

    def hessian(self, w: Tensor) -> Operator:
        point = w.detach().requires_grad_()

        def graph() -> Tensor:
            return torch.autograd.grad(self.objective(point), point, create_graph=True)[0]

        kept = graph() if self.keeps_graph else None

        def product(v: Tensor) -> Tensor:
            self.products += 1
            g = graph() if kept is None else kept
            return torch.autograd.grad(g, point, v, retain_graph=self.keeps_graph)[0]

        return product


@dataclass
class PlainDingo:
    workers: list[Worker]
    theta: float = 1e-4
    phi: float = 1e-6
    steps: int = 50
    tolerance: float = 1e-4
    lazy: bool = False
    """Whether Case 2 and all but four trial steps wait until they are needed."""

    def average(self, values: list[Tensor]) -> Tensor:
        rows = values[0].new_tensor([len(worker.y) for worker in self.workers])
        return rows / rows.sum() @ torch.stack(values)

    def objective(self, w: Tensor) -> float:
        return float(self.average([worker.objective(w) for worker in self.workers]))

    def gradient(self, w: Tensor) -> Tensor:
        return self.average([worker.gradient(w) for worker in self.workers])

    def damped(self, h: Operator) -> Operator:
        return lambda v: h(h(v)) + self.phi**2 * v

    def direction(self, w: Tensor, g: Tensor) -> tuple[Tensor, Tensor]:
        """The direction, and H g."""
        limits, bound = (self.steps, self.tolerance), self.theta * (g @ g)
        local_hg, v1 = [], []
        for worker in self.workers:
            h = worker.hessian(w)
            local_hg.append(h(g))
            v1.append(minres(h, g, *limits))
        hg = self.average(local_hg)
        if self.lazy and self.average(v1) @ hg >= bound:
            return -self.average(v1), hg
        hessians = [worker.hessian(w) for worker in self.workers]
        # LSMR is MINRES on the normal equations.
        v2 = [minres(self.damped(h), b, *limits) for h, b in zip(hessians, local_hg, strict=True)]
        for v in (self.average(v1), self.average(v2)):
            if v @ hg >= bound:
                return -v, hg
        for i, h in enumerate(hessians):
            if v2[i] @ hg < bound:
                v3 = cg(self.damped(h), hg, *limits)
                v2[i] = v2[i] + (bound - v2[i] @ hg) / (v3 @ hg) * v3
        return -self.average(v2), hg

    def step(self, w: Tensor, g: Tensor) -> tuple[Tensor, Tensor]:
        """The next iterate and its gradient."""
        p, hg = self.direction(w, g)
        steps = [math.ldexp(1, -k) for k in range(51)]
        for offer in (steps[:4], steps[4:]) if self.lazy else (steps,):
            for a, trial in [(a, self.gradient(w + a * p)) for a in offer]:
                if trial @ trial <= g @ g + 2 * a * 1e-4 * (p @ hg):
                    return w + a * p, trial
        return w, g
