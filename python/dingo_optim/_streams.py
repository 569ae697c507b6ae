"""A DataLoader or a Dataset, read again on every pass and never held whole."""

import copy
import random
import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import (
    DataLoader,
    Dataset,
    DistributedSampler,
    IterableDataset,
    TensorDataset,
    default_collate,
)

from ._arrays import fingerprint
from ._core import InputError, couples_rows, with_default_dtype

DATASET_BATCH = 512


def is_stream(rows: object) -> bool:
    return isinstance(rows, DataLoader | Dataset)


def mapped(batch: Any, change: Callable[[Tensor], Any]) -> Any:
    """With each tensor within tuples, lists and dicts changed. Other objects stay as they are."""
    if isinstance(batch, Tensor):
        return change(batch)
    if isinstance(batch, Mapping):
        changed: Any = copy.copy(batch) if hasattr(batch, "update") else {}
        changed.update({key: mapped(part, change) for key, part in batch.items()})
        return changed
    if isinstance(batch, tuple | list):
        return getattr(batch, "_make", type(batch))([mapped(part, change) for part in batch])
    return batch


def tensors_in(batch: Any) -> list[Tensor]:
    found: list[Tensor] = []
    mapped(batch, found.append)
    return found


class OwnGenerators:
    """Whatever may shuffle a loader, with states of its own that hold only while it is read."""

    def __init__(self, seed: int, owners: list[Any]) -> None:
        own = {getattr(owner, "generator", None) for owner in owners} | {torch.default_generator}
        self.generators = [g for g in own if isinstance(g, torch.Generator)]
        self.states = self.current()
        with self:
            random.seed(seed)
            np.random.seed(seed % 2**32)
            for generator in self.generators:
                generator.manual_seed(seed)

    def current(self) -> list[Any]:
        return [random.getstate(), np.random.get_state(), *(g.get_state() for g in self.generators)]

    def __enter__(self) -> None:
        (plain, numpys, *others), self.states = self.states, self.current()
        random.setstate(plain)
        np.random.set_state(numpys)
        for generator, state in zip(self.generators, others, strict=True):
            generator.set_state(state)

    def __exit__(self, *_: object) -> None:
        self.__enter__()  # It swaps the states back.


