"""Compressors of one's own."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor

from . import _core
from ._cluster import sendable
from ._configured import find, made
from ._core import InputError
from ._method_host import batched


class Compressor:
    """The base of your own compressor. Your constructor's arguments are its options.

    It gets one vector at a time, and must keep nothing between calls. The link supplies `shift` and
    `feedback`. Both ends get a CPU generator in the same state, so shared draws need not be sent.
    """

    def encode(self, v: Tensor, generator: torch.Generator) -> Any:
        """The tensor or number that travels, or a tuple of them. The ledger counts their bytes."""
        raise NotImplementedError

    def decode(self, fields: tuple[Tensor, ...], size: int, generator: torch.Generator) -> Tensor:
        """A vector of `size` numbers, from what `encode` returned. That is always a tuple here."""
        raise NotImplementedError

    def variance(self, size: int) -> float | None:
        """If it has no bias, omega such that `E|C(v) - v|^2 <= omega |v|^2`. `diana` needs it."""
        return None

    def contraction(self, size: int) -> float | None:
        """If there is one, alpha such that `|C(v) - v|^2 <= (1 - alpha) |v|^2`."""
        return None


def pack_bits(codes: Tensor, bits: int) -> Tensor:
    """Whole numbers from 0 to 2^bits - 1, as bytes without gaps."""
    whole = codes.reshape(1, -1).long()
    if not 1 <= bits <= 32 or (whole >> bits).any() or (whole != codes.reshape(1, -1)).any():
        raise InputError(f"pack_bits takes 1 to 32 bits, and whole numbers from 0 to 2^{bits} - 1")
    return _core.pack_bits(whole, bits)[0]


def unpack_bits(packed: Tensor, bits: int, count: int) -> Tensor:
    """The first `count` numbers that `pack_bits` was given, as int64."""
    if not (1 <= bits <= 32 and 0 <= bits * count <= 8 * packed.numel()):
        raise InputError(f"{packed.numel()} bytes do not hold {count} numbers of {bits} bits")
    return _core.unpack_bits(packed.reshape(1, -1), bits, count)[0]


GIVEN: ContextVar[Mapping[str, Compressor]] = ContextVar("GIVEN")


class GivenCompressors:
    """Those among a call's arguments. The library knows them by references, like a config's."""

    def __init__(self) -> None:
        self.by_reference: dict[str, Compressor] = {}

    def named(self, options: Any) -> Any:
        """With a reference for each compressor, which may stand for a map or for its `name`."""
        if isinstance(options, Compressor):
            reference = f"given {len(self.by_reference)}:{type(options).__name__}"
            self.by_reference[reference] = options
            return {"name": "python", "factory": reference}
        if not isinstance(options, Mapping):
            return options
        if isinstance(options.get("name"), Compressor):
            return {**options, **self.named(options["name"])}
        return {key: self.named(value) for key, value in options.items()}

    @contextmanager
    def lent(self) -> Iterator[None]:
        token = GIVEN.set(self.by_reference)
        try:
            yield
        finally:
            GIVEN.reset(token)


class Hosted:
    """A compressor as the library calls it, with a first dimension for the one worker."""

    def __init__(self, factory: str, arguments: str) -> None:
        given = GIVEN.get({})
        make = given[factory] if factory in given else find(factory)
        self.own = made(Compressor, make, json.loads(arguments or "{}"), factory)
        self.variance, self.contraction = self.own.variance, self.own.contraction

    def encode(self, v: Tensor, seed: int) -> list[Tensor]:
        fields = self.own.encode(v[0].clone(), torch.Generator().manual_seed(seed))
        fields = fields if isinstance(fields, tuple | list) else (fields,)
        if not fields:
            raise InputError(f"{type(self.own).__name__}.encode must return at least one tensor")
        return [batched(sendable(field)).to(v.device, copy=True) for field in fields]

    def decode(self, fields: list[Tensor], size: int, seed: int) -> Tensor:
        own = tuple(field.to_dense()[0].clone() for field in fields)
        v = self.own.decode(own, size, torch.Generator().manual_seed(seed))
        if not isinstance(v, Tensor) or v.shape != (size,):
            given = tuple(v.shape) if isinstance(v, Tensor) else type(v).__name__
            raise InputError(
                f"{type(self.own).__name__}.decode must return {size} numbers, not {given}"
            )
        return v.detach().to_dense()[None]
