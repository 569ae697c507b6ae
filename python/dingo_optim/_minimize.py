"""Training and checking a live module."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import torch
from numpy.typing import NDArray
from torch import nn

from ._adapter import require_module
from ._core import CheckResult, ChosenMethod, InputError, Problem
from ._lending import borrowed, set_weights, trainable
from ._method import Method
from ._method_host import Host, made
from ._ranks import Ranks
from ._result import Result, trace_from
from ._task import make_problem, settings
from ._watch import Progress, deferred_interrupt

Callback = Callable[[dict[str, float]], object]
WARNS_OF_FAILURE = ContextVar("WARNS_OF_FAILURE", default=True)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. The module holds the last iterate, and `result` the trace."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"after {result.rounds} rounds; the module holds the last iterate")
        self.result = result


def row_handler(
    module: nn.Module, callback: Callback | None, progress: Progress | None
) -> Callable[[str], bool] | None:
    def on_row(text: str) -> bool:
        row = {name: cells.item() for name, cells in trace_from(text, "the trace").items()}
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
    own = made(method, options or {}, getattr(method, "__name__", type(method).__name__))
    plain = {k: v for k, v in vars(own).items() if isinstance(v, bool | int | float | str)}
    return ChosenMethod(lambda: Host(own)), type(own).__name__, plain


def device_of(module: object) -> torch.device:
    parameters = module.parameters() if isinstance(module, nn.Module) else ()
    return next((parameter.device for parameter in parameters), torch.device("cpu"))


def minimize(
    module: nn.Module,
    loss: Callable[..., Any],
    x: Any,
    y: Any,
    method: str | Method | type[Method] | None = None,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    l2: float | None = None,
    stop: Mapping[str, float] | None = None,
    test: tuple[Any, Any] | None = None,
    callback: Callback | None = None,
    *,
    weights: Any = None,
    penalize_intercept: bool = True,
    partition: str = "random",
    seed: int = 0,
    derivatives: str = "auto",
    memory_budget_mb: float | None = None,
    observe_every: int = 1,
    progress: bool | None = None,
    distributed: Any = True,
) -> Result:
    """Minimises the mean of `loss(module(x), y)` plus `l2 / 2` times the squared parameters.

    The run starts from the module's weights, in their type and on their device, and in evaluation
    mode. The module is left as it was, but holding the last iterate unless the run diverged.

    Args:
        module: Any module. Its parameters that require a gradient are trained.
        loss: `loss(output, y)` gives the mean over some rows, or one value for each row. Any other
            number, such as a sum, needs one worker. A loss module's parameters are trained too.
        x: A tensor, an array or a SciPy sparse matrix; or a tuple or a dict of tensors or arrays,
            which become the module's arguments. The first dimension is the rows.
        y: The targets, of any shape and type with one entry for each row; or a tuple or a dict of
            such, or None. The loss gets some rows of them as they were given.
        method: A name that `dingo list` shows, or a `Method` of your own or its class. By default
            it is `auto`; but `subspace-newton` if you give options, workers, or a budget in rounds
            or iterations.
        options: The method's, such as `{"memory": 5, "solver": {"iterations": 20}}`.
        workers: Logical workers over all ranks; 8 by default, but one for each rank if `auto` aims
            at seconds.
        l2: One over the number of rows by default, with a warning if that visibly moves the fit.
        stop: Any of `rounds`, `iterations`, `seconds` and `gradient_norm`. By default a run ends
            at a gradient norm of 1e-8, at a minimum or, except with `auto`, after 500 rounds.
        test: `(x, y)`, on which the trace gives a classifier's accuracy.
        callback: Gets each row of the trace, on rank 0, while the module holds that iterate. A true
            result ends the run.
        weights: One for each row. The loss must then be PyTorch's own, or give each row's value.
        penalize_intercept: Whether `l2` covers the parameters named bias or intercept.
        partition: How rows are dealt to workers: random, contiguous, by-label or dirichlet.
        seed: Of the partition and of the method's draws.
        derivatives: "autograd" keeps a plain linear layer off the tuned path.
        memory_budget_mb: For kept graphs; beyond it the rows go in chunks.
        observe_every: Iterations between the passes over the data that only the trace needs.
        progress: Whether to show a line of progress; by default, in a terminal or a notebook.
        distributed: A process group, or False to stay in this process. By default the ranks of
            torchrun or mpirun take part. They pass either the same rows, or each its own.

    Raises:
        InputError: The options, the data or the module cannot be used.
        Interrupted: Ctrl-C was pressed.
    """
    ranks = Ranks(distributed, device_of(module))
    with ranks.together():
        require_module(module, "the module")
        if test is not None and len(test) != 2:
            raise InputError("test must be the pair (x, y)")
        objective = settings(
            {
                "l2": l2,
                "derivatives": derivatives,
                "memory_budget_mb": memory_budget_mb,
                "penalize_intercept": penalize_intercept,
            }
        )
        rules = settings(stop)
        by_rounds = workers is not None or "rounds" in rules or "iterations" in rules
        if method is None:
            method = "subspace-newton" if by_rounds or options else "auto"
        if method == "auto":
            options = {"aim": "rounds" if by_rounds else "seconds", **(options or {})}
            if options["aim"] == "seconds" and workers is None:
                # One worker's rows need no shuffling, and so no copy.
                workers, partition = ranks.size, "contiguous" if ranks.size == 1 else partition
        cluster = settings({"workers": workers, "partition": partition})
        chosen, name, agreed = choose(method, options)

    def prepared(held_out: tuple[Any, Any] | None) -> tuple[Problem, list[str]]:
        return make_problem(
            module,
            loss,
            (x, y),
            ranks,
            objective,
            cluster=cluster,
            test=held_out,
            weights=weights,
            seed=seed,
        )

    def errors() -> tuple[NDArray[Any], list[str]]:
        with borrowed(module, loss):
            values, caveats, found = prepared(None)[0].standard_errors(w)
        if not math.isclose(found, reached, rel_tol=1e-4, abs_tol=1e-10):
            raise InputError("the module or the rows have changed since the run")
        return values.numpy(), caveats

    shown = Progress.is_watched() if progress is None else progress
    line = Progress(name) if shown and ranks.rank == 0 else None
    message = "stopped by an exception"
    try:
        with deferred_interrupt() as interrupted, borrowed(module, loss):
            ranks.agree(
                the_method=[name, agreed],
                the_objective=objective,
                the_workers=cluster,
                the_seed=int(seed),
            )
            problem, notes = prepared(test)
            problem.vet(chosen)
            with ranks.together():  # A filter may make a warning an error.
                for note in notes + problem.notes if ranks.rank == 0 else []:
                    warnings.warn(note, stacklevel=2)
            on_row = row_handler(module, callback, line)
            ended = problem.run(chosen, rules, observe_every, l2 is None, on_row, interrupted)
            w, trace, reason, message, failed, choice, caveat = ended
    except BaseException as error:
        ranks.failed(error)
        raise
    finally:
        if line is not None:
            line.finish(message)

    if reason != "diverged":
        set_weights(trainable(module, loss), w)
    result = Result(
        name,
        name,
        reason,
        message,
        failed,
        problem.derivatives,
        trace_from(trace, "the trace"),
        w.cpu().numpy(),
        choice,
        problem.l2,
        errors,
    )
    reached = result.objective
    if reason == "interrupted" or interrupted():
        raise Interrupted(result)
    if caveat:
        warnings.warn(caveat, stacklevel=2)
    if failed and ranks.rank == 0 and WARNS_OF_FAILURE.get():
        warnings.warn(f"{name}: {reason}: {message}", RuntimeWarning, stacklevel=2)
    return result


@dataclass(frozen=True, repr=False)
class Checks:
    """True if every check passed. Each has a name, passed, error, tolerance and explanation."""

    results: list[CheckResult]

    @property
    def passed(self) -> bool:
        return all(result.passed for result in self)

    def __bool__(self) -> bool:
        return self.passed

    def __iter__(self) -> Iterator[CheckResult]:
        return iter(self.results)

    def __repr__(self) -> str:
        verdicts = {True: "passed", False: "FAILED"}
        lines = (f"{r.name:26} {verdicts[r.passed]}  {r.error:<8.2g} {r.explanation}" for r in self)
        return "\n".join(line.rstrip() for line in lines)


def check(module: nn.Module, loss: Callable[..., Any], x: Any, y: Any) -> Checks:
    """Tests the gradient and the Hessian-vector product against finite differences, in float64.

    The arguments are those of `minimize`, and a module that it would refuse raises InputError.
    """
    require_module(module, "the module")
    ranks = Ranks(False, device_of(module))
    with borrowed(module, loss):
        problem, notes = make_problem(module, loss, (x, y), ranks, {"derivatives": "autograd"})
        for note in notes + problem.notes:
            warnings.warn(note, stacklevel=2)
        return Checks(problem.check())
