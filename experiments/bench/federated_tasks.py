"""The networks and the rows on which kfac is compared with its rivals."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn


class Transformer(nn.Module):
    """Its tokens are the 16 squares of an image."""

    def __init__(self) -> None:
        super().__init__()
        self.squares, self.places = nn.Conv2d(1, 32, 7, 7), nn.Embedding(16, 32)
        self.block = nn.TransformerEncoderLayer(32, 2, 64, 0, batch_first=True, norm_first=True)
        self.head = nn.Sequential(nn.LayerNorm(32), nn.Linear(32, 10))

    def forward(self, x: Tensor) -> Tensor:
        tokens = self.squares(x).flatten(2).mT + self.places(torch.arange(16))
        logits: Tensor = self.head(self.block(tokens).mean(1))
        return logits


def dense(*widths: int) -> list[nn.Module]:
    layers: list[nn.Module] = [nn.Flatten()]
    for inputs, outputs in zip(widths, widths[1:], strict=False):
        layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return layers[:-1]


def convolutional(channels: int, first: int, second: int, side: int) -> nn.Module:
    front = nn.Conv2d(channels, first, 5, 2), nn.ReLU(), nn.Conv2d(first, second, 5, 2), nn.ReLU()
    return nn.Sequential(*front, *dense(second * side * side, 64, 10))


@dataclass(frozen=True)
class Task:
    make: Callable[[], nn.Module]
    targets: tuple[float, ...]
    """Test accuracies, or for the regression the shares of the variance that are explained."""
    rows: int | None = None
    in_full: bool = False
    """Whether it is also run on random shards."""
    rivals: int = 4
    """How many are tuned, in the order of their strength on the other tasks."""


def perceptron() -> nn.Module:
    return nn.Sequential(*dense(784, 200, 200, 10))


TASKS = {
    "mnist perceptron": Task(perceptron, (0.97, 0.98), in_full=True),
    "mnist CNN": Task(lambda: convolutional(1, 8, 16, 4), (0.98,), in_full=True),
    "mnist transformer": Task(Transformer, (0.93,), 12000, rivals=2),
    "mnist regression": Task(lambda: nn.Sequential(*dense(10, 64, 64, 1)), (0.99,), rivals=3),
    "fashion-mnist perceptron": Task(perceptron, (0.89,), in_full=True),
    "cifar10 CNN": Task(lambda: convolutional(3, 16, 32, 5), (0.55,), rivals=2),
}


def friedman(rows: int, seed: int) -> tuple[Tensor, Tensor]:
    """Friedman's first function (1991), without noise. Five of its ten inputs have no effect."""
    x = torch.rand(rows, 10, generator=torch.Generator().manual_seed(seed))
    a, b, c, d, e = x.T[:5]
    y = 10 * torch.sin(torch.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e
    return 2 * x - 1, (y[:, None] - 14.4) / 4.9


class Rows:
    """A task's training and test rows, from a folder of exported arrays."""

    def __init__(self, task: str, folder: str) -> None:
        self.classifies = not task.endswith("regression")
        self.loss = nn.CrossEntropyLoss() if self.classifies else nn.MSELoss()

        def images(part: str, rows: int | None) -> tuple[Tensor, Tensor]:
            x, y = (np.load(Path(folder) / f"{part}{n}.npy")[:rows] for n in ("features", "labels"))
            shape = (3, 32, 32) if x.shape[1] == 3072 else (1, 28, 28)
            return torch.from_numpy(x).view(-1, *shape) / 255, torch.from_numpy(y).long()

        self.x, self.y = images("", TASKS[task].rows) if self.classifies else friedman(12000, 0)
        self.test = images("test_", None) if self.classifies else friedman(2000, 1)

    def score(self, module: nn.Module) -> float:
        x, y = self.test
        with torch.no_grad():
            output = torch.cat([module(some) for some in torch.split(x, 1000)])
        if self.classifies:
            return float(output.argmax(1).eq(y).sum()) / len(y)
        return float(torch.nan_to_num(1 - (output - y).square().mean() / y.var(), -1).clamp(-1))

    def skewed(self, workers: int, seed: int) -> list[Tensor]:
        """Two runs of sorted rows for each worker, so that it holds one or two labels."""
        runs = self.y.flatten().argsort(stable=True).chunk(2 * workers)
        pairs = torch.randperm(len(runs), generator=torch.Generator().manual_seed(seed)).view(-1, 2)
        return [torch.cat([runs[first], runs[second]]) for first, second in pairs]
