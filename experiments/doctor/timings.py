"""Our seconds beside those of plain PyTorch on the same device, on generated rows."""

from collections.abc import Iterator
from functools import partial
from statistics import median

import dingo_optim as dingo
import torch
from checks import Check
from plain_dingo import PlainDingo, Worker
from plain_fedavg import race
from program import timed
from torch import Tensor, nn

SHAPES = {"CIFAR-10": (50000, 3072), "EMNIST Digits": (240000, 784)}
CPU_SHARE = 50
"""Without a GPU there are so many times fewer rows and workers."""


def softmax_loss(w: Tensor, x: Tensor, y: Tensor) -> Tensor:
    return nn.functional.cross_entropy(x @ w.view(10, -1).T, y)


def dingo_iteration(shape: str, workers: int, device: str) -> str:
    """Both take 50 Krylov steps for each worker, on the lazy schedule."""
    rows, features = SHAPES[shape]
    if device == "cpu":
        rows, workers = rows // CPU_SHARE, max(workers // CPU_SHARE, 2)
    x = torch.rand(rows, features, device=device)
    y = x[:, :10].argmax(1)
    layer = nn.Linear(features, 10, bias=False, device=device)
    nn.init.zeros_(layer.weight)
    options = {"solver": {"tolerance": 0}}
    result = dingo.minimize(
        layer, nn.CrossEntropyLoss(), x, y, "dingo", options, workers, 1e-3, {"iterations": 2}
    )
    ours = result.trace["seconds"][-1] - result.trace["seconds"][-2]
    said = f"{rows} rows, {workers} workers: ours {ours:.3g} s"
    if workers > (100 if device == "cuda" else 2):
        return said  # The loop would take minutes.
    parts = zip(x.tensor_split(workers), y.tensor_split(workers), strict=True)
    plain = PlainDingo(
        [Worker(*part, 1e-3, softmax_loss, True) for part in parts], tolerance=0, lazy=True
    )
    w = x.new_zeros(10 * features)
    theirs = timed(plain.step, *plain.step(w, plain.gradient(w)))[0]
    return f"{said}, PyTorch {theirs:.3g} s"


def fedavg_round(name: str, workers: int, device: str) -> str:
    rows = 6000
    if device == "cpu":
        rows, workers = rows // 10, workers // 10
    seconds = race(name, workers, False, 2, device, rows)
    figures = ", ".join(f"{who} {median(each):.3g} s" for who, each in seconds.items())
    return f"{rows} rows, {workers} workers: {figures}"


def all_timings() -> Iterator[tuple[str, Check]]:
    for shape, counts in (("CIFAR-10", (10, 100, 1000, 10000)), ("EMNIST Digits", (8, 32))):
        for workers in counts:
            yield f"a DINGO iteration, {shape}", partial(dingo_iteration, shape, workers)
    for name in ("perceptron", "CNN"):
        for workers in (100, 1000):
            yield f"a FedAvg round, {name}", partial(fedavg_round, name, workers)
