"""Times one of the programs that DINGO is compared with: peers.py AS_JSON.

The clock covers the optimisation alone, on float32 data that is already in memory. A peer is done
the moment that it evaluates a small enough gradient, even in the middle of a line search.
"""

import contextlib
import math
import os
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from program import Array, Finished, answer, scaled_rows, set_alarm


class Race:
    """Watches the gradients that a peer computes for the objective with l2 = 1/n."""

    def __init__(self, x: Array, y: Array, norm: float, limit: float) -> None:
        self.x, self.y, self.norm, self.limit = x, y, norm, limit
        self.least = math.inf
        self.weights: Array | None = None

    def see(self, weights: Array, gradient: Array) -> None:
        self.least = min(self.least, float(np.linalg.norm(gradient)))
        if self.least <= self.norm:
            self.weights = weights
            raise Finished

    def run(self, optimise: Callable[[], object]) -> dict[str, Any]:
        set_alarm(self.limit)
        start = time.perf_counter()
        with contextlib.suppress(Finished):
            optimise()
        seconds = time.perf_counter() - start
        set_alarm(0)
        if self.weights is None:
            place = f"only at {self.least:.2g}" if self.least < math.inf else "in its first step"
            return {"failure": f"{place} after {seconds:.0f} s"}
        objective, norm = self.evaluate(self.weights.astype(np.float64))
        if norm > 1.05 * self.norm:
            raise RuntimeError(f"the peer minimised another objective: the gradient norm is {norm}")
        return {"seconds": seconds, "objective": objective}

    def evaluate(self, w: Array) -> tuple[float, float]:
        """The objective and its gradient norm in float64."""
        x, rows = self.x.astype(np.float64), np.arange(len(self.y))
        logits = x @ w.T
        logs = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
        slopes = np.exp(logs)
        slopes[rows, self.y] -= 1
        total = np.sum(w * w) / 2 - logs[rows, self.y].sum()
        return float(total / len(x)), float(np.linalg.norm(slopes.T @ x + w) / len(x))


def blas(x: Array, y: Array, library: str) -> float:
    """Seconds for the two products of a gradient."""
    w: Any = np.ones((y.max() + 1, x.shape[1]), np.float32)
    rows: Any = x
    if library == "torch":
        import torch

        w, rows = torch.from_numpy(w), torch.from_numpy(x)
    return min(timeit.repeat(lambda: (w @ rows.T) @ rows, number=1, repeat=5))


def plain(
    x: Array,
    y: Array,
    workers: int,
    iterations: int,
    layers: list[list[int]] | None = None,
    start: str = "",
    keeps_graph: bool = False,
    **options: Any,
) -> dict[str, list[float]]:
    """Of softmax regression from zero, or of a network from the weights in the file `start`."""
    import plain_models
    import torch
    from plain_dingo import PlainDingo, Worker

    model = partial(plain_models.network, layers) if layers else plain_models.softmax
    w = torch.from_numpy(np.load(start)) if layers else torch.zeros(y.max() * x.shape[1])
    shards = list(zip(*(torch.from_numpy(a).tensor_split(workers) for a in (x, y)), strict=True))
    loss = plain_models.fastest(model, w, shards[0][0], shards[0][1], keeps_graph)
    method = PlainDingo([Worker(a, b, 1 / len(y), loss, keeps_graph) for a, b in shards], **options)
    found: dict[str, list[float]] = {"seconds": [], "objectives": [], "products": []}
    g = None
    for _ in range(iterations):
        began = time.perf_counter()
        w, g = method.step(w, method.gradient(w) if g is None else g)
        found["seconds"].append(time.perf_counter() - began)
        found["objectives"].append(method.objective(w))
        found["products"].append(sum(worker.products for worker in method.workers))
    return found


