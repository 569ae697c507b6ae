"""Finds, on the first few rows, the least conversion under which the module and the loss run."""

import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ._arrays import Cast, first_rows
from ._core import broadcasts_rows
from ._integers import Wrapping, has_integers
from ._losses import Loss
from ._rows import Feed

TRIED_ROWS = 5
FAILS, BROADCASTS, RUNS, HAS_GRADIENT, PERFECT = range(5)
FILTERS = threading.Lock()


def telling_rows(parts: list[Tensor]) -> list[Tensor]:
    """Dense copies of the first rows. But the largest integers take the last places."""
    few = [first_rows(part, TRIED_ROWS) for part in parts]
    if all(part.layout == torch.strided and part.numel() for part in parts):
        wide = [part for part in parts if part.dtype == torch.int64]
        for place, part in enumerate(wide[: len(few[0]) - 1] if wide else [], 1):
            row = int(part.reshape(len(part), -1).amax(1).argmax())
            for some, whole in zip(few, parts, strict=True):
                some[-place] = whole[row]
    return few


def attempt(
    evaluate: Callable[[], Tensor], rows: int, parameters: list[Tensor], parts: list[Tensor]
) -> float:
    """How far it gets on these `parts` of some rows, less a half if their integers may wrap."""
    wrapping = Wrapping()

    def watched() -> Tensor:
        with wrapping:
            return evaluate()

    return (
        progress(watched if has_integers(parts) else evaluate, rows, parameters)
        - wrapping.found / 2
    )


def progress(evaluate: Callable[[], Tensor], rows: int, parameters: list[Tensor]) -> int:
    """Types that differ often fail only in a backward pass."""
    reached, values = FAILS, []
    try:
        if broadcasts_rows(lambda: values.append(evaluate()), rows):
            return BROADCASTS
        for reached in (RUNS, HAS_GRADIENT):  # noqa: B007
            sums = [value.sum() for value in values if value is not None and value.requires_grad]
            if sums:
                values = list(
                    torch.autograd.grad(sums, parameters, create_graph=True, allow_unused=True)
                )
    except Exception:
        return reached
    return PERFECT


def settle_loss(
    loss: Loss,
    sample: Callable[[], Any],
    output: Any,
    y: Tensor,
    parameters: list[Tensor],
    inputs: Sequence[Tensor] = (),
) -> float:
    """Gives the loss the first of its best ways, and says how far that gets."""
    best, chosen = -1.0, (loss.cast, loss.flat)
    for way in loss.ways(output, parameters[0].dtype):
        loss.cast, loss.flat = way
        if loss.built_in and output.dtype == parameters[0].dtype and not has_integers(inputs):
            return PERFECT
        # A way that is not taken should not have PyTorch warn of its shapes.
        with FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reached = attempt(
                lambda: loss(sample(), y), len(y), parameters, [*inputs, *loss.targets.parts]
            )
        if reached > best:
            best, chosen = reached, way
        if best == PERFECT:
            break
    loss.cast, loss.flat = chosen
    return best


def settle(feed: Feed, loss: Loss, parameters: list[Tensor]) -> Callable[[], Tensor]:
    """Chooses the ways of both. The result evaluates the loss on those rows."""
    y = feed.train.y[:TRIED_ROWS].to(feed.weight.device, copy=True)
    y = y.flatten() if feed.train.targets.column else y
    best, chosen = -1.0, None

    inputs = [] if feed.as_numbers else feed.train.inputs

    def sample() -> Any:
        return feed.sample(len(y))

    for way in feed.ways():
        feed.cast, feed.with_gradient = way
        try:
            output = sample()
        except Exception:
            continue
        if (reached := settle_loss(loss, sample, output, y, parameters, inputs)) > best:
            best, chosen = reached, (*way, loss.cast, loss.flat, output)
        if best == PERFECT:
            break
    if chosen is None:
        # With floats of the weights' type, so that an error about precision hides no other.
        feed.cast, feed.with_gradient = Cast.NUMBERS if feed.as_numbers else Cast.FLOATS, False
        chosen = feed.cast, False, loss.cast, loss.flat, sample()
    feed.cast, feed.with_gradient, loss.cast, loss.flat, output = chosen
    loss.inspect(output)
    loss.keeps_types = best > RUNS and not loss.built_in
    return lambda: loss(sample(), y)
