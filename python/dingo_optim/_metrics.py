"""Turns the user's metrics into functions of the weights."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ._core import InputError

Metrics = Iterable[str | Callable[..., Any] | Mapping[str, Any]] | Mapping[str, Any] | str
Measure = Callable[[Tensor], float]
WEIGHTS = ("w", "weights")


def of_weights(name: str, function: Any, module: Any) -> Measure:
    """A parameter named w or weights gets the vector of weights, and one other gets the module."""
    if not callable(function):
        raise InputError(f"the metric {name} must be a function, not {type(function).__name__}")
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # Such as a tensor's own method.
        parameters = []
    wanted = [
        p
        for p in parameters
        if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    if sum(p.name not in WEIGHTS for p in wanted) > 1:
        raise InputError(
            f"the metric {name} takes {', '.join(p.name for p in wanted)}, but can be given only "
            "the module and, by the name `weights`, their vector"
        )

    def measure(w: Tensor) -> float:
        given = {p: w if p.name in WEIGHTS else module for p in wanted}
        parts = list(module.modules()) if isinstance(module, nn.Module) else []
        modes = [part.training for part in parts]
        try:
            value = function(
                *(value for p, value in given.items() if p.kind is not p.KEYWORD_ONLY),
                **{p.name: value for p, value in given.items() if p.kind is p.KEYWORD_ONLY},
            )
        finally:
            for part, mode in zip(parts, modes, strict=True):
                part.training = mode
        return float(value.item() if isinstance(value, Tensor | np.ndarray) else value)

    return measure


def named(metrics: Metrics | None, module: nn.Module) -> list[tuple[str, Measure | Tensor | None]]:
    """Each name with its function, with the weights of its distance, or else built in."""
    alone = isinstance(metrics, str | Mapping) or callable(metrics)
    entries: Any = [metrics] if alone else metrics or []
    found: list[tuple[str, Measure | Tensor | None]] = []
    for entry in entries:
        if isinstance(entry, str):
            found.append((entry, None))
            continue
        own_name = getattr(entry, "__name__", "")
        if not isinstance(entry, Mapping) and not own_name.isidentifier():
            raise InputError(f"the metric {entry!r} needs a name; give it as {{'name': function}}")
        for name, what in (entry if isinstance(entry, Mapping) else {own_name: entry}).items():
            is_point = isinstance(what, Tensor | np.ndarray)
            found.append(
                (name, torch.as_tensor(what) if is_point else of_weights(name, what, module))
            )
    return found
