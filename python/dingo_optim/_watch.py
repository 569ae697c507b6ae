"""Progress and Ctrl-C."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """One line that rewrites itself, as terminals and notebooks both allow."""

    def __init__(self, method: str) -> None:
        self.method = method
        self.line = ""
        self.width = 0
        self.shown_at = -float("inf")

    @staticmethod
    def is_watched() -> bool:
        return "ipykernel" in sys.modules or sys.stderr.isatty()

    def update(self, row: dict[str, float]) -> None:
        figures = f"f {row['objective']:.6g}, |g| {row['gradient_norm']:.2e}"
        self.line = f"{self.method}: round {row['rounds']}, {figures}"
        if time.monotonic() - self.shown_at > 0.1:
            self.show(self.line, "")

    def finish(self, message: str) -> None:
        if self.line:
            self.show(f"{self.line}; {message}", "\n")

    def show(self, line: str, end: str) -> None:
        print(f"\r{line:{self.width}}", end=end, file=sys.stderr, flush=True)
        self.width, self.shown_at = len(line), time.monotonic()


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether Ctrl-C was pressed. A second press raises at once."""
    pressed = False

    def note(*_: object) -> None:
        nonlocal pressed
        pressed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield lambda: pressed
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
