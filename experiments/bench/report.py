"""Prints measurements."""

from collections.abc import Sequence
from statistics import median


def spread(samples: Sequence[float], unit: str) -> str:
    if len(samples) == 1:
        return f"{samples[0]:.4g} {unit} (one run)"
    return f"{median(samples):.4g} {unit}".rstrip() + f" [{min(samples):.4g}, {max(samples):.4g}]"


def line(name: str, figure: str) -> None:
    print(f"  {name:46} {figure}", flush=True)


def ratio(name: str, numerator: Sequence[float], denominator: Sequence[float]) -> None:
    line(name, f"{median(numerator) / median(denominator):.2f}")
