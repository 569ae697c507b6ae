"""Whatever holds numbers, as tensors with the same values."""

import enum
import zlib
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from ._core import InputError, as_csr, csr_matrix


def as_array(value: Any, name: str) -> NDArray[Any]:
    if value is None or isinstance(value, DataLoader | Dataset | Iterator):
        kind = next((k for k in (DataLoader, Dataset) if isinstance(value, k)), type(value))
        raise InputError(
            f"{name} is {'None' if value is None else f'a {kind.__name__}'}, but must be a "
            "tensor or an array. Only the training rows can be a DataLoader or a Dataset"
        )
    if hasattr(value, "columns") and hasattr(value, "iloc") and len(value.columns) > 0:
        labels = enumerate(value.columns)
        columns = [as_array(value.iloc[:, k], f"{name}'s column {c!r}") for k, c in labels]
        return np.column_stack(columns)
    if getattr(value, "hasnans", False):
        raise InputError(f"{name} has no value in row {value.isna().argmax()}; fill or drop it")
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or drop them")
    try:
        array = np.asarray(value)
        if array.dtype == object and not any(isinstance(v, str | bytes) for v in array.flat):
            array = np.array(array.tolist())
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; pad them") from None
    if array.dtype.kind not in "biufc":
        odd = next((v for v in array.flat if not isinstance(v, int | float)), "")
        what = "text; encode text first" if isinstance(odd, str | bytes) else type(odd).__name__
        raise InputError(f"{name} must hold numbers, not {what}")
    return array


def shared(array: NDArray[Any]) -> Tensor:
    """Nothing writes to the rows, so an array that is read-only needs no copy and no warning."""
    wide_unsigned = array.dtype.kind == "u" and array.itemsize > 1
    array = np.asarray(array, np.int64 if wide_unsigned else array.dtype.newbyteorder("="), "C")
    if not array.flags.writeable:
        interface = array.__array_interface__ | {"data": (array.ctypes.data, False)}
        array = np.asarray(SimpleNamespace(__array_interface__=interface, owner=array))
    return torch.from_numpy(array)


def as_tensor(value: Any, name: str) -> Tensor:
    if isinstance(value, Tensor):
        return value.detach()
    if not hasattr(value, "tocsr"):
        return shared(as_array(value, name))
    matrix = value.tocsr()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    starts, columns, values = (shared(p) for p in (matrix.indptr, matrix.indices, matrix.data))
    return csr_matrix(starts, columns, values, matrix.shape[1])


def first_rows(tensor: Tensor, count: int) -> Tensor:
    """A dense copy."""
    if tensor.layout == torch.strided:
        return tensor[:count].clone()
    matrix = as_csr(tensor)
    starts = matrix.crow_indices()[: count + 1]
    columns, values = (part[: int(starts[-1])] for part in (matrix.col_indices(), matrix.values()))
    return csr_matrix(starts, columns, values, matrix.size(1)).to_dense()


class Cast(enum.Enum):
    """The ways to hand numbers to a user's function, in the order in which they are tried."""

    WIDENED = "floats have at least the weights' precision"
    UNTOUCHED = "as they were given"
    FLOATS = "floats have the weights' precision"
    LONG = "as WIDENED, and integers are int64"
    NUMBERS = "floats, integers and bools have the weights' precision"
    INTEGERS = "whole numbers are int64"

    def of(self, given: torch.dtype, real: torch.dtype) -> torch.dtype:
        """`real` is the weights' type. No way loses an imaginary part."""
        if self is Cast.UNTOUCHED:
            return given
        if self is Cast.INTEGERS:
            return given if given.is_complex else torch.int64
        if not (given.is_floating_point or given.is_complex):
            widened = self is Cast.LONG and given != torch.bool
            return real if self is Cast.NUMBERS else torch.int64 if widened else given
        if self in (Cast.WIDENED, Cast.LONG):
            return torch.promote_types(given, real)
        return real.to_complex() if given.is_complex else real

    @staticmethod
    def distinct(parts: list[Tensor], real: torch.dtype) -> Iterator["Cast"]:
        """Those that differ for these tensors, and lose nothing but precision."""
        seen = []
        for cast in Cast:
            types = [cast.of(part.dtype, real) for part in parts]
            if types not in seen and (cast is not Cast.INTEGERS or all(map(is_whole, parts))):
                seen.append(types)
                yield cast


def is_whole(tensor: Tensor) -> bool:
    return not tensor.is_floating_point() or torch.equal(tensor, tensor.round())


def fingerprint(tensors: list[Tensor]) -> str:
    crc = 0
    for tensor in tensors:
        sparse = None if tensor.layout == torch.strided else as_csr(tensor)
        for part in (
            [tensor]
            if sparse is None
            else [sparse.crow_indices(), sparse.col_indices(), sparse.values()]
        ):
            flat = part.detach().cpu().contiguous().flatten()
            crc = zlib.crc32(flat.view(torch.uint8).numpy().data, crc) if len(flat) else crc
    return f"{[tuple(tensor.shape) for tensor in tensors]} {crc}"
