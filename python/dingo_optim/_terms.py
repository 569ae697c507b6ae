"""The terms of an objective, as users write them and as the library takes them."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import torch
from torch import Tensor

from ._arrays import Cast
from ._cautions import untrained_tensors
from ._core import InputError
from ._devices import placed_on
from ._streams import Stream, is_stream, mapped, tensors_in
from ._targets import take_apart
from ._trial import FILTERS, PERFECT, TRIED_ROWS, attempt, telling_rows


@dataclass
class Ready:
    """A term whose function takes a list of tensors: some rows of each, or a batch's number."""

    kind: str
    function: Callable[[list[Tensor]], Tensor]
    rows: list[Tensor]
    weight: float
    name: str
    notes: list[str]
    batch_rows: list[int] = field(default_factory=list)
    checksum: str = ""
    keeps_order: Callable[[], bool] = lambda: True
    """Whether a stream gives the same batches on every pass."""
    likelihood: float = 1
    """As an adapter has it."""


def count_of(rows: Any) -> int:
    """The length of the first array within tuples and dicts."""
    if isinstance(rows, Mapping | tuple) and rows:
        first = next(iter(rows.values() if isinstance(rows, Mapping) else rows))
        return len(rows) if isinstance(first, Real) else count_of(first)
    shape = getattr(rows, "shape", None)
    return int(shape[0]) if shape else len(rows) if isinstance(rows, Sequence) else -1


def best_of(
    ways: list[Callable[[], Tensor]], rows: int, parameters: list[Tensor], parts: list[Tensor]
) -> int:
    """The first of those that get furthest on these `parts`."""
    reached: list[float] = []
    while len(reached) < len(ways) > 1 and PERFECT not in reached:
        with FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reached.append(attempt(ways[len(reached)], rows, parameters, parts))
    return reached.index(max(reached)) if reached else 0


