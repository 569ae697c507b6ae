"""`dingo doctor --full`: main.py DEVICE FILE. It goes on after a failure, a crash or a hang."""

import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path

WHOLE_SECONDS, STEP_SECONDS = 460, 100
STEPS = Path(__file__).with_name("steps.py")


def follow(words: list[str], say: Callable[[str], None], end: float) -> tuple[int, bool]:
    """Passes on what the steps print. Gives their number, and whether they reached the end."""
    printed = ""
    with (
        tempfile.TemporaryFile("w+", errors="replace") as errors,
        subprocess.Popen(
            words, stdout=subprocess.PIPE, stderr=errors, start_new_session=True
        ) as steps,
    ):
        assert steps.stdout is not None
        piece = "."
        try:
            while (
                piece
                and select.select(
                    [steps.stdout], [], [], max(min(STEP_SECONDS, end - time.monotonic()), 0)
                )[0]
            ):
                piece = os.read(steps.stdout.fileno(), 4096).decode(errors="replace")
                printed += piece
                say(piece)
        finally:
            if piece:
                os.killpg(steps.pid, signal.SIGKILL)
        if steps.wait() == 0:
            return printed.count("\n"), True
        if not printed.endswith("FAILED\n"):
            say(
                "FAILED: it ran out of time\n"
                if piece
                else f"FAILED: it ended with the status {steps.returncode}\n"
            )
            printed += "\n" if printed else ""
        errors.seek(0)
        say("".join(f"    {line}\n" for line in errors.read().splitlines()[-25:]))
    return printed.count("\n"), False


def main(device: str, out: str, script: Path = STEPS) -> int:
    if device not in ("auto", "cpu", "cuda"):
        print(f"error: device is {device!r} but must be auto, cpu or cuda", file=sys.stderr)
        return 2
    names = (Path(f"dingo-doctor{f'-{k}' if k > 1 else ''}.txt") for k in count(1))
    path = Path(out) if out else next(name for name in names if not name.exists())
    try:
        file = path.open("x")
    except OSError as error:
        print(f"error: {path}: {error.strerror}", file=sys.stderr)
        return 2

    def say(words: str) -> None:
        for stream in (sys.stdout, file):
            print(words, end="", file=stream, flush=True)

    began, done, failures = time.monotonic(), 0, 0
    with file:
        facts = [os.environ["DINGO_COMMAND"], "doctor"]
        say(subprocess.run(facts, capture_output=True, text=True, check=False).stdout + "\n")
        while True:
            words = [sys.executable, str(script), device, str(done)]
            taken, finished = follow(words, say, began + WHOLE_SECONDS)
            done, failures = done + taken, failures + (not finished)
            if finished or taken == 0 or time.monotonic() > began + WHOLE_SECONDS:
                break
        rest = "" if finished else ", and the rest did not run"
        say(f"\n{failures} of {done} steps failed in {time.monotonic() - began:.0f} s{rest}.\n")
    print(f"Please send us {path}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2]))
