"""From the arguments of `fit` and `minimize` to the library's problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ._adapter import Adapter, Vacant, constants_of, parameters_of
from ._arrays import as_tensor, fingerprint
from ._cautions import untrained_tensors
from ._core import InputError, Problem, compare_rows, default_workers, with_default_dtype
from ._devices import placed_on
from ._lending import NO_CUDNN, common_type, trainable
from ._linear import closed_form, has_hooks, linear_layer
from ._losses import Loss
from ._ranks import Ranks
from ._rows import Feed, Rows
from ._terms import Ready
from ._trial import settle
from ._weights import Bounds

Settings = dict[str, bool | int | float | str]
Held = tuple[Tensor, Tensor]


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


@dataclass(frozen=True)
class Plan:
    """What a call asks of any problem."""

    objective: Settings = field(default_factory=dict)
    bounds: Bounds = field(default_factory=list)
    cluster: Settings = field(default_factory=dict)
    seed: int = 0
    vetted: bool = True
    ids: list[int] = field(default_factory=list)

    def suiting(self, module: nn.Module) -> "Plan":
        """Call it once the module has run, since a lazy layer has hooks until then."""
        hooked = self.objective.get("derivatives") == "auto" and has_hooks(module)
        return (
            replace(self, objective=self.objective | {"derivatives": "autograd"})
            if hooked
            else self
        )

    def with_workers(self, usual: int, ranks: Ranks, own_rows: bool) -> Settings:
        """The cluster's settings. Ranks with rows of their own have ids of their own."""
        if self.ids:
            counts = ranks.gather(max(self.ids) + 1)
            usual = sum(counts) if own_rows else counts[0]
        return {"workers": usual} | self.cluster

    def bounds_print(self) -> list[str]:
        return [
            name + ("" if side is None else fingerprint([side]))
            for *sides, name in self.bounds
            for side in sides
        ]


@dataclass
class Part:
    """One rank's share of the problem."""

    adapter: Adapter
    train: Held
    test: Held | None = None
    weights: Tensor | None = None
    layer: nn.Linear | None = None
    notes: list[str] = field(default_factory=list)


def own_part(
    module: nn.Module, function: Any, train: Rows, test: Rows | None, weights: Any
) -> Part:
    """Tries the module and the loss on this rank's rows."""
    parameters = trainable(module, function)
    mixed = len({parameter.dtype for parameter in parameters}) > 1
    dtype = common_type(parameters)
    layer = linear_layer(module, train)
    feed, loss = Feed(module, train, test, layer is not None), Loss(function, train.targets)
    plain, notes = layer is not None and loss.standard, []

    def try_them() -> None:
        with torch.enable_grad(), placed_on(feed.weight.device), NO_CUDNN:
            evaluate = settle(feed, loss, parameters)
            notes.extend([] if plain else untrained_tensors(evaluate, parameters))

    try:
        try_them() if plain else with_default_dtype(dtype, try_them)
    except Exception as error:
        if isinstance(error, InputError) or any(map(nn.parameter.is_lazy, parameters)):
            raise
        if mixed:
            raise InputError(
                f"the parameters mix float32 and float64, and the module fails with all as {dtype}"
            ) from error
        # The library meets the same error, and looks for its cause.
    if weights is not None:
        weights = as_tensor(weights, "weights").double()
        if weights.shape != (len(train),):
            raise InputError(
                f"weights must have the shape ({len(train)},), not {tuple(weights.shape)}"
            )
    if test and not loss.classifies:
        notes.append(
            "test gives a classifier's accuracy, and this loss is not known as a classifier's"
        )
    x, test_x = feed.held()
    tested = (test_x, test.y) if test and test_x is not None and loss.classifies else None
    adapter = Adapter(module, feed, loss)
    adapter.exact_targets = train.y.dtype != dtype
    fixed = fixed_tensors(module, function if loss.keeps_types else None)
    adapter.own_types = [tensor for tensor in fixed if tensor.dtype != dtype]
    return Part(adapter, (x, train.y), tested, weights, layer, notes)


def fixed_tensors(module: nn.Module, function: object) -> list[Tensor]:
    frozen = [p for p in parameters_of(module, function).values() if not p.requires_grad]
    return frozen + constants_of(module, function)


def agree_on_weights(ranks: Ranks, module: nn.Module, function: object) -> None:
    fixed = fingerprint(fixed_tensors(module, function))
    ranks.agree(
        the_parameters=[[*p.shape, str(p.dtype)] for p in parameters_of(module, function).values()],
        the_checksum_of_the_tensors_that_are_not_trained=fixed,
    )


def bare_weights(module: nn.Module, function: object) -> Adapter:
    """Of weights that terms close over."""
    adapter = Adapter(module, module)
    adapter.parameters = list(parameters_of(module, function).items())
    adapter.own_types = fixed_tensors(module, function)
    return adapter


def readied(ready: Callable[[list[Tensor]], list[Ready]], parameters: list[Tensor]) -> list[Ready]:
    with torch.enable_grad(), NO_CUDNN:
        return with_default_dtype(common_type(parameters), lambda: ready(parameters))


