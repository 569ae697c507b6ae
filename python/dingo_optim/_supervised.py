"""The one term of `minimize`: a module's mean loss on some rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from ._core import InputError, Problem
from ._lending import trainable
from ._losses import Loss
from ._ranks import Ranks
from ._rows import Feed, Rows
from ._streams import Stream, is_stream, mapped
from ._task import Plan, make_problem, own_part, terms_problem
from ._terms import Mean, Ready


def inputs_and_targets(batch: Any) -> tuple[Any, Any]:
    """The last of several parts is the targets."""
    if not isinstance(batch, tuple | list):
        return batch, None
    *inputs, targets = batch if len(batch) > 1 else (*batch, None)
    return inputs[0] if len(inputs) == 1 else tuple(inputs), targets


class Supervised(Mean):
    """Rows in memory go to the library as they are, which opens its faster paths to them."""

    def __init__(
        self, module: nn.Module, loss: Any, x: Any, y: Any, test: Any, weights: Any
    ) -> None:
        self.module, self.function, self.rows = module, loss, (x, y)
        self.weight, self.name = 1, "loss"
        self.test, self.row_weights = test, weights

    def untested(self) -> "Supervised":
        x, y = self.rows
        return Supervised(self.module, self.function, x, y, None, self.row_weights)

    def problem(self, ranks: Ranks, plan: Plan) -> tuple[Problem, list[str]]:
        x, y = self.rows
        with ranks.together():
            if self.test is not None and (is_stream(self.test) or len(self.test) != 2):
                raise InputError("test must be the pair (x, y)")
        if not is_stream(x):
            return make_problem(
                self.module, self.function, (x, y), ranks, plan, self.test, self.row_weights
            )
        with ranks.together():
            tensor = plan.objective.get("derivatives") == "tensor"
            if y is not None or self.row_weights is not None or tensor:
                raise InputError(
                    "x is a DataLoader or a Dataset, whose batches hold the targets; it takes no "
                    'y, no weights and no derivatives="tensor"'
                )
        plan = replace(plan, objective=plan.objective | {"derivatives": "autograd"})
        stream, tested, divisors = Stream(x, plan.seed, "x"), None, [0.0, 0.0]

        def ready(_: list[Tensor]) -> list[Ready]:
            return [self.streamed(stream, divisors)]

        def weigh(terms: list[Ready]) -> None:
            divisor, targets = map(sum, zip(*ranks.gather(divisors), strict=True))
            terms[0].weight = targets / divisor if divisor > 0 else 1

        with ranks.together():
            if self.test is not None and (first := stream.first()) is not None:
                alone = Ranks(False, torch.device("cpu"))
                rows, one = inputs_and_targets(first), replace(plan, cluster={"workers": 1})
                tested = make_problem(self.module, self.function, rows, alone, one, self.test)[0]
        return terms_problem(self.module, self.function, ready, ranks, plan, tested, weigh)

    def streamed(self, stream: Stream, divisors: list[float]) -> Ready:
        """Adds what the loss's mean divides by, and the count of targets, to `divisors`."""
        parameters = trainable(self.module, self.function)
        device = parameters[0].device

        def as_given(batch: Any) -> Any:
            x, y = inputs_and_targets(mapped(batch, lambda part: part.to(device)))
            return self.function(self.module(*x) if isinstance(x, tuple) else self.module(x), y)

        try:
            first = Rows(*inputs_and_targets(stream.first()))
        except InputError:  # Its batches are objects of the user's own.
            return self._surveyed(stream, as_given, parameters)
        part = own_part(self.module, self.function, first, None, None)
        feed, loss = part.adapter.call, part.adapter.loss
        assert isinstance(feed, Feed) and isinstance(loss, Loss)
        count: Callable[[Tensor], tuple[float, int]] | None = loss.divisor

        def values(batch: Any) -> Tensor:
            rows = Rows(*inputs_and_targets(batch))
            loss.targets, y = rows.targets, rows.y.to(device)
            if count is not None:
                seen.append(count(y))
            output = feed.call([tensor.to(device) for tensor in rows.inputs])
            each = loss(output, y.flatten() if rows.targets.column else y)
            return each.expand(len(y)) if each.dim() == 0 else each

        seen: list[tuple[float, int]] = []
        ready = self._surveyed(stream, values, parameters)
        count = None
        divisors[:] = map(sum, zip(*seen[-len(ready.batch_rows) :], strict=True))
        ready.notes += part.notes + loss.notes
        ready.likelihood = loss.likelihood()
        return ready
