"""Builds the model `python`, or the `problem`, of a config."""

import importlib
import importlib.util
import inspect
import json
import math
import random
import sys
import zlib
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from ._adapter import Adapter, require_module
from ._cautions import untrained_tensors
from ._core import InputError, with_default_dtype
from ._devices import placed_on
from ._lending import plain_kernels, trainable
from ._losses import Loss
from ._targets import Targets
from ._task import bare_weights, readied
from ._terms import Ready, all_terms
from ._trial import settle_loss
from ._weights import Weights, as_module

Made = TypeVar("Made")
SETTINGS = ExitStack()
"""They last as long as the command's process."""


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


def made(base: type[Made], make: Any, arguments: Mapping[str, Any], name: str) -> Made:
    """An instance of `base`, from itself, its class or a function."""
    if isinstance(make, base) and arguments:
        raise InputError(f"{name} is already made, so it takes no options; give its class")
    if issubclass(make, base) if isinstance(make, type) else inspect.isfunction(make):
        signature = inspect.signature(make)
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise InputError(f"the arguments do not suit {name}{signature}: {error}") from None
        make = make(**arguments)
    if not isinstance(make, base):
        raise InputError(f"{name} must be a subclass of dingo_optim.{base.__name__}, or make one")
    return make


def build(section: str, factory: str, arguments: str, facts: dict[str, Any]) -> Any:
    """A parameter without a default or an argument gets the data's fact of that name."""
    make = find(factory)
    if isinstance(make, nn.Module) or not callable(make):
        what = "module" if section == "model" else section
        raise InputError(f"{factory} must be a function or a class that makes a new {what}")
    signature = inspect.signature(make)
    wanted = [name for name, p in signature.parameters.items() if p.default is p.empty]
    given = {name: facts[name] for name in wanted if name in facts} | json.loads(arguments or "{}")
    try:
        signature.bind(**given)
    except TypeError as error:
        raise InputError(f"{section}.arguments do not suit {factory}{signature}: {error}") from None
    return make(**given)


def sampler(module: nn.Module, x: Tensor) -> Callable[[], Any]:
    """Gives the output on these rows, as numbers or as integers.

    If both fail it gives None, and the run will say why.
    """

    def sample() -> Any:
        for kind in (trainable(module, None)[0].dtype, torch.int64):
            try:
                return module(x.to(kind, copy=True))
            except Exception:
                continue
        return None

    return sample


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


def with_loss(module: nn.Module, name: str, x: Tensor, y: Tensor) -> Adapter:
    # The readers give one label for each row as a vector, even if the file held a column.
    targets = Targets(y[:, None] if y.dim() == 1 else y, len(y))
    loss, sample = Loss(find(name), targets, flat=True), sampler(module, x)
    parameters = trainable(module, None)
    if (output := sample()) is not None:
        settle_loss(loss, sample, output, y, parameters)
        loss.inspect(output)
        loss.notes += untrained_tensors(lambda: loss(sample(), y), parameters)
    if loss.averages and loss.takes_integers and loss.function.weight is not None:
        raise InputError(
            f"{name}: a mean with class weights is not a mean over rows; "
            "give it reduction='none', or use data.weight"
        )
    loss.classifies |= y.dtype == torch.int64 and not loss.standard
    return Adapter(module, module, loss)


def configure(
    factory: str,
    arguments: str,
    loss: str | None,
    targets: str,
    classes: int,
    label_shape: list[int],
    x: Tensor,
    y: Tensor,
) -> Adapter:
    """`loss` is None if the library applies one of its own. `x` and `y` are a few of the rows."""
    facts = {
        "shape": tuple(x.shape[1:]),
        "features": x[0].numel(),
        "classes": classes,
        "outputs": math.prod(label_shape),
    }
    module = require_module(
        build("model", factory, arguments, facts), f"the result of {factory}"
    ).eval()
    SETTINGS.enter_context(plain_kernels())
    if loss == "own":
        return OwnLoss(module, targets == "classes")

    def adapt() -> Adapter:
        if loss is not None:
            return with_loss(module, loss, x, y)
        sampler(module, x)()  # This gives lazy layers their sizes.
        return Adapter(module, module)

    return with_default_dtype(next(module.parameters()).dtype, adapt)


def configure_problem(
    factory: str, arguments: str, dtype: str, device: torch.device, seed: int
) -> tuple[Adapter, list[Ready]]:
    """The factory runs seeded and on the device, and with the config's type if it gives one."""
    real = getattr(torch, dtype) if dtype else None
    find(factory)
    torch.manual_seed(seed)
    np.random.seed(seed % 2**32)
    random.seed(seed)
    with placed_on(device, host_draws=True):
        made = with_default_dtype(real, lambda: build("problem", factory, arguments, {}))
    if not isinstance(made, tuple | list) or len(made) < 2:
        raise InputError(f"{factory} must return the weights and the terms, not {made!r}")
    module, terms = as_module(made[0]).eval(), all_terms(made[1:])
    SETTINGS.enter_context(plain_kernels())
    if isinstance(module, Weights):
        module.__enter__()
    for tensor in [*module.parameters(), *module.buffers()]:
        tensor.data = tensor.data.to(device, real if tensor.is_floating_point() else None)
    ready = readied(lambda p: [term._ready(p, seed) for term in terms], trainable(module, None))
    adapter = bare_weights(module, None)
    adapter.notes += [note for term in ready for note in term.notes]
    return adapter, ready