def keep_apart_if_shuffled(term: Ready, ranks: Ranks) -> None:
    """Ranks share a stream's batches by their numbers, which needs one order on every pass."""
    if term.checksum and not all(ranks.gather(term.keeps_order())):
        term.checksum += f" of rank {ranks.rank}"
        term.notes.append(
            f"the term {term.name!r}: the order of its rows changes with each pass, so each rank "
            "keeps all that it reads. Rows that several ranks read count several times. To share "
            "them out, shuffle with the global generator of torch, NumPy or random"
        )


def terms_problem(
    module: nn.Module,
    function: object,
    ready: Callable[[list[Tensor]], list[Ready]],
    ranks: Ranks,
    plan: Plan,
    tested: Problem | None = None,
    weigh: Callable[[list[Ready]], None] = lambda _: None,
) -> tuple[Problem, list[str]]:
    """That of some terms, and what to warn of. `tested` has the test rows, if there are any."""
    with ranks.together():
        terms = readied(ready, trainable(module, function))
    if ranks.size > 1:
        agree_on_weights(ranks, module, function)
    weigh(terms)
    for term in terms if ranks.size > 1 else []:
        keep_apart_if_shuffled(term, ranks)
    first = next((term.rows for term in terms if term.rows), [])
    own = bool(plan.ids) and compare_rows(ranks.transport, first, len(plan.ids))[0]
    plan = replace(plan.suiting(module), cluster=plan.with_workers(ranks.size, ranks, own))
    notes: list[str] = sum(ranks.gather([note for term in terms for note in term.notes]), [])
    adapter = bare_weights(module, function)
    adapter.likelihood_factor = terms[0].likelihood
    problem = Problem(tested or adapter, terms, plan, ranks.transport)
    return problem, list(dict.fromkeys(notes))


def make_problem(
    module: nn.Module,
    function: Callable[..., Any],
    data: tuple[Any, Any],
    ranks: Ranks,
    plan: Plan,
    test: tuple[Any, Any] | None = None,
    weights: Any = None,
) -> tuple[Problem, list[str]]:
    """That of a module's loss on rows in memory, and what to warn of. The module must be lent."""
    with ranks.together():
        train = Rows(*data)
        held_out = None if test is None else Rows(*test, "the test ")
        if ranks.size == 1 and not (len(train) and (held_out is None or len(held_out))):
            raise InputError(f"{'the test ' if len(train) else ''}x and y have no rows")
        if len(train) > 0:
            part = own_part(module, function, train, held_out or None, weights)
        else:
            common_type(trainable(module, function))
            part = Part(Vacant(module, module), (train.y, train.y))
        adapter, loss, notes = part.adapter, part.adapter.loss, part.notes
        adapter.parameters = list(parameters_of(module, function).items())
        divisors = loss.divisor(train.y) if loss else (0, 0)

    sizes, rows = ranks.gather(len(train)), "shared"
    if not any(sizes):
        raise InputError("x and y have no rows on any rank")
    if ranks.size > 1:
        differ, doubled = compare_rows(ranks.transport, [*train.inputs, train.y], len(train))
        rows = "shared" if not differ else "own" if len(train) else "vacant"
        if held_out and not len(train):
            notes.append(f"rank {ranks.rank} has no training rows, so its test rows do not count")
        notes = list(dict.fromkeys(sum(ranks.gather(notes), [doubled] * bool(doubled))))
        weighted = ranks.gather(weights is not None)
        agree_on_weights(ranks, module, function)
        ranks.agree(
            whether_rows_have_weights=weights is not None if len(train) else any(weighted),
            the_test_rows=fingerprint([*held_out.inputs, held_out.y])
            if held_out and not differ
            else None,
        )
    divisor, targets = map(sum, zip(*ranks.gather(divisors), strict=True))
    if divisor == 0:
        raise InputError("the loss ignores every target, or gives them all the weight 0")

    most = sizes[0] if rows == "shared" else min(filter(None, sizes)) * ranks.size
    free = ranks.size == 1 and "workers" not in plan.cluster and not plan.ids
    cluster = plan.with_workers(default_workers(ranks.size, most), ranks, rows != "shared")
    if 0 in sizes:
        widths = ranks.gather([tensor.shape[1:] for tensor in part.train])
        x_shape, y_shape = widths[sizes.index(max(sizes))]
        count = int(cluster["workers"]) // ranks.size + 1
        if not len(train):
            part.train = torch.zeros(count, *x_shape), torch.zeros(count, *y_shape)
    linear, plan = None, plan.suiting(module)
    if loss is not None and plan.objective.get("mode") == "train" and divisor != targets:
        loss.average_each_batch()
    elif loss is not None:
        loss.factor = float(targets / divisor)
        if part.layer and plan.objective.get("derivatives") != "autograd":
            linear = closed_form(part.layer, loss, train)
    by_number = isinstance(adapter.call, Feed) and not adapter.call.direct
    problem = Problem(
        adapter,
        part.train,
        part.test,
        part.weights,
        linear,
        replace(
            plan,
            objective=plan.objective | {"inputs": "integers" if by_number else "numbers"},
            cluster=cluster,
        ),
        ranks.transport,
        "free" if free else rows,
    )
    return problem, notes
