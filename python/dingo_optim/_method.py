"""What a method of one's own is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from ._cluster import Cluster


class State(dict[str, Any]):
    """All that the driver remembers: `w`, and tensors and numbers by name. It is checkpointed."""

    __slots__ = ("iteration", "w")

    def __init__(self, iteration: int, w: Tensor) -> None:
        super().__init__()
        self.iteration = iteration
        self.w = w


@dataclass(frozen=True)
class Step:
    """What an iteration did, for the trace. An `ending` ends the run at `state.w`, or before this
    step if it has `failed`.
    """

    size: float | None = None
    columns: Mapping[str, float] = field(default_factory=dict)
    ending: str | None = None
    message: str = ""
    failed: bool = False


class Method:
    """Subclass it, with the options as the constructor's arguments.

    If the driver calls `cluster.exchange(*request)`, define `worker_step(self, worker, *request)`.
    It returns a tensor or a number, or a tuple of them. Each is averaged by the workers' shares of
    the rows, unless it is `summed` or `gathered`.

    Whatever changes belongs in the driver's `state` or in `worker.state`, and not in `self`. The
    workers have a copy of the method as it was made, so they learn only what is sent to them.
    """

    trace_columns: Sequence[str] = ()
    """The names that `Step.columns` may have."""

    def worker_state(self, d: int) -> Mapping[str, int | Sequence[int]]:
        """The shape of each tensor in `worker.state`, for `d` weights. All start at 0."""
        return {}

    def driver_step(self, cluster: Cluster, state: State) -> Step | None:
        """One iteration: changes `state.w`, the trainable parameters as one vector."""
        raise NotImplementedError
