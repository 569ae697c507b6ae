"""Distributed second-order optimisation of PyTorch modules.

import dingo_optim as dingo
result = dingo.minimize(module, torch.nn.CrossEntropyLoss(), x, y)
"""

from typing import TYPE_CHECKING, Any

from . import _installation  # noqa: F401  # isort: skip
from ._cluster import Cluster, Worker, gathered, summed
from ._core import InputError
from ._core import version as __version__
from ._experiments import Results, load, run
from ._method import Method, State, Step
from ._minimize import Checks, Interrupted, check, minimize
from ._plot import plot
from ._result import Result

if TYPE_CHECKING:
    from ._estimator import LogisticRegression

__all__ = [
    "Checks",
    "Cluster",
    "InputError",
    "Interrupted",
    "LogisticRegression",
    "Method",
    "Result",
    "Results",
    "State",
    "Step",
    "Worker",
    "__version__",
    "check",
    "gathered",
    "load",
    "minimize",
    "plot",
    "run",
    "summed",
]


def __getattr__(name: str) -> Any:
    # Importing scikit-learn takes a second, which most callers can be spared.
    if name != "LogisticRegression":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ._estimator import LogisticRegression

    return LogisticRegression
