"""What the timed programs share. Each is started by `Launcher.ask`, in a process of its own."""

import json
import signal
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Finished(BaseException):
    """Ends a peer from within."""


def answer(main: Callable[..., object], warn: bool = True) -> None:
    """Calls `main` with the command line's one word, a JSON object, and prints its result."""
    if not warn:
        warnings.simplefilter("ignore")
    if (result := main(**json.loads(sys.argv[1]))) is not None:
        print(json.dumps(result))


def timed(work: Callable[..., Any], *arguments: Any, **named: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work(*arguments, **named)
    return time.perf_counter() - began, result


def set_alarm(seconds: float) -> None:
    """Raises Finished after so long, or never if that is 0. It replaces the alarm before it."""

    def time_up(*_: object) -> None:
        raise Finished

    signal.signal(signal.SIGALRM, time_up)
    signal.setitimer(signal.ITIMER_REAL, seconds)


def stored_rows(folder: Path | str) -> tuple[Array, Array]:
    return np.load(Path(folder) / "features.npy"), np.load(Path(folder) / "labels.npy")


def scaled_rows(folder: Path | str) -> tuple[Array, Array]:
    """With pixels from 0 to 1."""
    x, y = stored_rows(folder)
    return x / np.float32(255) if x.dtype == np.uint8 else x, y
