"""Builds the model `python` of a config."""

import importlib
import importlib.util
import inspect
import json
import math
import sys
import zlib
from collections.abc import Callable
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import torch
from torch import Tensor, nn

from ._adapter import Adapter, default_dtype, require_module, use_plain_attention
from ._core import InputError
from ._losses import Loss


@cache
def load_file(path: Path) -> ModuleType:
    """Runs the file once, as a module that can import the files beside it."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    name = path.stem if path.stem not in sys.modules else f"{path.stem}_{zlib.crc32(bytes(path))}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    sys.path.insert(0, str(path.parent))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # Only the first of a run's seeds would see what the file draws or seeds as it loads.
    with torch.random.fork_rng(devices=[]):
        spec.loader.exec_module(module)
    return module


def find(reference: str) -> Any:
    place, _, name = reference.rpartition(":")
    module = load_file(Path(place)) if place.endswith(".py") else importlib.import_module(place)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        raise InputError(f"{place} has nothing named {name!r}") from None


def build(factory: str, arguments: dict[str, Any], facts: dict[str, Any]) -> nn.Module:
    """A parameter without a default or an argument gets the data's fact of that name."""
    make = find(factory)
    if isinstance(make, nn.Module) or not callable(make):
        raise InputError(f"{factory} must be a function or a class that makes a new module")
    signature = inspect.signature(make)
    wanted = [name for name, p in signature.parameters.items() if p.default is p.empty]
    arguments = {name: facts[name] for name in wanted if name in facts} | arguments
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(f"model.arguments do not suit {factory}{signature}: {error}") from None
    return require_module(make(**arguments), f"the result of {factory}").eval()


def blank_output(call: Callable[[Tensor], Any], shape: list[int], dtype: torch.dtype) -> Any:
    """On rows of zeros, as numbers or as integers. None if both fail; the run will say why."""
    for kind in (dtype, torch.int64):
        try:
            with default_dtype(dtype):
                return call(torch.zeros(4, *shape, dtype=kind))
        except Exception:
            continue
    return None


class OwnLoss(Adapter):
    """A module whose `forward(x, y)` or `forward(x)` is the loss, perhaps with `logits(x)`."""

    def __init__(self, module: nn.Module, classes: bool) -> None:
        super().__init__(module, module)
        self.logits = getattr(module, "logits", None)
        self.takes_targets = len(inspect.signature(module.forward).parameters) > 1
        self.classifies = classes and self.logits is not None

    def output(self, x: Tensor) -> Tensor | None:
        return None if self.logits is None else self.logits(x)

    def batch_loss(self, x: Tensor, y: Tensor) -> Tensor:
        values = self.raw_output(x, y) if self.takes_targets else self.raw_output(x)
        if not isinstance(values, Tensor):
            raise InputError(
                f"with loss: own, forward must return a tensor, not {type(values).__name__}"
            )
        return values


def configure(
    factory: str,
    arguments: str,
    loss: str | None,
    targets: str,
    shape: list[int],
    classes: int,
    label_shape: list[int],
) -> Adapter:
    """`loss` is None if the library applies one of its own."""
    use_plain_attention()
    facts = {
        "shape": tuple(shape),
        "features": math.prod(shape),
        "classes": classes,
        "outputs": math.prod(label_shape),
    }
    module = build(factory, json.loads(arguments or "{}"), facts)
    if loss == "own":
        return OwnLoss(module, targets == "classes")
    dtype = next(module.parameters()).dtype
    output = blank_output(module, shape, dtype)  # This also gives lazy layers their sizes.
    if loss is None:
        return Adapter(module, module)
    function = Loss(find(loss))
    function.settle(output, torch.zeros(4, *label_shape, dtype=dtype), None)
    if (
        function.averages
        and function.target_type is not None
        and function.function.weight is not None
    ):
        raise InputError(
            f"{loss}: a mean with class weights is not a mean over rows; "
            "give it reduction='none', or use data.weight"
        )
    if targets == "classes" and not function.standard:
        function.target_type, function.classifies = None, True
    return Adapter(module, module, function)
