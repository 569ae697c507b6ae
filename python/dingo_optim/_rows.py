"""Rows as users have them, and how they reach the module."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ._arrays import Cast, as_tensor, first_rows
from ._core import InputError
from ._targets import Targets


class Rows:
    """One input or several, with their targets."""

    def __init__(self, x: Any, y: Any, name: str = "") -> None:
        self.keys = list(x) if isinstance(x, Mapping) else None
        self.several = isinstance(x, tuple) or (
            isinstance(x, list) and len(x) > 0 and all(isinstance(p, Tensor) for p in x)
        )
        given = list(x.values()) if self.keys is not None else x if self.several else [x]
        self.inputs = [as_tensor(part, f"{name}x") for part in given]
        self.wants_gradient = [getattr(part, "requires_grad", False) for part in given]
        count = len(self.inputs[0]) if self.inputs and self.inputs[0].dim() > 0 else -1
        self.targets = Targets(y, count, f"{name}y")
        shapes = [tuple(tensor.shape) for tensor in (*self.inputs, *self.targets.parts)]
        if count < 0 or any(shape[:1] != (count,) for shape in shapes):
            raise InputError(
                f"{name}x and y must have one entry for each row, but have the shapes {shapes}"
            )
        self.targets.require_exact()
        self.y = self.targets.held()
        self.sparse = any(part.layout != torch.strided for part in self.inputs)
        if self.sparse and (self.keys or len(self.inputs) > 1 or self.inputs[0].is_complex()):
            raise InputError(f"a sparse {name}x must be the only input, and cannot be complex")

    def __len__(self) -> int:
        return len(self.y)

    @property
    def single(self) -> bool:
        """Whether x is one array of real numbers, with a dimension besides the rows."""
        first, *others = self.inputs
        return self.keys is None and not others and first.dim() > 1 and not first.is_complex()


def takes(module: nn.Module, arguments: list[Any], keywords: dict[str, Any]) -> bool:
    try:
        inspect.signature(module.forward).bind(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # It has no signature.
        return True
    return True


class Feed:
    """Calls the module on rows.

    The library itself holds one array that the module takes in the type of its weights. Of anything
    else it holds the rows' numbers, by which they are looked up here, so that they keep their types
    and values.
    """

    def __init__(self, module: nn.Module, train: Rows, test: Rows | None, as_numbers: bool) -> None:
        self.module, self.train, self.test = module, train, test
        self.weight = next(p for p in module.parameters() if p.requires_grad)
        self.as_numbers = as_numbers or train.sparse
        self.cast, self.with_gradient = Cast.NUMBERS, False
        self.table: list[Tensor] = []
        keywords = dict.fromkeys(train.keys or ())
        self.spreads = not (keywords or train.several) or takes(
            module, [] if keywords else train.inputs, keywords
        )
        if test is not None:
            shapes = [[part.shape[1:] for part in rows.inputs] for rows in (train, test)]
            if shapes[0] != shapes[1] or test.keys != train.keys:
                raise InputError(
                    f"the test rows have the shapes {shapes[1]}, but the training rows {shapes[0]}"
                )

    def ways(self) -> Iterator[tuple[Cast, bool]]:
        """Each `cast` and `with_gradient` that the module might need."""
        for with_gradient in (False, True)[: 1 + any(self.train.wants_gradient)]:
            inputs, real = self.train.inputs, self.weight.dtype
            for cast in [Cast.NUMBERS] if self.as_numbers else Cast.distinct(inputs, real):
                yield cast, with_gradient

    @property
    def direct(self) -> bool:
        kind = self.cast.of(self.train.inputs[0].dtype, self.weight.dtype)
        plain = self.train.single and self.spreads and not self.with_gradient
        return plain and kind == self.weight.dtype

    def held(self) -> tuple[Tensor, Tensor | None]:
        """What the library holds of the training rows and of the test rows."""
        train, test = self.train, self.test
        if self.direct:
            return train.inputs[0], test.inputs[0] if test else None
        pairs = zip(train.inputs, *([test.inputs] if test else []), strict=True)
        self.table = [(torch.cat(p) if test else p[0]).to(self.weight.device) for p in pairs]
        numbers = torch.arange(len(self.table[0]))[:, None]
        return numbers[: len(train)], numbers[len(train) :] if test else None

    def sample(self, count: int) -> Any:
        """The module's output on the first rows."""
        return self.call([first_rows(p, count).to(self.weight.device) for p in self.train.inputs])

    def __call__(self, held: Tensor) -> Any:
        if not self.table:
            return self.module(held)
        return self.call([part.index_select(0, held[:, 0]) for part in self.table])

    def call(self, given: list[Tensor]) -> Any:
        parts = [part.to(self.cast.of(part.dtype, self.weight.dtype)) for part in given]
        for part, wanted in zip(parts, self.train.wants_gradient, strict=True):
            part.requires_grad_(wanted and self.with_gradient)
        if self.train.keys is None:
            return self.module(*parts) if self.spreads else self.module(tuple(parts))
        named = dict(zip(self.train.keys, parts, strict=True))
        return self.module(**named) if self.spreads else self.module(named)
