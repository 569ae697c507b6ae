"""The library's Krylov solvers, for methods of one's own."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ._cluster import as_weights
from ._core import InputError, krylov

Product = Callable[[Tensor], Tensor]


class Solution(NamedTuple):
    """What a Krylov solver found."""

    x: Tensor
    stop: str
    """converged, least_squares, iteration_limit, non_positive_curvature or not_finite."""
    iterations: int
    residual: float
    """The norm of b - A x, over that of b."""


def solve(
    name: str, times: Product, b: Tensor, damping: float, iterations: int, tolerance: float
) -> Solution:
    if not isinstance(b, Tensor) or b.dim() != 1 or b.dtype not in (torch.float32, torch.float64):
        raise InputError("b must be a vector in float32 or float64")
    if not (iterations >= 1 and tolerance >= 0 and damping >= 0):
        raise InputError("iterations must be at least 1, and tolerance and damping at least 0")

    def checked(v: Tensor) -> Tensor:
        return as_weights(times(v.clone()), b, "the product")

    return Solution(*krylov(name, checked, as_weights(b, b, "b"), damping, iterations, tolerance))


def cg(times: Product, b: Tensor, iterations: int = 50, tolerance: float = 1e-4) -> Solution:
    """Solves A x = b for a symmetric positive definite A, where `times(v)` is A v."""
    return solve("cg", times, b, 0, iterations, tolerance)


def minres_qlp(
    times: Product, b: Tensor, iterations: int = 50, tolerance: float = 1e-4
) -> Solution:
    """The shortest x that minimises `|A x - b|`, for any symmetric A."""
    return solve("minres_qlp", times, b, 0, iterations, tolerance)


def lsmr(
    times: Product, b: Tensor, damping: float = 0, iterations: int = 50, tolerance: float = 1e-4
) -> Solution:
    """The shortest x that minimises `|A x - b|^2 + damping^2 |x|^2`, for any symmetric A."""
    return solve("lsmr", times, b, damping, iterations, tolerance)