class Term:
    """What `fit` adds up."""

    kind: ClassVar[str]

    def __init__(
        self, function: Callable[..., Any], *rows: Any, weight: float = 1, name: str | None = None
    ) -> None:
        if isinstance(function, type) or not callable(function):
            raise InputError(
                f"{type(self).__name__} takes a function first, not {type(function).__name__}"
            )
        self.function, self.rows, self.weight = function, rows, float(weight)
        own = getattr(function, "__name__", "")
        self.name = str(name) if name is not None else own if own.isidentifier() else self.kind

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r} with weight {self.weight:g}>"

    def _call(self, device: torch.device, *arguments: Any, **keywords: Any) -> Tensor:
        with placed_on(device):
            values = self.function(*arguments, **keywords)
        if isinstance(values, tuple | list) and values and self.kind == "squares":
            if arguments or keywords:
                return torch.cat([part.reshape(len(part), -1) for part in values], 1)
            return torch.cat([part.flatten() for part in values])
        if not isinstance(values, Tensor):
            raise InputError(
                f"the term {self.name!r} must return a tensor, not {type(values).__name__}"
            )
        return values

    def _ready(self, parameters: list[Tensor], seed: int) -> Ready:
        if not any(map(is_stream, self.rows)):
            return self._held(parameters)
        if len(self.rows) > 1:
            raise InputError(
                f"the term {self.name!r} takes either one DataLoader or Dataset, or tensors"
            )
        return self._streamed(parameters, Stream(self.rows[0], seed, f"the term {self.name!r}"))

    def _held(self, parameters: list[Tensor]) -> Ready:
        device, real = parameters[0].device, parameters[0].dtype
        parts: list[Tensor] = []
        label = f"the term {self.name!r}: its rows"
        builders = [take_apart(rows, count_of(rows), label, parts, True) for rows in self.rows]

        def function(some: list[Tensor]) -> Tensor:
            each = iter(some)
            return self._call(device, *[build(each) for build in builders])

        def converted(cast: Cast, given: list[Tensor]) -> list[Tensor]:
            return [
                part.detach().to(cast.of(part.dtype, real)).requires_grad_(part.requires_grad)
                for part in given
            ]

        def sample(cast: Cast) -> Tensor:
            return function(converted(cast, [part.to(device) for part in few]))

        casts, notes = [Cast.UNTOUCHED], []
        if all(part.dim() > 0 and len(part) == len(parts[0]) > 0 for part in parts):
            few = telling_rows(parts)
            if any(part.dtype != real for part in parts):
                casts = [c for c in Cast.distinct(parts, real) if c is not Cast.INTEGERS]
                ways: list[Callable[[], Tensor]] = [partial(sample, cast) for cast in casts]
                casts = casts[best_of(ways, min(TRIED_ROWS, len(parts[0])), parameters, parts) :]
            notes = untrained_tensors(partial(sample, casts[0]), parameters)
        return Ready(self.kind, function, converted(casts[0], parts), self.weight, self.name, notes)

    def _calls(self, device: torch.device, batch: Any) -> Iterator[Callable[[Any], Tensor]]:
        """The ways in which the function might take a batch."""

        def binds(*arguments: Any, **keywords: Any) -> bool:
            try:
                inspect.signature(self.function).bind(*arguments, **keywords)
            except (TypeError, ValueError) as error:
                return isinstance(error, ValueError)
            return True

        if isinstance(batch, tuple | list) and binds(*batch):
            yield lambda parts: self._call(device, *parts)
        if isinstance(batch, Mapping) and not binds(batch):
            yield lambda parts: self._call(device, **parts)
        yield partial(self._call, device)

    def _streamed(self, parameters: list[Tensor], stream: Stream) -> Ready:
        device, real = parameters[0].device, parameters[0].dtype

        def values(call: Callable[[Any], Tensor], cast: Cast, batch: Any) -> Tensor:
            return call(mapped(batch, lambda part: part.to(device, cast.of(part.dtype, real))))

        first, ways = stream.first(), []
        if first is not None:
            casts = [c for c in Cast.distinct(tensors_in(first), real) if c is not Cast.INTEGERS]
            ways = [partial(values, call, c) for call in self._calls(device, first) for c in casts]
        tried: list[Callable[[], Tensor]] = [partial(way, first) for way in ways]
        chosen = best_of(tried, 0, parameters, tensors_in(first))
        ready = self._surveyed(stream, lambda batch: ways[chosen](batch), parameters)
        ready.notes += untrained_tensors(tried[chosen], parameters) if tried else []
        return ready

    def _surveyed(
        self, stream: Stream, values: Callable[[Any], Tensor], parameters: list[Tensor]
    ) -> Ready:
        def by_row(batch: Any) -> Tensor:
            return stream.by_row(values(batch), batch, self.kind == "squares")

        def losses(batch: Any) -> Tensor:
            each = by_row(batch)
            each = each.reshape(len(each), -1)
            return each.abs().square().sum(1) if self.kind == "squares" else each.mean(1)

        sizes, checksum = stream.survey(losses, parameters)

        def function(number: list[Tensor]) -> Tensor:
            return by_row(stream.batch(int(number[0])))

        notes = stream.notes()
        return Ready(
            self.kind,
            function,
            [],
            self.weight,
            self.name,
            notes,
            sizes,
            checksum,
            stream.keeps_order,
        )


class Squares(Term):
    """The mean over the rows of the sum of each one's squared residuals, times `weight`.

    Args:
        function: Gets the same few rows of each of `rows`, and returns their residuals: a tensor
            whose first dimension is those rows, or a tuple of such. It closes over the weights.
        rows: Tensors, arrays, or tuples and dicts of them; or one DataLoader or Dataset. With none,
            the function takes nothing, and the term is the plain sum of its squares.
        weight: A factor on the term.
        name: For its column of the trace; the function's name by default.
    """

    kind = "squares"


class Mean(Term):
    """The mean over the rows of one value for each, times `weight`.

    The arguments are those of `Squares`, but the function returns each row's value, or their mean.
    """

    kind = "mean"


class Whole(Term):
    """A scalar function of the weights alone, times `weight`. The driver evaluates it.

    It serves test functions, priors, and losses that couple their rows, such as Cox's.
    """

    kind = "whole"

    def __init__(
        self, function: Callable[[], Any], *, weight: float = 1, name: str | None = None
    ) -> None:
        super().__init__(function, weight=weight, name=name)


def all_terms(given: Sequence[Any]) -> list[Term]:
    """They may also come as one list."""
    terms = list(given[0] if len(given) == 1 and isinstance(given[0], list | tuple) else given)
    for term in terms or [None]:
        if not isinstance(term, Term):
            raise InputError(
                "the weights must be followed by terms, such as Squares(function, x, y), not by "
                f"{'nothing' if term is None else type(term).__name__}"
            )
    return terms
