"""Distributed second-order optimisation of PyTorch modules.

import dingo_optim as dingo
result = dingo.minimize(module, torch.nn.CrossEntropyLoss(), x, y)
"""

from typing import TYPE_CHECKING, Any

from . import _installation  # noqa: F401  # isort: skip
from ._cluster import Cluster, gathered, summed, uncompressed
from ._compressor import Compressor, pack_bits, unpack_bits
from ._core import InputError
from ._core import version as __version__
from ._experiments import Results, load, run
from ._fit import Interrupted, fit
from ._krylov import Solution, cg, lsmr, minres_qlp
from ._method import Method, State, Step
from ._minimize import Checks, check, minimize
from ._plot import plot
from ._result import Result
from ._terms import Mean, Squares, Whole
from ._uncertainty import Uncertainty
from ._workers import Crew, Worker

if TYPE_CHECKING:
    from ._estimator import LogisticRegression

__all__ = [
    "Checks",
    "Cluster",
    "Compressor",
    "Crew",
    "InputError",
    "Interrupted",
    "LogisticRegression",
    "Mean",
    "Method",
    "Result",
    "Results",
    "Solution",
    "Squares",
    "State",
    "Step",
    "Uncertainty",
    "Whole",
    "Worker",
    "__version__",
    "cg",
    "check",
    "fit",
    "gathered",
    "load",
    "lsmr",
    "minimize",
    "minres_qlp",
    "pack_bits",
    "plot",
    "run",
    "summed",
    "uncompressed",
    "unpack_bits",
]


def __getattr__(name: str) -> Any:
    # Importing scikit-learn takes a second, which most callers can be spared.
    if name != "LogisticRegression":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ._estimator import LogisticRegression

    return LogisticRegression
