"""A round of FedAvg as one would write it in PyTorch, and ours: plain_fedavg.py AS_JSON.

All start from the same weights, take as many steps on as many rows, and have no l2 term.
"""

import copy
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import dingo_optim
import numpy as np
import torch
from program import answer, timed
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

RATE = 0.05
Round = Callable[[nn.Module, Tensor, Tensor, int, int], None]
"""From the module, each worker's x and y, the steps and the rows in a batch."""


def network(name: str) -> nn.Module:
    torch.manual_seed(0)
    if name == "perceptron":
        hidden = nn.Linear(784, 200), nn.ReLU(), nn.Linear(200, 200), nn.ReLU()
        return nn.Sequential(nn.Flatten(), *hidden, nn.Linear(200, 10))
    first, second = nn.Conv2d(1, 8, 5, stride=2), nn.Conv2d(8, 16, 5, stride=2)
    return nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), nn.Flatten(), nn.Linear(256, 10))


def batches(x: Tensor, y: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Some rows of each worker."""
    rows = torch.rand(y.shape, device=y.device).topk(size).indices
    workers = torch.arange(len(y), device=y.device)[:, None]
    return x[workers, rows], y[workers, rows]


def by_loop(module: nn.Module, x: Tensor, y: Tensor, steps: int, size: int) -> None:
    local = copy.deepcopy(module)
    own: list[Tensor] = list(local.parameters())
    start: list[Tensor] = list(module.parameters())
    sums = [torch.zeros_like(p) for p in own]
    drawn = [batches(x, y, size) for _ in range(steps)]
    for worker in range(len(x)):
        with torch.no_grad():
            torch._foreach_copy_(own, start)
        for rows, labels in drawn:
            slopes = torch.autograd.grad(cross_entropy(local(rows[worker]), labels[worker]), own)
            with torch.no_grad():
                torch._foreach_add_(own, slopes, alpha=-RATE)
        torch._foreach_add_(sums, [p.detach() for p in own], alpha=1 / len(x))
    with torch.no_grad():
        torch._foreach_copy_(start, sums)


def by_vmap(module: nn.Module, x: Tensor, y: Tensor, steps: int, size: int) -> None:
    def loss(weights: dict[str, Tensor], rows: Tensor, labels: Tensor) -> Tensor:
        return cross_entropy(torch.func.functional_call(module, weights, rows), labels)

    start = {name: p.detach() for name, p in module.named_parameters()}
    own = {name: p.expand(len(x), *p.shape).clone() for name, p in start.items()}
    for _ in range(steps):
        slopes = torch.func.vmap(torch.func.grad(loss))(own, *batches(x, y, size))
        for name, weights in own.items():
            weights.sub_(slopes[name], alpha=RATE)
    for name, weights in own.items():
        start[name].copy_(weights.mean(0))


def race(
    name: str, workers: int, by_tens: bool, repeats: int, device: str = "cpu", rows: int = 6000
) -> dict[str, list[float]]:
    """The seconds of each round but the first. It has 5 steps, or an epoch in batches of 10."""
    each = rows // workers
    size = min(10, each) if by_tens else max(each // 5, 1)
    steps = each // size if by_tens else 5
    x = torch.rand(workers, each, 1, 28, 28, device=device)
    y = torch.randint(10, (workers, each), device=device)

    def waited(one_round: Round, module: nn.Module) -> None:
        one_round(module, x, y, steps, size)
        next(module.parameters()).sum().item()

    rivals = {"loop": by_loop, "vmap": by_vmap}
    work = {label: partial(waited, way, network(name).to(device)) for label, way in rivals.items()}
    seconds: dict[str, list[float]] = {label: [] for label in rivals}

    def take_turns(_: object) -> None:
        """It runs between our rounds, so that all meet the same load on the machine."""
        for label, one_round in work.items():
            seconds[label].append(timed(one_round)[0])

    result = dingo_optim.minimize(
        network(name).to(device),
        nn.CrossEntropyLoss(),
        x.flatten(0, 1),
        y.flatten(),
        "fedavg",
        {"learning_rate": RATE, "steps": steps, "batch_size": size},
        workers=workers,
        l2=0,
        stop={"iterations": repeats + 1},
        callback=take_turns,
    )
    seconds = {label: each[2:] for label, each in seconds.items()}
    if device == "cpu" and find_spec("pfl"):
        from pfl_fedavg import pfl_rounds

        seconds["pfl"] = pfl_rounds(network(name), x, y, steps, size, RATE, repeats)
    return seconds | {"ours": np.diff(result.trace["seconds"])[1:].tolist()}


if __name__ == "__main__":
    answer(race)
