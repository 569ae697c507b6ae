"""From the arguments of `minimize` and `check` to the library's problem."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

from ._adapter import Adapter, default_dtype
from ._core import InputError, Problem
from ._linear import closed_form, has_hooks, linear_layer
from ._losses import Loss
from ._ranks import Ranks
from ._rows import Feed, Rows, as_tensor, fingerprint

Settings = dict[str, bool | int | float | str]
DEFAULT_WORKERS = 8


def settings(options: Mapping[str, Any] | None, prefix: str = "") -> Settings:
    """Nested options by their dotted names. None stands for the default."""
    flat: Settings = {}
    for name, given in (options or {}).items():
        value = given.item() if isinstance(given, np.generic) else given
        if isinstance(value, Mapping):
            flat |= settings(value, f"{prefix}{name}.")
        elif isinstance(value, bool | int | float | str):
            flat[prefix + name] = value
        elif value is not None:
            raise InputError(f"{prefix}{name} must be a number, text or a bool, not {value!r}")
    return flat


def count_workers(sizes: list[int], ranks: int, rank_rows: bool) -> int:
    most = min(sizes) * ranks if rank_rows else sizes[0]
    return max(ranks, min(DEFAULT_WORKERS, most))


def make_problem(
    module: nn.Module,
    function: Callable[..., Any],
    train: Rows,
    ranks: Ranks,
    objective: Settings,
    *,
    cluster: Settings | None = None,
    test: Rows | None = None,
    weights: Any = None,
    seed: int = 0,
) -> tuple[Problem, list[str]]:
    """The problem, and what to warn of. The module must have been lent."""
    layer = linear_layer(module, train)
    feed = Feed(module, train, test, as_numbers=layer is not None)
    loss = Loss(function if train.has_targets else lambda output, _: function(output, None))
    dtype, y = feed.weight.dtype, train.y
    if dtype not in (torch.float32, torch.float64):
        raise InputError(f"the weights must be float32 or float64, not {dtype}")
    count = min(4, len(train))
    with (
        torch.random.fork_rng(devices=[]),
        torch.enable_grad(),
        default_dtype(dtype),
        feed.weight.device,
    ):
        loss.settle(
            feed.sample(count),
            y[:count].to(feed.weight.device, dtype),
            None if y.is_floating_point() else y.dtype,
        )
    if dtype == torch.float32 and loss.target_type is not None and y.long().abs().max() > 2**24:
        raise InputError("float32 cannot hold whole targets above 2^24; use module.double()")
    adapter = Adapter(module, feed, loss)

    rank_rows = False
    if ranks.size > 1:
        rank_rows = len(set(ranks.gather(fingerprint([*train.inputs, y])))) > 1
        fixed = [p for p in module.parameters() if not p.requires_grad] + adapter.constants
        ranks.agree(
            the_parameters=[list(p.shape) for p in module.parameters()] + [str(dtype)],
            the_checksum_of_the_tensors_that_are_not_trained=fingerprint(fixed),
            whether_rows_have_weights=weights is not None,
            the_test_rows=None
            if rank_rows or test is None
            else fingerprint([*test.inputs, test.y]),
        )
    divisor, targets = np.sum(ranks.gather(loss.divisor(y)), axis=0)
    if divisor == 0:
        raise InputError("the loss ignores every target, or gives them all the weight 0")
    loss.factor = float(targets / divisor)

    if has_hooks(module) and objective.get("derivatives") == "auto":
        objective = objective | {"derivatives": "autograd"}
    linear = (
        closed_form(layer, loss, train)
        if layer and objective.get("derivatives") != "autograd"
        else None
    )
    if weights is not None:
        weights = as_tensor(weights, "weights").double()
        if weights.shape != (len(train),):
            raise InputError(
                f"weights must have the shape ({len(train)},), not {tuple(weights.shape)}"
            )
    notes = []
    if test is not None and not loss.classifies:
        notes.append(
            "test gives a classifier's accuracy, and this loss is not known as a classifier's"
        )
    workers = count_workers(ranks.gather(len(train)), ranks.size, rank_rows)
    problem = Problem(
        adapter,
        (feed.held(train), y),
        (feed.held(test, test=True), test.y) if test is not None and loss.classifies else None,
        weights,
        linear,
        objective | {"inputs": "numbers" if feed.direct else "integers"},
        {"workers": workers} | (cluster or {}),
        seed,
        ranks.transport,
        rank_rows,
    )
    return problem, notes
