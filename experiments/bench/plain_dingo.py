"""DINGO as one would write it in PyTorch: the paper's schedule, data already in tensors, and the
graph built anew for every Hessian-vector product."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

Operator = Callable[[Tensor], Tensor]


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

    def objective(self, w: Tensor) -> Tensor:
        logits = torch.nn.functional.linear(self.x, w.view(-1, self.x.shape[1]))
        logits = torch.nn.functional.pad(logits, (0, 1))
        return torch.nn.functional.cross_entropy(logits, self.y) + self.l2 / 2 * (w @ w)

    def gradient(self, w: Tensor) -> Tensor:
        w = w.detach().requires_grad_()
        return torch.autograd.grad(self.objective(w), w)[0]

    def hessian(self, w: Tensor) -> Operator:
        def product(v: Tensor) -> Tensor:
            point = w.detach().requires_grad_()
            (g,) = torch.autograd.grad(self.objective(point), point, create_graph=True)
            return torch.autograd.grad(g @ v, point)[0]

        return product


@dataclass
class PlainDingo:
    workers: list[Worker]
    theta: float = 1e-4
    phi: float = 1e-6
    steps: int = 50
    tolerance: float = 1e-4

    def average(self, values: list[Tensor]) -> Tensor:
        rows = torch.tensor([len(worker.y) for worker in self.workers], dtype=values[0].dtype)
        return rows / rows.sum() @ torch.stack(values)

    def objective(self, w: Tensor) -> float:
        return float(self.average([worker.objective(w) for worker in self.workers]))

    def gradient(self, w: Tensor) -> Tensor:
        return self.average([worker.gradient(w) for worker in self.workers])

    def damped(self, h: Operator) -> Operator:
        return lambda v: h(h(v)) + self.phi**2 * v

    def direction(self, w: Tensor, g: Tensor) -> tuple[Tensor, Tensor]:
        """The direction, and H g."""
        hessians = [worker.hessian(w) for worker in self.workers]
        limits = self.steps, self.tolerance
        local_hg = [h(g) for h in hessians]
        v1 = [minres(h, g, *limits) for h in hessians]
        # LSMR is MINRES on the normal equations.
        v2 = [minres(self.damped(h), b, *limits) for h, b in zip(hessians, local_hg, strict=True)]
        hg, bound = self.average(local_hg), self.theta * (g @ g)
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
        trials = {a: self.gradient(w + a * p) for a in (math.ldexp(1, -k) for k in range(51))}
        for a, trial in trials.items():
            if trial @ trial <= g @ g + 2 * a * 1e-4 * (p @ hg):
                return w + a * p, trial
        return w, g
