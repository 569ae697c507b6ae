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
        """The number of iterations so far."""
        self.w = w
        """The trainable parameters, as one vector."""


@dataclass(frozen=True)
class Step:
    """What an iteration did, for the trace."""

    size: float | None = None
    """The step size."""
    columns: Mapping[str, float] = field(default_factory=dict)
    """Values for the method's own `trace_columns`."""
    ending: str | None = None
    """If given, the run ends at `state.w`, with this as its reason."""
    message: str = ""
    """The reason for the ending, as a sentence."""
    failed: bool = False
    """Whether the ending is a failure. The run then keeps the weights from before this step."""


class Method:
    """The base of your own method. Your constructor's arguments are the method's options.

    If the driver calls `cluster.exchange(*request)`, define `worker_step(self, worker, *request)`.
    It returns a tensor or a number, or a tuple of them. Each is averaged by the workers' shares of
    the rows, unless it is `summed` or `gathered`.

    Whatever changes belongs in the driver's `state` or in `worker.state`, and not in `self`. The
    workers have a copy of the method as it was made, so they learn only what is sent to them.
    """

    trace_columns: Sequence[str] = ()
    """The names that `Step.columns` may have."""
    batched: bool = False
    """Whether worker steps get a `Crew` in the place of a `Worker`, which is far faster for many
    workers. Each part of a reply then has the crew's workers as its first dimension."""
    takes_cohorts: bool = False
    """Whether it suits `participation` and `dropout`. An exchange then reaches this iteration's
    cohort alone. If that is empty the iteration is skipped, even the first."""

    def worker_state(self, d: int) -> Mapping[str, int | Sequence[int]]:
        """The shape of each tensor in `worker.state`, for `d` weights. All start at 0."""
        return {}

    def driver_step(self, cluster: Cluster, state: State) -> Step | None:
        """One iteration: changes `state.w`, the trainable parameters as one vector."""
        raise NotImplementedError
