"""Notices arithmetic on integers that may wrap around, as `x**2` does for uint8."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

ARITHMETIC = {
    "add",
    "sub",
    "mul",
    "pow",
    "neg",
    "square",
    "matmul",
    "mm",
    "mv",
    "dot",
    "outer",
    "diff",
}
ARITHMETIC |= {"subtract", "multiply", "negative"}
NARROW = (torch.uint8, torch.int8, torch.int16, torch.int32)


def has_integers(parts: Iterable[Tensor]) -> bool:
    return any(part.dtype in (*NARROW, torch.int64) for part in parts)


class Wrapping(TorchFunctionMode):
    """Arithmetic in a narrow type counts, as other rows may wrap. In int64, an overflow does."""

    def __init__(self) -> None:
        super().__init__()
        self.found = False

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name = getattr(func, "__name__", "").strip("_")
        counts = name in ARITHMETIC or name[:1] in ("r", "i") and name[1:] in ARITHMETIC
        given = [a for a in args if isinstance(a, Tensor)]
        # Before the call, which may change them in place.
        floats = (
            [a.double() if isinstance(a, Tensor) else a for a in args]
            if counts and has_integers(given)
            else []
        )
        result = func(*args, **(kwargs or {}))
        if floats and isinstance(result, Tensor) and has_integers([result]):
            overflows = not kwargs and bool((func(*floats).abs() >= 2.0**63).any())
            self.found |= result.dtype in NARROW or overflows
        return result
