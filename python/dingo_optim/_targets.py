"""Targets of any shape, type and container, and the numbers in which the library holds them."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor

from ._arrays import Cast, as_tensor
from ._core import InputError

Assemble = Callable[[Iterator[Tensor]], Any]


def is_container(value: Any, rows: int) -> bool:
    """A list or a tuple may instead be the rows themselves."""
    if isinstance(value, Mapping):
        return True
    if not isinstance(value, tuple | list) or not value:
        return False
    if isinstance(value, list) and len(value) == rows:
        return False
    return (
        len(value) != rows
        and all(hasattr(part, "__len__") for part in value)
        or all(getattr(part, "shape", ())[:1] == (rows,) for part in value)
    )


def take_apart(
    value: Any, rows: int, name: str, parts: list[Tensor], as_given: bool = False
) -> Assemble:
    """Adds the tensors to `parts`. The result puts others in their places.

    Unless they are kept `as_given`, they are dense and require no gradient.
    """
    if value is None:
        return lambda _: None
    if not is_container(value, rows):
        tensor = value if as_given and isinstance(value, Tensor) else as_tensor(value, name)
        parts.append(tensor if as_given or tensor.layout == torch.strided else tensor.to_dense())
        return next
    items = value.items() if isinstance(value, Mapping) else enumerate(value)
    inner = {
        key: take_apart(item, rows, f"{name}[{key!r}]", parts, as_given) for key, item in items
    }
    if isinstance(value, Mapping):
        return lambda tensors: {key: assemble(tensors) for key, assemble in inner.items()}
    make = getattr(value, "_make", type(value))
    return lambda tensors: make([assemble(tensors) for assemble in inner.values()])


class Targets:
    def __init__(self, y: Any, rows: int, name: str = "y") -> None:
        self.rows = rows
        self.parts: list[Tensor] = []
        self.assemble = take_apart(y, rows, name, self.parts)
        self.plain = self.assemble is next and not self.parts[0].is_complex()
        """Whether it is one tensor of real numbers."""
        self.column = self.plain and self.parts[0].dim() > 1 and self.parts[0].numel() == rows

    def held(self) -> Tensor:
        """Plain targets as they are, and any others side by side in float64."""
        if self.plain or not self.parts:
            return self.parts[0] if self.parts else torch.zeros(self.rows)
        real = (torch.view_as_real(p.resolve_conj()) if p.is_complex() else p for p in self.parts)
        return torch.cat(
            [p.reshape(len(p), math.prod(p.shape[1:])).double().cpu() for p in real], 1
        )

    def require_exact(self) -> None:
        for part in self.parts:
            if part.dtype == torch.int64 and not torch.equal(part, part.double().long()):
                raise InputError("y has integers beyond 2^53, which cannot be held exactly")

    def restored(self, held: Tensor, cast: Cast, real: torch.dtype, flat: bool) -> Any:
        """Some rows of `held`, as they were given. With `flat`, a column becomes a vector."""
        if self.plain:
            shaped = held if flat or not self.column else held.view(-1, *self.parts[0].shape[1:])
            return shaped.to(cast.of(self.parts[0].dtype, real))
        widths = [math.prod(p.shape[1:]) * (1 + p.is_complex()) for p in self.parts]
        columns = held.reshape(len(held), -1).split_with_sizes(widths, 1) if widths else []
        numbers = (
            torch.complex(some[:, 0::2], some[:, 1::2]) if part.is_complex() else some.contiguous()
            for part, some in zip(self.parts, columns, strict=True)
        )
        return self.assemble(
            some.view(len(held), *part.shape[1:]).to(cast.of(part.dtype, real))
            for part, some in zip(self.parts, numbers, strict=True)
        )