class Stream:
    """Batches by their numbers. Every pass starts from one seed, and so has the same order."""

    def __init__(self, source: Any, seed: int, label: str) -> None:
        if isinstance(source, IterableDataset):
            source = DataLoader(source, batch_size=DATASET_BATCH)
        if getattr(source, "persistent_workers", False):
            # Its passes would share one iterator, and its workers could not be seeded again.
            source = copy.copy(source)
            vars(source).update(persistent_workers=False, _iterator=None)
        self.source, self.seed = source, seed
        self.label = f"{label}: its {'DataLoader' if isinstance(source, DataLoader) else 'Dataset'}"
        batches = getattr(source, "batch_sampler", None)
        self.samplers = [getattr(source, "sampler", None), getattr(batches, "sampler", None)]
        self.rest: Iterator[Any] = iter(())
        self.number, self.current, self.count = -1, None, 0
        self.shuffles = False

    def loaded(self, seed: int) -> Iterator[Any]:
        generators = OwnGenerators(seed, [self.source, *self.samplers])
        with generators:
            batches = iter(self.source)
        while True:
            with generators:
                batch = next(batches, None)
            if batch is None:
                return
            yield batch

    def keeps_order(self) -> bool:
        def checksums() -> list[str]:
            batches = self.read(self.seed)
            return with_default_dtype(None, lambda: [fingerprint(tensors_in(b)) for b in batches])

        return not self.shuffles or checksums() == checksums()

    def read(self, seed: int, begin: int = 0) -> Iterator[Any]:
        data = self.source
        if isinstance(data, DataLoader):
            yield from islice(self.loaded(seed), begin, None)
            return
        for first in range(begin * DATASET_BATCH, len(data), DATASET_BATCH):
            last = min(first + DATASET_BATCH, len(data))
            plain = type(data) is TensorDataset
            yield (
                data[first:last]
                if plain
                else default_collate([data[k] for k in range(first, last)])
            )

    def next_of(self, batches: Iterator[Any]) -> Any:
        """The loader runs with the caller's default type, and not with the weights'."""
        return with_default_dtype(None, lambda: next(batches, None))

    def first(self) -> Any:
        self.rest = self.read(self.seed)
        self.number, self.current = 0, self.next_of(self.rest)
        return self.current

    def batch(self, number: int) -> Any:
        if (
            number < self.number
            or number > self.number + 1
            and not isinstance(self.source, DataLoader)
        ):
            self.rest, self.number = self.read(self.seed, number), number - 1
        while self.number < number:
            self.number, self.current = self.number + 1, self.next_of(self.rest)
            ends = self.number + 1 == self.count
            if self.current is None or ends and self.next_of(self.rest) is not None:
                raise InputError(f"{self.label} no longer gives {self.count} batches")
        return self.current

    def by_row(self, values: Tensor, batch: Any, squares: bool) -> Tensor:
        """A batch's mean becomes a value for each of its rows, so that short batches weigh less."""
        if values.dim() > 0:
            return values
        sizes = [len(part) for part in tensors_in(batch) if part.dim() > 0]
        if not sizes or squares and sizes[0] > 1:
            raise InputError(
                f"{self.label} gives a batch for which the function returns one number. Return a "
                "value for each row, so that the rows can be counted"
            )
        return values.expand(sizes[0])

    def survey(
        self, losses: Callable[[Any], Tensor], parameters: list[Tensor]
    ) -> tuple[list[int], str]:
        """Reads it twice, to see that it gives the same rows. Returns their counts and checksum."""
        tolerance = 1e-4 if parameters[0].dtype == torch.float32 else 1e-6
        self.require_independent_rows(losses, parameters, 100 * tolerance)
        (sizes, crc, sums, scale), (again, other_crc, other, _) = (
            self.totals(seed, losses, parameters) for seed in (self.seed, self.seed + 1)
        )
        if sum(sizes) != sum(again) or ((sums - other).abs() > tolerance * scale).any():
            cause = (
                "it can be read only once"
                if not again
                else "it shuffles and drops the last batch. Set drop_last=False"
                if getattr(self.source, "drop_last", False)
                else "it samples rows or changes them at random, or the function is random. Turn "
                "that off, or draw the rows once"
            )
            raise InputError(
                f"{self.label} gives other rows on each pass, so there is no one function to "
                f"minimise: {cause}"
            )
        self.count, self.shuffles = len(sizes), crc != other_crc
        return sizes, f"{sum(sizes)} {crc}"

    def totals(
        self, seed: int, losses: Callable[[Any], Tensor], parameters: list[Tensor]
    ) -> tuple[list[int], int, Tensor, Tensor]:
        """Of one pass: the sizes, a checksum, the summed loss and gradient, and their scale."""
        sizes: list[int] = []
        crc, batches = 0, self.read(seed)
        sums = parameters[0].new_zeros(1 + sum(p.numel() for p in parameters), dtype=torch.float64)
        scale = torch.zeros_like(sums)
        while (batch := self.next_of(batches)) is not None:
            each = losses(batch)
            slopes = [torch.zeros_like(p) for p in parameters]
            if each.requires_grad and not sizes:
                # At a minimum the rows' gradients cancel, and their sum says nothing of their size.
                signs = torch.arange(len(each), device=each.device).square().sin().sign().to(each)
                mixed = torch.autograd.grad(
                    (each * signs).sum(), parameters, retain_graph=True, materialize_grads=True
                )
                scale[1:] += max(slope.to_dense().abs().max() for slope in mixed if slope.numel())
            if each.requires_grad:
                slopes[:] = torch.autograd.grad(each.sum(), parameters, materialize_grads=True)
            sums[0] += each.detach().sum()
            scale[0] += each.detach().abs().sum()
            gradient = torch.cat([slope.to_dense().flatten() for slope in slopes])
            sums[1:] += gradient
            scale[1:] += gradient.abs().max()
            sizes.append(len(each))
            crc = zlib.crc32(fingerprint(tensors_in(batch) or [each]).encode(), crc)
        return sizes, crc, sums, scale

    def require_independent_rows(
        self, losses: Callable[[Any], Tensor], parameters: list[Tensor], tolerance: float
    ) -> None:
        batch = self.first()
        parts, count = tensors_in(batch), 0 if batch is None else len(losses(batch))
        if count < 2 or not parts or any(part.shape[:1] != (count,) for part in parts):
            return

        def of_some(numbers: list[Tensor]) -> Tensor:
            return losses(mapped(batch, lambda part: part[numbers[0]]))

        try:
            coupled = couples_rows(of_some, count, parameters, tolerance)
        except Exception:
            return  # The batch has parts that cannot be cut.
        if coupled:
            raise InputError(
                f"{self.label} is read in batches, but a row's value depends on the other rows of "
                "its batch, as with a sum or with batch statistics. Give each row's value, or "
                "their mean"
            )

    def notes(self) -> list[str]:
        for sampler in self.samplers:
            if isinstance(sampler, DistributedSampler):
                spare = sampler.total_size - len(sampler.dataset)  # type: ignore[arg-type]
                fault = f"repeats {spare} rows" if spare > 0 else f"drops {-spare} rows"
                return [
                    f"{self.label} has a DistributedSampler, which {fault} to give every rank as "
                    "many, and that changes the objective. Leave the sampler out, or give each "
                    "rank a Subset"
                ] * (spare != 0)
        return []