def torch_lbfgs(x: Array, y: Array, norm: float, limit: float) -> dict[str, Any]:
    import torch

    race = Race(x, y, norm, limit)
    rows, labels = torch.from_numpy(x), torch.from_numpy(y)
    # The products stay in float32, but float32 weights and sums would stall the line search.
    w = torch.zeros(y.max() + 1, x.shape[1], requires_grad=True, dtype=torch.float64)
    optimiser = torch.optim.LBFGS(
        [w], max_iter=10**6, tolerance_grad=0, tolerance_change=0, line_search_fn="strong_wolfe"
    )

    # Which way round the product is faster depends on the BLAS kernel.
    layouts: list[Callable[[], torch.Tensor]] = [
        lambda: rows @ w.float().T,
        lambda: (w.float() @ rows.T).T,
    ]

    def cost(layout: Callable[[], torch.Tensor]) -> float:
        return min(timeit.repeat(lambda: torch.autograd.grad(layout().sin().sum(), w), number=1))

    logits = min(layouts, key=cost)

    def closure() -> torch.Tensor:
        losses = torch.nn.functional.cross_entropy(logits(), labels, reduction="none")
        loss = (losses.double().sum() + w.square().sum() / 2) / len(y)
        (w.grad,) = torch.autograd.grad(loss, w)
        race.see(w.detach().numpy(), w.grad.numpy())
        return loss.detach()

    return race.run(lambda: optimiser.step(closure))  # type: ignore[no-untyped-call]


def minimize(x: Array, y: Array, norm: float, limit: float) -> dict[str, Any]:
    """Ours, as a user calls it, on the peers' rows and clock."""
    import dingo_optim
    import torch

    race = Race(x, y, norm, limit)
    layer = torch.nn.Linear(x.shape[1], int(y.max()) + 1, bias=False)
    torch.nn.init.zeros_(layer.weight)

    def optimise() -> None:
        loss, stop = torch.nn.CrossEntropyLoss(), {"gradient_norm": norm}
        result = dingo_optim.minimize(layer, loss, x, y, l2=1 / len(y), stop=stop)
        race.see(layer.weight.detach().numpy(), np.array(result.gradient_norm))

    return race.run(optimise)


def verify(x: Array, y: Array, weights: str, scale: float) -> tuple[float, float]:
    """The objective and its gradient norm at the weights that a config's run has saved."""
    w = np.load(weights).astype(np.float64).reshape(-1, x.shape[1])
    return Race(x * np.float32(scale), y, 0, 0).evaluate(w)


def sklearn(x: Array, y: Array, norm: float, limit: float, solver: str) -> dict[str, Any]:
    from sklearn.linear_model import LogisticRegression
    from sklearn.linear_model._linear_loss import LinearModelLoss

    classes = y.max() + 1
    hessian_bytes = 8.0 * (classes * x.shape[1]) ** 2
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if solver == "newton-cholesky" and 4 * hessian_bytes > memory:
        return {"failure": f"not run: each copy of its Hessian takes {hessian_bytes / 1e9:.1f} GB"}
    race = Race(x, y, norm, limit)

    # LogisticRegression has no callback, so the methods that compute its gradient are watched.
    def watch(name: str, place: int | None) -> None:
        original = getattr(LinearModelLoss, name)

        def watched(self: object, coef: Array, *others: object, **named: object) -> Any:
            result = original(self, coef, *others, **named)
            gradient = result if place is None else result[place]
            race.see(coef.reshape(classes, -1, order="F"), gradient)
            return result

        setattr(LinearModelLoss, name, watched)

    watch("gradient", None)
    watch("loss_gradient", 1)
    watch("gradient_hessian", 0)
    watch("gradient_hessian_product", 0)
    warnings.simplefilter("ignore")
    model = LogisticRegression(C=1, fit_intercept=False, solver=solver, tol=1e-14, max_iter=10**6)
    return race.run(lambda: model.fit(x, y))


def main(task: str, folder: str, **arguments: Any) -> object:
    x, y = scaled_rows(folder)
    tasks: list[Callable[..., object]] = [blas, plain, torch_lbfgs, minimize, verify, sklearn]
    function = next(function for function in tasks if function.__name__ == task)
    return function(x.astype(np.float32, copy=False), y.astype(np.int64), **arguments)


if __name__ == "__main__":
    answer(main)
