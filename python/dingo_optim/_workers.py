"""One worker, or several in step, as a worker step in Python sees them."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ._cluster import Lent
from ._core import InputError, WorkerHandle


def row_numbers(rows: Any, batch_fraction: float) -> list[int]:
    numbers = torch.as_tensor(rows).flatten()
    if batch_fraction != 1 or numbers.is_floating_point() or numbers.dtype == torch.bool:
        raise InputError("rows must be one or more whole numbers, and go without a batch_fraction")
    return numbers.tolist()


def as_rows(drawn: Sequence[int]) -> Tensor:
    return torch.tensor(drawn, dtype=torch.int64, device="cpu")


class Worker(Lent[WorkerHandle]):
    """One worker. Its objective f_i is its rows' mean loss plus the l2 term.

    Attributes:
        number: The worker's number, from 0.
        rows: How many rows it holds.
        share: Its weight in an average over all workers.
        iteration: The number of iterations so far.
    """

    def __init__(self, handle: WorkerHandle, state: dict[str, Tensor]) -> None:
        super().__init__(handle)
        [(self.number, self.rows, self.share)], self.iteration = handle.facts()
        self.state = state
        """The tensors that `Method.worker_state` declares. Change them in place, or assign."""

    def value(self, w: Tensor) -> float:
        """The value of f_i at `w`."""
        return float(self._handle.values(w))

    def gradient(self, w: Tensor, batch_fraction: float = 1, rows: Any = None) -> Tensor:
        """The gradient of f_i at `w`, on that share of the rows, drawn anew for each call.

        Or on the given `rows`, such as a `batch`, which the worker numbers from 0.
        """
        if rows is None:
            return self._handle.gradients(w, batch_fraction)[0]
        return self._handle.gradients_on(w, [row_numbers(rows, batch_fraction)])[0]

    def batch(self, size: int) -> Tensor:
        """So many of its rows, or all, in random order. Each call draws anew."""
        return as_rows(self._handle.draw_rows(size)[0])

    def hessian_product(self, w: Tensor, v: Tensor) -> Tensor:
        """The Hessian of f_i at `w`, times `v`."""
        return self._handle.products(w, v)[0]

    def hessian(self, w: Tensor) -> Tensor:
        """The whole Hessian of f_i at `w`, by one product for each weight."""
        return self._handle.matrices(w)[0]

    def generator(self, purpose: str = "") -> torch.Generator:
        """A new CPU generator, set by the seed, the purpose, the iteration and the worker."""
        return torch.Generator().manual_seed(self._handle.seed(purpose, 0))


class Crew(Lent[WorkerHandle]):
    """Several workers who take a step together, for a method that is `batched`.

    Its functions are those of `Worker`, with the workers as a first dimension of every tensor. One
    vector may stand for all the workers' points. Who works with whom depends on the machine, so a
    step must keep the workers apart.

    Attributes:
        size: The number of its workers.
        numbers: Their numbers, on the CPU.
        rows: How many rows each holds.
        shares: Their weights in an average over all workers.
        iteration: The number of iterations so far.
    """

    def __init__(self, handle: WorkerHandle, state: dict[str, Tensor]) -> None:
        super().__init__(handle)
        table, self.iteration = handle.facts()
        numbers, rows, shares = zip(*table, strict=True)
        self.size, self.numbers, self.rows = len(table), as_rows(numbers), as_rows(rows)
        self.shares = torch.tensor(shares, dtype=torch.float64, device="cpu")
        self.state = state
        """The tensors that `Method.worker_state` declares. Change them in place, or assign."""

    def value(self, w: Tensor) -> Tensor:
        """Each f_i, in float64."""
        return self._handle.values(w)

    def gradient(
        self, w: Tensor, batch_fraction: float = 1, rows: Sequence[Any] | None = None
    ) -> Tensor:
        """Each gradient. `rows` has some for each worker, as `batch` gives them."""
        if rows is None:
            return self._handle.gradients(w, batch_fraction)
        return self._handle.gradients_on(w, [row_numbers(own, batch_fraction) for own in rows])

    def batch(self, size: int) -> list[Tensor]:
        """So many of each worker's rows, or all, in random order."""
        return [as_rows(own) for own in self._handle.draw_rows(size)]

    def hessian_product(self, w: Tensor, v: Tensor) -> Tensor:
        """Each Hessian times its row of `v`."""
        return self._handle.products(w, v)

    def hessian(self, w: Tensor) -> Tensor:
        """Each whole Hessian."""
        return self._handle.matrices(w)

    def generators(self, purpose: str = "") -> list[torch.Generator]:
        """What `Worker.generator` would give each."""
        seeds = (self._handle.seed(purpose, i) for i in range(self.size))
        return [torch.Generator().manual_seed(seed) for seed in seeds]
