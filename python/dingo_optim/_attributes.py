"""Notices when a method changes its own attributes, which no checkpoint or message carries."""

import copy
import random
import zlib
from collections import deque
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import torch

Copied = TypeVar("Copied")


def mark(value: Any, depth: int = 4) -> Any:
    """Differs once the value, or something that it holds, has changed."""
    match value:
        case bool() | int() | float() | str() | None:
            return repr(value)
        case torch.Tensor():
            return id(value), 0 if value.is_inference() else value._version
        case np.ndarray():
            return zlib.crc32(value.tobytes())
        case torch.Generator():
            return mark(value.get_state().numpy())
        case np.random.Generator():
            return repr(value.bit_generator.state)
        case random.Random():
            return value.getstate()
        case Mapping() if depth > 0:
            return [(key, mark(item, depth - 1)) for key, item in value.items()]
        case list() | tuple() | set() | deque() if depth > 0:
            return [mark(item, depth - 1) for item in value]
    return id(value)


class Watched:
    """An object's attributes as they are now."""

    def __init__(self, owner: object) -> None:
        self.owner = owner
        self.marks = {name: mark(value) for name, value in vars(owner).items()}

    def changed(self) -> list[str]:
        now = vars(self.owner).items()
        return [k for k, value in now if k not in self.marks or self.marks[k] != mark(value)]


def separate(owner: Copied) -> Copied:
    """A copy that shares only the attributes that cannot be copied, such as an open file."""
    twin = copy.copy(owner)
    for name, value in vars(owner).items():
        try:
            vars(twin)[name] = copy.deepcopy(value)
        except (TypeError, RuntimeError, copy.Error):
            continue
    return twin
