"""Runs a method in Python on the library's behalf."""

import copy
import inspect
import json
import warnings
from dataclasses import replace
from numbers import Integral, Real

from torch import Tensor

from ._attributes import Watched, separate
from ._cluster import Cluster, Kind, Part, as_weights, sendable
from ._configured import find, made
from ._core import DriverHandle, InputError, WorkerHandle
from ._method import Method, State, Step
from ._workers import Crew, Worker

# The library keeps floats, so a number's name starts with its type.
NUMBER_TYPES = {"bool": bool, "int": int, "float": float}


def number_type(key: object, value: object) -> str:
    for name, kind in (("bool", bool), ("int", Integral), ("float", Real)):
        if isinstance(key, str) and isinstance(value, kind):
            return name
    raise InputError(
        f"state[{key!r}] is a {type(value).__name__}, but a checkpoint holds only tensors and "
        "numbers under names; stack a list of tensors into one"
    )


def batched(tensor: Tensor) -> Tensor:
    """As the reply of a crew of one."""
    return (tensor.to_sparse() if tensor.is_sparse_csr else tensor).unsqueeze(0)


class Host:
    """One run of the method."""

    def __init__(self, method: Method) -> None:
        self.name = type(method).__name__
        if type(method).driver_step is Method.driver_step:
            raise InputError(f"{self.name} needs a driver_step(self, cluster, state)")
        self.driver = copy.copy(method)
        columns = method.trace_columns
        self.columns = [columns] if isinstance(columns, str) else list(columns)
        self.steps = [name for name, _ in inspect.getmembers(type(method), inspect.isfunction)]
        self.takes_cohorts, self.batched = bool(method.takes_cohorts), bool(method.batched)
        self.warned = False
        self.last_worker, self.last_step = 0, ""

    def shapes(self, d: int) -> dict[str, list[int]]:
        """Called once, before any step."""
        shapes = self.driver.worker_state(d)
        self.workers = separate(self.driver)
        self.on_driver, self.on_workers = Watched(self.driver), Watched(self.workers)
        try:
            return {k: [s] if isinstance(s, int) else [*map(int, s)] for k, s in shapes.items()}
        except (AttributeError, TypeError):
            raise InputError(
                f"{self.name}.worker_state must return shapes by name, such as {{'error': d}}"
            ) from None

    def drive(
        self,
        handle: DriverHandle,
        iteration: int,
        w: Tensor,
        tensors: dict[str, Tensor],
        numbers: dict[str, float],
    ) -> tuple[Tensor, dict[str, Tensor], dict[str, float], Step]:
        state = State(iteration, w.clone())  # Copies, since the step may change them in place.
        state.update({name: tensor.clone() for name, tensor in tensors.items()})
        for key, number in numbers.items():
            kind, _, name = key.partition(":")
            state[name] = NUMBER_TYPES[kind](number)
        with Cluster(handle, w, self.steps) as cluster:
            step = self.driver.driver_step(cluster, state)
        self.require_unchanged(self.last_step)
        if not isinstance(step, Step | None):
            raise InputError(
                f"{self.name}.driver_step must set state.w and return None or a Step, "
                f"not a {type(step).__name__}"
            )
        if not self.warned and (names := self.on_driver.changed()):
            self.warned = True
            warnings.warn(
                f"{self.name}.driver_step changes self.{names[0]}, which the workers do not see "
                f"and a resumed run would lose; use state[{names[0]!r}]",
                stacklevel=1,
            )
        step = step or Step()
        kept = {k: v.detach() for k, v in state.items() if isinstance(v, Tensor)}
        return (
            as_weights(state.w, w, "state.w"),
            {name: tensor.to_dense().to(w.device) for name, tensor in kept.items()},
            {f"{number_type(k, v)}:{k}": float(v) for k, v in state.items() if k not in kept},
            replace(step, columns={name: float(value) for name, value in step.columns.items()}),
        )

    def require_unchanged(self, step: str) -> None:
        if names := self.on_workers.changed():
            raise InputError(
                f"{self.name}.{step} changes self.{names[0]}, which a rank's workers would share; "
                "declare it in worker_state, and use worker.state, or worker.generator for "
                "random numbers"
            )

    def work(
        self, step: str, handle: WorkerHandle, request: list[Tensor], state: dict[str, Tensor]
    ) -> tuple[list[tuple[int, Tensor, bool]], dict[str, Tensor]]:
        own = {name: tensor if self.batched else tensor[0] for name, tensor in state.items()}
        with (Crew if self.batched else Worker)(handle, own) as worker:
            number = int(worker.numbers[0]) if self.batched else worker.number
            reply = getattr(self.workers, step)(worker, *(tensor.clone() for tensor in request))
        # A mark reads whole arrays, so only the first worker of an exchange is followed by one.
        if number <= self.last_worker or step != self.last_step:
            self.require_unchanged(step)
        self.last_worker, self.last_step = number, step
        if worker.state.keys() != state.keys():
            raise InputError(
                f"worker.state has {sorted(worker.state)}, but {self.name}.worker_state declares "
                f"{sorted(state)}"
            )
        values = () if reply is None else reply if isinstance(reply, tuple | list) else (reply,)
        parts = [v if isinstance(v, Part) else Part(Kind.AVERAGED, v) for v in values]
        stacked = sendable if self.batched else lambda value: batched(sendable(value))
        return (
            [(int(part.kind), stacked(part.value), part.exact) for part in parts],
            {name: stacked(value).to_dense() for name, value in worker.state.items()},
        )


def configure(factory: str, arguments: str) -> Host:
    return Host(made(Method, find(factory), json.loads(arguments or "{}"), factory))
