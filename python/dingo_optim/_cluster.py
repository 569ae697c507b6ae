"""The cluster and its messages, as a method in Python sees them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from numbers import Integral, Real
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor

from ._core import DriverHandle, InputError

Handle = TypeVar("Handle")


class Kind(IntEnum):
    AVERAGED = 0
    SUMMED = 1
    GATHERED = 2


@dataclass(frozen=True)
class Part:
    kind: Kind
    value: Any
    exact: bool = False


def summed(value: Any) -> Part:
    """Marks a part of a worker's reply of which the driver gets the plain sum."""
    return Part(Kind.SUMMED, value)


def gathered(value: Any) -> Part:
    """Marks a part of which the driver gets a list, in the workers' order. Shapes may differ."""
    return Part(Kind.GATHERED, value)


def uncompressed(value: Any) -> Part:
    """Marks a part, which may be `summed` or `gathered` already, that `compress` leaves alone."""
    return (
        Part(value.kind, value.value, True)
        if isinstance(value, Part)
        else Part(Kind.AVERAGED, value, True)
    )


def sendable(value: Any) -> Tensor:
    if isinstance(value, Tensor):
        return value.detach()
    if isinstance(value, np.ndarray | bool | Integral):
        return torch.tensor(value)
    if isinstance(value, Real):
        return torch.tensor(value, dtype=torch.float64)
    raise InputError(f"a message holds tensors and numbers, not {type(value).__name__}")


def as_weights(value: Any, like: Tensor, name: str) -> Tensor:
    """A copy, in the type and on the device of the weights."""
    if not isinstance(value, Tensor) or value.shape != like.shape:
        given = tuple(value.shape) if isinstance(value, Tensor) else type(value).__name__
        raise InputError(f"{name} must be a tensor of the shape {tuple(like.shape)}, not {given}")
    return value.detach().to_dense().to(like, copy=True).contiguous()


class Lent(Generic[Handle]):
    """Usable until the step that it was given to returns."""

    def __init__(self, handle: Handle) -> None:
        self._lent: Handle | None = handle

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *_: object) -> None:
        self._lent = None

    @property
    def _handle(self) -> Handle:
        if self._lent is None:
            raise InputError(f"this {type(self).__name__} cannot be used outside its own step")
        return self._lent


class Cluster(Lent[DriverHandle]):
    """The driver's only way to the data. Each of its exchanges is two rounds in the ledger.

    Attributes:
        size: The number of workers.
        l2: The weight of the penalty.
    """

    def __init__(self, handle: DriverHandle, like: Tensor, steps: list[str]) -> None:
        super().__init__(handle)
        self.size, self.l2 = handle.size(), handle.l2()
        self.shares = torch.empty(0)
        """Each worker's share of the rows, for those in the last `exchange`, in their order."""
        self._like, self._steps = like, steps
        self._point: Tensor | None = None

    def exchange(
        self,
        *request: Any,
        workers: Iterable[int] | None = None,
        step: Callable[..., Any] | None = None,
    ) -> Any:
        """Runs `worker_step`, or another `step` of the method, on all workers or on some.

        Returns their joined reply: one part by itself, and several as a tuple. The ledger counts
        a tensor's bytes, a bit for a bool, and a value and 4 bytes for an entry of a sparse tensor,
        which arrives dense.
        """
        name = "worker_step" if step is None else getattr(step, "__name__", "")
        if name not in self._steps:
            raise InputError(f"the method's class has no function {name or step!r}")
        chosen = None if workers is None else list(map(int, workers))
        handle = self._handle
        self._lent = None  # No worker may use it meanwhile.
        try:
            parts, self.shares = handle.ask(name, [*map(sendable, request)], chosen)
        finally:
            self._lent = handle
        return parts[0] if len(parts) == 1 else tuple(parts) or None

    def evaluate(self, w: Tensor) -> tuple[float, Tensor]:
        """The objective and its gradient at `w`, in one pass over all the rows."""
        self._move_to(w)
        return self._handle.evaluate()

    def hessian_product(self, w: Tensor, v: Tensor) -> Tensor:
        """The Hessian at `w`, times `v`. The same `w` is sent only once in an iteration."""
        self._move_to(w)
        return self._handle.hessian_product(as_weights(v, self._like, "v"))

    def participants(self, share: float) -> list[int]:
        """That share of the workers, and at least one, drawn from the seed for this iteration."""
        return self._handle.participants(share)

    def generator(self, purpose: str = "", worker: int = -1) -> torch.Generator:
        """The driver's generator for this purpose and iteration, or a copy of a worker's."""
        return torch.Generator().manual_seed(self._handle.seed(purpose, worker))

    def _move_to(self, w: Tensor) -> None:
        point = as_weights(w, self._like, "w")
        if self._point is None or not self._point.equal(point):
            self._handle.move_to(point)
            self._point = point
