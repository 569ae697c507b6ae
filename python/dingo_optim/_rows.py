"""Rows as users have them, turned into what the library holds."""

import warnings
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ._core import InputError


def as_tensor(value: Any, name: str) -> Tensor:
    if isinstance(value, Tensor):
        return value.detach()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of sparse tensors being new, and of read-only arrays.
        if hasattr(value, "tocsr"):
            matrix = value.tocsr()
            if not matrix.has_canonical_format:
                matrix = matrix.copy()
                matrix.sum_duplicates()
            parts = (
                torch.from_numpy(np.ascontiguousarray(part))
                for part in (matrix.indptr, matrix.indices, matrix.data)
            )
            starts, columns, values = parts
            return torch.sparse_csr_tensor(starts, columns, values, matrix.shape)
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise InputError(f"{name} must hold numbers, not {array.dtype}; encode text first")
        wide_unsigned = array.dtype.kind == "u" and array.itemsize > 1
        return torch.from_numpy(
            np.asarray(
                array, np.int64 if wide_unsigned else array.dtype.newbyteorder("="), order="C"
            )
        )


def fingerprint(tensors: list[Tensor]) -> str:
    crc = 0
    for tensor in tensors:
        dense = tensor.layout == torch.strided
        sparse = None if dense else tensor.to_sparse_csr()
        for part in (
            [tensor]
            if sparse is None
            else [sparse.crow_indices(), sparse.col_indices(), sparse.values()]
        ):
            crc = zlib.crc32(
                part.detach().cpu().contiguous().flatten().view(torch.uint8).numpy().data, crc
            )
    return f"{[tuple(tensor.shape) for tensor in tensors]} {crc}"


class Rows:
    """One input or several, with their targets."""

    def __init__(self, x: Any, y: Any, name: str = "") -> None:
        self.keys = list(x) if isinstance(x, Mapping) else None
        several = (
            isinstance(x, tuple) or isinstance(x, list) and all(isinstance(p, Tensor) for p in x)
        )
        given = list(x.values()) if self.keys else x if several else [x]
        self.inputs = [as_tensor(part, f"{name}x") for part in given]
        self.has_targets = y is not None
        self.y = (
            as_tensor(y, f"{name}y") if self.has_targets else torch.zeros(self.inputs[0].shape[:1])
        )
        shapes = [tuple(tensor.shape) for tensor in (*self.inputs, self.y)]
        if (
            len({shape[:1] for shape in shapes}) > 1
            or shapes[0][:1] in ((), (0,))
            or not self.inputs
        ):
            raise InputError(
                f"{name}x and y must have one entry for each row, but have the shapes {shapes}"
            )
        self.sparse = any(part.layout != torch.strided for part in self.inputs)
        if self.sparse and (self.keys or len(self.inputs) > 1):
            raise InputError(f"a sparse {name}x must be the only input")
        if self.y.layout != torch.strided:
            self.y = self.y.to_dense()

    def __len__(self) -> int:
        return len(self.y)

    @property
    def single(self) -> bool:
        return self.keys is None and len(self.inputs) == 1 and self.inputs[0].dim() > 1


class Feed:
    """Calls the module on rows.

    The library holds one array of numbers itself. Of anything else it holds the rows' numbers, by
    which they are looked up here, so that integers and masks keep their types and values.
    """

    def __init__(self, module: nn.Module, train: Rows, test: Rows | None, as_numbers: bool) -> None:
        self.module = module
        self.weight = next(p for p in module.parameters() if p.requires_grad)
        self.keys = train.keys
        self.first_test_row = len(train)
        self.direct = train.single and (
            as_numbers or train.sparse or train.inputs[0].is_floating_point()
        )
        self.keeps_integers = True
        self.inputs = train.inputs
        if test is not None:
            shapes = [[part.shape[1:] for part in rows.inputs] for rows in (train, test)]
            if shapes[0] != shapes[1] or test.keys != train.keys:
                raise InputError(
                    f"the test rows have the shapes {shapes[1]}, but the training rows {shapes[0]}"
                )
            if not self.direct:
                self.inputs = [
                    torch.cat(pair) for pair in zip(train.inputs, test.inputs, strict=True)
                ]
        if not self.direct:
            self.inputs = [part.to(self.weight.device) for part in self.inputs]

    def held(self, rows: Rows, test: bool = False) -> Tensor:
        first = self.first_test_row if test else 0
        return rows.inputs[0] if self.direct else torch.arange(first, first + len(rows))[:, None]

    def sample(self, count: int) -> Any:
        """The module's output on some rows. Integers become numbers if it cannot take them."""
        if self.direct:
            x = self.inputs[0]
            rows = x[:count] if x.layout == torch.strided else torch.zeros(count, x.size(1))
            return self(rows.to(self.weight.device, self.weight.dtype, copy=True))
        index = torch.arange(count, device=self.weight.device)[:, None]
        try:
            return self(index)
        except Exception as as_given:
            self.keeps_integers = False
            try:
                return self(index)
            except Exception:
                raise as_given from None

    def __call__(self, held: Tensor) -> Any:
        if self.direct:
            return self.module(held)
        parts = [part.index_select(0, held[:, 0]) for part in self.inputs]
        parts = [
            p if self.keeps_integers and not p.is_floating_point() else p.to(self.weight.dtype)
            for p in parts
        ]
        return (
            self.module(**dict(zip(self.keys, parts, strict=True)))
            if self.keys
            else self.module(*parts)
        )
