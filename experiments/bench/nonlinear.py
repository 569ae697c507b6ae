"""Fits NIST's nonlinear reference problems, with `fit` and with SciPy: nonlinear.py AS_JSON.

Both get the same PyTorch function. Each clock covers the whole call, after one small fit that loads
the code; the standard errors are not timed.
"""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import pi
from pathlib import Path
from typing import Any

import dingo_optim
import numpy as np
import torch
from certified import digits, table_of
from program import Array, answer
from scipy.optimize import least_squares
from torch import Tensor, atan, cos, exp, sin


def peak(x: Tensor, height: Tensor, centre: Tensor, width: Tensor) -> Tensor:
    return height * exp(-(((x - centre) / width) ** 2))


def wave(x: Tensor, period: Tensor | float, a: Tensor, b: Tensor) -> Tensor:
    angle = 2 * pi * x / period
    return a * cos(angle) + b * sin(angle)


def cubic_ratio(b: Tensor, x: Tensor) -> Tensor:
    above = b[0] + x * (b[1] + x * (b[2] + x * b[3]))
    return above / (1 + x * (b[4] + x * (b[5] + x * b[6])))


MODELS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD|Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut.": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": lambda b, x: (
        b[0] + wave(x, 12, b[1], b[2]) + wave(x, b[3], b[4], b[5]) + wave(x, b[6], b[7], b[8])
    ),
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss.": lambda b, x: (
        b[0] * exp(-b[1] * x) + peak(x, b[2], b[3], b[4]) + peak(x, b[5], b[6], b[7])
    ),
    "Hahn1|Thurber": cubic_ratio,
    "Kirby2": lambda b, x: (b[0] + x * (b[1] + x * b[2])) / (1 + x * (b[3] + x * b[4])),
    "Lanczos.": lambda b, x: b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x),
    "MGH09": lambda b, x: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[:, 0] * exp(-b[2] * x[:, 1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - atan(b[2] / (x - b[3])) / pi,
}
TIGHT: dict[str, Any] = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 10**5}


@dataclass
class Case:
    model: Callable[[Tensor, Tensor], Tensor]
    x: Tensor
    y: Tensor
    start: Array
    values: Array
    deviations: Array


def read(file: Path) -> dict[str, Case]:
    model = next((m for names, m in MODELS.items() if re.fullmatch(names, file.stem)), None)
    if model is None:
        raise SystemExit(f"{file}: this is none of NIST's nonlinear problems")
    table = torch.from_numpy(table_of(file))
    x, y = table[:, 1:].squeeze(1).contiguous(), table[:, 0].contiguous()
    given = np.loadtxt(re.findall(r"^\s+b\d+ =(.*)$", file.read_text(), re.M)).T
    y = y.log() if file.stem == "Nelson" else y
    return {f"{file.stem}/{k + 1}": Case(model, x, y, given[k], *given[2:]) for k in (0, 1)}


def ours(case: Case) -> tuple[float, Array, Array]:
    b = torch.tensor(case.start)
    began = time.perf_counter()
    term = dingo_optim.Squares(lambda x, y: case.model(b, x) - y, case.x, case.y)
    result = dingo_optim.fit(b, term)
    return time.perf_counter() - began, b.numpy(), result.standard_errors()


def scipy(case: Case, exact: bool, **options: Any) -> tuple[float, Array, Array]:
    def residuals(b: Tensor) -> Tensor:
        return case.model(b, case.x) - case.y

    def jacobian(b: Array) -> Any:
        whole = partial(torch.autograd.functional.jacobian, vectorize=True)
        return whole(residuals, torch.from_numpy(b)).numpy()

    began = time.perf_counter()
    found = least_squares(
        lambda b: residuals(torch.from_numpy(b)).numpy(),
        case.start,
        jacobian if exact else "2-point",
        **options,
    )
    seconds, (n, d) = time.perf_counter() - began, found.jac.shape
    scales = np.linalg.norm(found.jac, axis=0) + 1e-300
    spread = np.linalg.norm(np.linalg.pinv(np.nan_to_num(found.jac / scales)), axis=1) / scales
    return seconds, found.x, spread * np.sqrt(2 * found.cost / (n - d))


FITTERS: dict[str, Callable[[Case], tuple[float, Array, Array]]] = {
    "fit": ours,
    "SciPy, defaults": partial(scipy, exact=False),
    "SciPy lm, differences, tolerances 1e-15": partial(scipy, exact=False, method="lm", **TIGHT),
    "SciPy lm, autograd, tolerances 1e-15": partial(scipy, exact=True, method="lm", **TIGHT),
    "SciPy trf, autograd, tolerances 1e-15": partial(scipy, exact=True, **TIGHT),
}


def main(folder: str, repeats: int) -> dict[str, Any]:
    """For each fitter, its total seconds in each repeat, and its digits on each problem."""
    cases = {k: v for file in sorted(Path(folder).glob("*.dat")) for k, v in read(file).items()}
    if not cases:
        raise SystemExit(f"{folder} holds no .dat file")
    report: dict[str, Any] = {name: ([0.0] * repeats, {}) for name in FITTERS}
    for fitter in FITTERS.values():
        fitter(list(cases.values())[-1])
    for repeat in range(repeats):
        for label, case in cases.items():
            for name, fitter in FITTERS.items():
                seconds, values, errors = fitter(case)
                totals, correct = report[name]
                totals[repeat] += seconds
                correct[label] = digits(values, case.values), digits(errors, case.deviations)
    return report


if __name__ == "__main__":
    answer(main, warn=False)
