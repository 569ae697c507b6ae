"""Fits a network to rows that are made as they are read: streamed.py AS_JSON."""

from collections.abc import Iterator

import dingo_optim
import torch
from program import answer
from torch import Tensor, nn
from torch.utils.data import DataLoader, IterableDataset

BATCH, FEATURES = 1000, 500


class Generated(IterableDataset[tuple[Tensor, Tensor]]):
    def __init__(self, rows: int) -> None:
        self.rows = rows

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        generator = torch.Generator().manual_seed(0)
        for _ in range(self.rows // BATCH):
            x = torch.rand(BATCH, FEATURES, generator=generator) - 0.5
            yield x, x[:, :3].argmax(1)


def main(rows: int, method: str) -> tuple[int, float]:
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(FEATURES, 16), nn.Tanh(), nn.Linear(16, 3))
    loader = DataLoader(Generated(rows), batch_size=None)
    stop = {"iterations": 2}
    result = dingo_optim.minimize(
        network, nn.CrossEntropyLoss(), loader, None, method, l2=1e-3, stop=stop
    )
    return 4 * rows * FEATURES, result.objective


if __name__ == "__main__":
    answer(main)
