"""What a run came to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._installation import figure_module

Trace = dict[str, NDArray[Any]]
COUNTS = ("iteration", "rounds", "bytes", "hvps")


def trace_from(text: str, source: object) -> Trace:
    trace: Trace = figure_module("results").parse_trace(text, source)
    return {
        name: cells.astype(np.int64) if name in COUNTS else cells for name, cells in trace.items()
    }


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One run of one method."""

    method: str
    label: str
    reason: str
    """Why it ended, such as "gradient_norm", "rounds" or "diverged"."""
    message: str
    failed: bool
    """Whether the method could not go on."""
    derivatives: str
    """The path that computed them: "tuned", "tensor" or "autograd"."""
    trace: Trace
    """The columns of trace.csv, with NaN for an empty cell. pandas.DataFrame accepts it."""
    weights: NDArray[Any] | None
    """The trainable parameters, flattened and joined; None if the run has not ended."""

    @property
    def objective(self) -> float:
        """At the last iterate, with the l2 term."""
        return float(self.trace["objective"][-1])

    @property
    def gradient_norm(self) -> float:
        return float(self.trace["gradient_norm"][-1])

    @property
    def rounds(self) -> int:
        """Of communication, up to the last iterate."""
        return int(self.trace["rounds"][-1])

    def __repr__(self) -> str:
        figures = f"objective {self.objective:.7g}, gradient norm {self.gradient_norm:.2g}"
        return f"<Result of {self.label}: {figures} after {self.rounds} rounds; {self.message}>"
