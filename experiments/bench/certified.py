"""Fits NIST's linear reference problems, and counts the correct digits: certified.py AS_JSON."""

import re
from pathlib import Path
from typing import Any

import dingo_optim
import numpy as np
import torch
from program import Array, answer


def table_of(file: Path) -> Array:
    """The response, and then the predictors."""
    text = file.read_text()
    span = re.search(r"Data\s+\(lines\s+(\d+) to\s+(\d+)", text)
    if span is None:
        raise SystemExit(f"{file}: its header does not say which lines hold the data")
    return np.loadtxt(text.splitlines()[int(span[1]) - 1 : int(span[2])])


def read(file: Path) -> tuple[Array, Array, Array, bool]:
    """x, y, the certified weights with the intercept last, and whether there is one."""
    text, table = file.read_text(), table_of(file)
    certified = {
        int(k): float(b) for k, b in re.findall(r"^\s+B(\d+)\s+(\S+)\s+\S+\s*$", text, re.M)
    }
    powers = [k for k in certified if k > 0]
    x = table[:, 1:] if table.shape[1] > 2 else table[:, 1:] ** powers
    order = powers + [0] * (0 in certified)
    return x, table[:, 0], np.array([certified[k] for k in order]), 0 in certified


def digits(found: Any, certified: Array) -> float:
    return max(0.0, -float(np.log10(np.abs(found / certified - 1).max() + 1e-15)))


def compare(file: Path) -> tuple[float, float, str]:
    x, y, certified, intercept = read(file)
    design = np.c_[x, np.ones(len(y))] if intercept else x
    lengths = np.linalg.norm(design, axis=0)
    theirs = np.linalg.lstsq(design / lengths, y)[0] / lengths
    torch.manual_seed(0)
    layer = torch.nn.Linear(x.shape[1], 1, bias=intercept, dtype=torch.float64)
    ours = dingo_optim.minimize(layer, torch.nn.MSELoss(), x, y, l2=0)
    ending = ours.message.partition(". ")[0] if ours.failed else ours.reason
    return digits(ours.weights, certified), digits(theirs, certified), ending


def main(folder: str) -> dict[str, Any]:
    return {file.stem: compare(file) for file in sorted(Path(folder).glob("*.dat"))}


if __name__ == "__main__":
    answer(main, warn=False)
