"""Training and checking a live module."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from torch import nn

from ._adapter import require_module
from ._core import CheckResult
from ._fit import Callback, device_of, fit
from ._lending import borrowed
from ._method import Method
from ._metrics import Metrics
from ._ranks import Ranks
from ._result import Result
from ._supervised import Supervised
from ._task import Plan
from ._warnings import warn


def minimize(
    module: nn.Module,
    loss: Callable[..., Any],
    x: Any,
    y: Any = None,
    method: str | Method | type[Method] | None = None,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    l2: float | None = None,
    stop: Mapping[str, float] | None = None,
    test: tuple[Any, Any] | None = None,
    callback: Callback | None = None,
    *,
    bounds: Any = None,
    l1: float = 0,
    weights: Any = None,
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
    """Minimises the mean of `loss(module(x), y)` plus `l2 / 2` times the squared parameters.

    The run starts from the module's weights, in their type and on their device, and in the given
    `mode`. The module is left as it was, but holding the last iterate unless the run diverged.

    Args:
        module: Any module. Its parameters that require a gradient are trained.
        loss: `loss(output, y)` gives the mean over some rows, or one value for each row. Any other
            number, such as a sum, needs one worker. A loss module's parameters are trained too.
        x: A tensor, an array or a SciPy sparse matrix; or a tuple or a dict of tensors or arrays,
            which become the module's arguments. The first dimension is the rows. Or a DataLoader or
            a Dataset of pairs (x, y), which is read again on every pass.
        y: The targets, of any shape and type with one entry for each row; or a tuple or a dict of
            such, or None. The loss gets some rows of them as they were given.
        method: A name that `dingo list` shows, or a `Method` of your own or its class. The default
            is `auto`. If you give options, workers, or a budget in rounds or iterations, the
            default is `subspace-newton`, unless you also give bounds or `l1`. But without options
            it stays `auto` on a network that `auto` would begin with `kfac`.
        options: The method's options, such as `{"memory": 5, "solver": {"iterations": 20}}`.
        workers: The number of workers over all ranks. The default is 8, or one for each rank if
            `auto` aims at seconds.
        l2: The weight of the penalty. The default is one over the number of rows, with a warning
            if that visibly moves the fit. Give 0 for no penalty.
        stop: Any of `rounds`, `iterations`, `seconds`, `gradient_norm` and `when`, a rule such
            as "test_accuracy >= 0.97". By default a run ends at a gradient norm of 1e-8, at a
            minimum or, except with `auto`, after 500 rounds.
        test: `(x, y)`, on which the trace gives a classifier's accuracy.
        callback: Gets each line of the trace as a dict, on rank 0, while the module holds that
            iterate. A true result ends the run.
        bounds: A pair (lower, upper) of numbers, tensors or None; or a dict of such pairs, by
            parameter or by its name.
        l1: The weight of the sum of the parameters' absolute values.
        weights: A weight for each row. The loss must then be PyTorch's own, or give each row's
            value.
        penalize_intercept: Whether `l2` and `l1` cover the parameters named bias or intercept.
        partition: How rows are dealt to workers: random, contiguous, by-label, shards, dirichlet
            or dirichlet-unequal. Or a worker's id for each row, or a list of each worker's rows.
        seed: It decides the partition and the method's random draws.
        derivatives: "autograd" calls the module itself for everything, one worker at a time.
            "tensor" asks for workers in step.
        memory_budget_mb: The memory for autograd's graphs. Beyond it the rows go in chunks.
        observe_every: Iterations between the passes over the data that only the trace needs.
        progress: Whether to show a line of progress; by default, in a terminal or a notebook.
        distributed: A process group, or False to stay in this process. By default the ranks of
            torchrun or mpirun take part. They pass either the same rows, or each its own.
        topology: How vectors travel between the ranks: auto, star or collective.
        concentration: The parameter of the Dirichlet partitions.
        shards: The runs of sorted rows that the partition of that name gives each worker.
        compress: As in a config, such as `{"up": {"name": "top-k", "k": 4, "shift": 1}}`. A
            `Compressor` may stand in the place of a name.
        participation: The share of the workers that is drawn for each iteration.
        dropout: The chance that such a worker is then unavailable.
        network: A modelled one, such as `{"latency_ms": 20}`. The trace gains `network_seconds`.
        timeout: The seconds for which a rank waits for the others, before it ends the job.
        mode: "train" uses dropout and batch normalisation, and takes the loss batch by batch.
            The default is "eval", with a warning if the module has such layers.
        batch_rows: In training mode, the most rows in the fixed batches of the objective.
        metrics: More columns for the trace, off the ledger and the clock: built-in names,
            functions, or a dict from names to functions. A function may take the module, and the
            vector `weights` by that name. A vector in its place stands for the distance to it.

    Returns:
        The run's trace, its weights and the reason why it ended.

    Raises:
        InputError: The options, the data or the module cannot be used.
        Interrupted: Ctrl-C was pressed.
    """
    return fit(
        module,
        Supervised(module, loss, x, y, test, weights),
        method=method,
        options=options,
        bounds=bounds,
        l1=l1,
        l2=l2,
        workers=workers,
        stop=stop,
        callback=callback,
        penalize_intercept=penalize_intercept,
        partition=partition,
        seed=seed,
        derivatives=derivatives,
        memory_budget_mb=memory_budget_mb,
        observe_every=observe_every,
        progress=progress,
        distributed=distributed,
        topology=topology,
        concentration=concentration,
        shards=shards,
        compress=compress,
        participation=participation,
        dropout=dropout,
        network=network,
        timeout=timeout,
        mode=mode,
        batch_rows=batch_rows,
        metrics=metrics,
    )


@dataclass(frozen=True, repr=False)
class Checks:
    """What `check` found. It counts as true if every check passed.

    Iterating gives the checks. Each has a `name`, `passed`, `error`, `tolerance` and `explanation`.
    """

    results: list[CheckResult]
    """The checks, in the order in which they ran."""
    facts: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For such questions as "linear": "yes", "no" or "unknown", and how that was found."""

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(result.passed for result in self)

    def __bool__(self) -> bool:
        return self.passed

    def __iter__(self) -> Iterator[CheckResult]:
        return iter(self.results)

    def __repr__(self) -> str:
        verdicts = {True: "passed", False: "FAILED"}
        lines = (f"{r.name:26} {verdicts[r.passed]}  {r.error:<8.2g} {r.explanation}" for r in self)
        return "\n".join(line.rstrip() for line in lines)


def check(module: nn.Module, loss: Callable[..., Any], x: Any, y: Any = None) -> Checks:
    """Tests the gradient and the Hessian-vector product against finite differences, in float64.

    The arguments are those of `minimize`, and a module that it would refuse raises InputError.
    The module is tested in evaluation mode.
    """
    require_module(module, "the module")
    ranks = Ranks(False, device_of(module))
    with borrowed(module, loss):
        problem, notes = Supervised(module, loss, x, y, None, None).problem(
            ranks, Plan({"derivatives": "autograd", "mode": "eval"}, vetted=False)
        )
        for note in notes + problem.notes:
            warn(note)
        return Checks(problem.check(), {name: (said, how) for name, said, how in problem.facts()})
