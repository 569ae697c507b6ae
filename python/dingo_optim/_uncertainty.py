"""Standard errors, and the formula that gave them."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty:
    """How well the data determine the weights."""

    errors: NDArray[Any]
    """The standard error of each weight; NaN where there is none."""
    covariance: NDArray[Any] | None
    """The matrix whose diagonal is their squares; None if a config's run did not save it."""
    kind: str
    """The kind of formula that was used: "squares", "likelihood" or "sandwich"."""
    formula: str
    """The same, written out."""
    caveats: list[str]
    """What makes the errors doubtful. Each was also a warning."""

    def __repr__(self) -> str:
        errors = np.array2string(self.errors, precision=3, threshold=12)
        return f"<Uncertainty: {errors} by {self.formula or 'no formula'}>"


Errors = Callable[[Mapping[str, Any]], Uncertainty]
"""Takes the options of the library's ErrorOptions that were given."""


def saved_errors(folder: Path) -> Errors | None:
    file, matrix = folder / "standard_errors.json", folder / "covariance.npy"
    if not file.exists():
        return None
    saved = json.loads(file.read_text())

    def errors(given: Mapping[str, Any]) -> Uncertainty:
        if given:
            name = next(iter(given))
            raise InputError(f"these errors were saved by a run; set errors.{name} in its config")
        return Uncertainty(
            np.array(saved["values"], np.float64),
            np.load(matrix) if matrix.exists() else None,
            saved.get("kind", ""),
            saved.get("formula", ""),
            saved["caveats"],
        )

    return errors
