"""A config's `log`, which gets each line of a run's trace as it is made."""

import csv
import json
import math
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ._configured import find
from ._core import InputError
from ._result import COUNTS, Columns

Line = dict[str, float]


class TensorBoard:
    """Curves against the rounds, in the run's own folder."""

    def __init__(self, run: dict[str, Any]) -> None:
        from torch.utils.tensorboard import SummaryWriter

        # A killed run's file may hold more or fewer lines than its checkpoint.
        for old in Path(run["folder"]).glob("events.out.tfevents.*"):
            old.unlink()
        self.writer: Any = SummaryWriter(run["folder"], flush_secs=2)
        for line in run["lines"]:
            self(line)

    def __call__(self, line: Line) -> None:
        for name, value in line.items():
            self.writer.add_scalar(name, value, line["rounds"])

    def close(self) -> None:
        self.writer.close()


def find_log(name: str) -> Callable[[dict[str, Any]], Any]:
    if name != "tensorboard":
        if not callable(make := find(name)):
            raise InputError(f"log: {name} must be a class or a function")
        return make  # type: ignore[no-any-return]
    try:
        import torch.utils.tensorboard  # noqa: F401
    except ImportError as error:
        raise InputError(f"log: {error}; run {sys.executable} -m pip install tensorboard") from None
    return TensorBoard


def line_of(cells: dict[str, float]) -> Line:
    """Without its empty cells."""
    return {k: int(v) if k in COUNTS else v for k, v in cells.items() if not math.isnan(v)}


class Hosted:
    """If the log fails, that costs a warning and the rest of the log, and never the run."""

    def __init__(self, name: str, run: str, trace: str) -> None:
        self.name = name
        self.log: Any = None
        rows = csv.DictReader(trace.splitlines())
        lines = [line_of({k: float(v or "nan") for k, v in row.items()}) for row in rows]
        self.log = self.guarded(find_log(name), json.loads(run) | {"lines": lines})

    def guarded(self, call: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return call(*arguments)
        except Exception:
            cause = traceback.format_exc().rstrip()
            print(f"warning: the log {self.name} has stopped: {cause}", file=sys.stderr)
            self.log = None
            return None

    def __call__(self, columns: Columns) -> None:
        if self.log is not None:
            self.guarded(self.log, line_of({name: cells[0] for name, cells in columns}))

    def __del__(self) -> None:
        if hasattr(self.log, "close"):
            self.guarded(self.log.close)
