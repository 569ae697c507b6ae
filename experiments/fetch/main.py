"""Downloads one file for `dingo fetch`: main.py URL FILE SHA256, of which the last may be empty.

Python does this so that DINGO need not link, and a wheel need not hold, libraries for TLS.
"""

import hashlib
import os
import signal
import sys
import time
from http.client import HTTPException, InvalidURL
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

ATTEMPTS = 3
SILENT_SECONDS = 60
PIECE_BYTES = 1 << 16


class DamagedError(Exception):
    """The file arrived, but not as it should be."""


class Progress:
    """One live line on a terminal, and occasional plain lines in a pipe."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.live = sys.stdout.isatty()
        self.start = self.shown = time.monotonic()

    def update(self, received: int, total: int) -> None:
        now = time.monotonic()
        if now - self.shown < (0.1 if self.live else 2):
            return
        self.shown = now
        line = f"{self.name}: {received / 1e6:.1f} MB"
        if total:
            left = (now - self.start) * (total - received) / received
            line += f" of {total / 1e6:.1f} MB, {left:.0f} s left"
        self.erase()
        print(line, end="" if self.live else "\n", flush=True)

    def erase(self) -> None:
        if self.live:
            print("\r\033[K", end="", flush=True)


def transfer(url: str, path: Path, sha256: str) -> None:
    request = Request(url if "://" in url else f"http://{url}", headers={"User-Agent": "dingo"})
    digest, progress = hashlib.sha256(), Progress(path.name)
    with urlopen(request, timeout=SILENT_SECONDS) as response, path.open("wb") as file:
        total = int(response.headers.get("Content-Length", 0))
        try:
            while piece := response.read(PIECE_BYTES):
                file.write(piece)
                digest.update(piece)
                progress.update(file.tell(), total)
        finally:
            progress.erase()
        file.flush()
        os.fsync(file.fileno())
        if file.tell() < total:
            raise DamagedError(f"it ended after {file.tell()} of {total} bytes")
    if sha256 and digest.hexdigest() != sha256:
        raise DamagedError(f"its SHA-256 checksum is {digest.hexdigest()}, not {sha256}")


def may_pass(fault: Exception) -> bool:
    if isinstance(fault, HTTPError):
        return fault.code >= 500 or fault.code in (408, 429)
    cause = fault.reason if isinstance(fault, URLError) else fault
    # urllib gives mere words for a URL that it cannot use.
    return not isinstance(cause, (str, ValueError, InvalidURL, FileNotFoundError))


def download(url: str, path: Path, sha256: str) -> int:
    for attempt in range(1, ATTEMPTS + 1):
        try:
            transfer(url, path, sha256)
            return 0
        except (OSError, HTTPException, ValueError, DamagedError) as fault:
            cause = fault.reason if type(fault) is URLError else fault
            if attempt == ATTEMPTS or not may_pass(fault):
                break
        print(f"warning: {url}: {cause}; trying again", file=sys.stderr)
        time.sleep(attempt)
    print(
        f"error: cannot download {url} to {path}: {cause}. "
        "Try --mirror URL, or --from with a copy that you have",
        file=sys.stderr,
    )
    return 1


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(download(sys.argv[1], Path(sys.argv[2]), sys.argv[3]))
