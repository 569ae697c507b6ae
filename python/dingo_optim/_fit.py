"""Minimising a sum of terms, of which `minimize` is the case of one."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import torch
from torch import nn

from ._adapter import parameters_of, require_module
from ._compressor import GivenCompressors
from ._configured import made
from ._core import ChosenMethod, Defaults, InputError, Problem
from ._lending import borrowed
from ._method import Method
from ._method_host import Host
from ._metrics import Metrics, named
from ._partition import worker_ids
from ._ranks import Ranks
from ._result import Columns, Result, trace_from
from ._supervised import Supervised
from ._task import Plan, settings, terms_problem
from ._terms import Term, all_terms
from ._uncertainty import Uncertainty
from ._warnings import warn
from ._watch import Progress, deferred_interrupt
from ._weights import Weights, as_module, bounds_from

Callback = Callable[[dict[str, float]], object]
WARNS_OF_FAILURE = ContextVar("WARNS_OF_FAILURE", default=True)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. The module holds the last iterate, and `result` the trace."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"after {result.rounds} rounds; the module holds the last iterate")
        self.result = result


def row_handler(
    module: nn.Module, callback: Callback | None, progress: Progress | None
) -> Callable[[Columns], bool] | None:
    def on_row(columns: Columns) -> bool:
        row = {name: cells.item() for name, cells in trace_from(columns).items()}
        if progress is not None:
            progress.update(row)
        if callback is None:
            return False
        stops = callback(row)
        module.eval()
        return bool(stops)

    return None if callback is None and progress is None else on_row


def choose(method: Any, options: Mapping[str, Any] | None) -> tuple[ChosenMethod, str, object]:
    """The method, its name, and the options that the ranks must agree on."""
    if isinstance(method, str):
        return ChosenMethod(method, settings(options)), method, settings(options)
    own = made(Method, method, options or {}, getattr(method, "__name__", type(method).__name__))
    plain = {k: v for k, v in vars(own).items() if isinstance(v, bool | int | float | str)}
    return ChosenMethod(lambda: Host(own)), type(own).__name__, plain


def device_of(weights: object) -> torch.device:
    if isinstance(weights, nn.Module):
        weights = list(weights.parameters())
    if isinstance(weights, Mapping):
        weights = list(weights.values())
    if isinstance(weights, list | tuple) and weights:
        return device_of(weights[0])
    return weights.device if isinstance(weights, torch.Tensor) else torch.device("cpu")


def fit(
    weights: Any,
    *terms: Term,
    method: str | Method | type[Method] | None = None,
    options: Mapping[str, Any] | None = None,
    bounds: Any = None,
    l1: float = 0,
    l2: float | None = 0,
    workers: int | None = None,
    stop: Mapping[str, float] | None = None,
    callback: Callback | None = None,
    penalize_intercept: bool = True,
    partition: Any = "random",
    seed: int = 0,
    derivatives: str = "auto",
    memory_budget_mb: float | None = None,
    observe_every: int = 1,
    progress: bool | None = None,
    distributed: Any = True,
    topology: str = "auto",
    concentration: float | None = None,
    shards: int | None = None,
    compress: Mapping[str, Any] | None = None,
    participation: float = 1,
    dropout: float = 0,
    network: Mapping[str, float] | None = None,
    timeout: float | None = None,
    mode: str | None = None,
    batch_rows: int | None = None,
    metrics: Metrics | None = None,
) -> Result:
    """Minimises the sum of the terms, and leaves the result in the weights.

    The arguments that are not named here are those of `minimize`.

    Args:
        weights: A module, a tensor, or a list or a dict of both. A tensor is trained even if it
            requires no gradient, unless it is a frozen parameter.
        terms: `Squares`, `Mean` and `Whole`, whose functions close over the weights.
        method: By default `auto`, which takes `gauss-newton` for squares if it can afford to.
        l2: There is no penalty by default. None is one over the number of rows.
        workers: By default one for each rank.
        stop: By default the run goes on until rounding hides any further progress. A network may
            take long to get there, so give it a budget such as `{"seconds": 60}`.
    """
    weights = list(weights) if isinstance(weights, Iterator) else weights
    ranks = Ranks(distributed, device_of(weights), timeout)
    with ranks.together():
        ids = [] if isinstance(partition, str) else worker_ids(partition)
        partition = "ids" if ids else partition
        compressors = GivenCompressors()
        link = settings(
            compressors.named(
                {"compress": compress, "participation": participation, "dropout": dropout}
            )
        )
        modelled = None if network is None else settings(network)
        summed = all_terms(terms)
        single = summed[0] if isinstance(summed[0], Supervised) else None
        module = require_module(weights, "the module") if single else as_module(weights)
        loss = single.function if single else None
        measures = named(metrics, module)
        options, box = dict(options or {}), bounds is not None or bool(l1)
        usual = Defaults(
            not single,
            workers is not None or bool(ids),
            settings(stop),
            bool(options),
            box,
            method if isinstance(method, str) else "" if method is None else "own",
            str(options.get("aim") or "auto"),
        )
        left_open = method is None and not options and usual.method != "auto"
        rules, method = (
            {"gradient_norm": usual.gradient_norm} | settings(stop),
            method or usual.method,
        )
        if method == "auto":
            options["aim"] = usual.aim
        if usual.worker_per_rank:
            workers, partition = (
                ranks.size,
                "contiguous" if ranks.size == 1 and method == "auto" else partition,
            )
        chosen, name, agreed = choose(
            method, compressors.named(options) if isinstance(method, str) else options
        )
        penalties = {"l1": l1, "l2": l2, "penalize_intercept": penalize_intercept}
        plan = Plan(
            settings(
                penalties
                | {
                    "memory_budget_mb": memory_budget_mb,
                    "derivatives": derivatives,
                    "mode": mode,
                    "batch_rows": batch_rows,
                }
            ),
            bounds_from(bounds, parameters_of(module, loss)),
            settings(
                {
                    "workers": workers,
                    "partition": partition,
                    "concentration": concentration,
                    "shards": shards,
                }
            ),
            seed,
            ids=ids,
        )

    @contextmanager
    def lent(trains: bool = False) -> Iterator[None]:
        tensors = module if isinstance(module, Weights) else nullcontext()
        with tensors, borrowed(module, loss, trains, mode == "train"):
            yield

    def prepared(tested: bool = True) -> tuple[Problem, list[str]]:
        if single:
            return (single if tested else single.untested()).problem(ranks, plan)
        return terms_problem(
            module, None, lambda p: [t._ready(p, seed) for t in summed], ranks, plan
        )

    def errors(given: Mapping[str, Any]) -> Uncertainty:
        if reason == "diverged":
            raise InputError(f"there are no standard errors, since the run diverged: {message}")
        with lent():
            matrix, kind, formula, caveats, found = prepared(False)[0].standard_errors(
                w, settings(given)
            )
        if not math.isclose(found, reached, rel_tol=1e-4, abs_tol=1e-10):
            raise InputError("the module or the rows have changed since the run")
        return Uncertainty(matrix.diagonal().sqrt().numpy(), matrix.numpy(), kind, formula, caveats)

    shown = Progress.is_watched() if progress is None else progress
    line = None
    message = "stopped by an exception"
    try:
        with deferred_interrupt() as interrupted, lent(trains=True), compressors.lent():
            ranks.agree(
                the_method=[name, agreed],
                the_objective=plan.objective,
                the_bounds=plan.bounds_print() if ranks.size > 1 else "",
                the_terms=[[term.kind, term.weight] for term in summed],
                the_workers=plan.cluster,
                the_link=link,
                the_metrics=[name for name, _ in measures],
                the_seed=int(seed),
            )
            problem, notes = prepared()
            with ranks.together():  # A filter may make a warning an error.
                for note in notes + problem.notes if ranks.rank == 0 else []:
                    warn(note)
            if left_open and (budgeted := problem.stop_for_auto(rules, link)):
                rules, (chosen, name, _) = budgeted, choose("auto", {"aim": usual.aim})
            line = Progress(name) if shown and ranks.rank == 0 else None
            on_row = row_handler(module, callback, line)
            w, *ended, caveat = problem.run(
                chosen,
                rules,
                observe_every,
                l2 is None,
                topology,
                link,
                modelled,
                on_row,
                interrupted,
                warn,
                measures,
            )
            trace, reason, message, failed, choice = ranks.gather(ended)[0]
    except BaseException as error:
        ranks.failed(error)
        raise
    finally:
        if line is not None:
            line.finish(message)

    result = Result(
        name,
        name,
        reason,
        message,
        failed,
        problem.derivatives,
        trace_from(trace),
        w.cpu().numpy(),
        choice,
        problem.l2,
        errors,
        problem.one_at_a_time,
    )
    reached = result.objective
    if reason == "interrupted" or interrupted():
        raise Interrupted(result)
    if caveat:
        warn(caveat)
    if failed and ranks.rank == 0 and WARNS_OF_FAILURE.get():
        warn(f"{name}: {reason}: {message}", RuntimeWarning)
    return result
