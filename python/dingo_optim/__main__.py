"""The `dingo` command within Python, where it can build Python models."""

import os
import signal
import sys

from . import _core
from ._installation import COMMAND


def main() -> int:
    os.environ["DINGO_PYTHON"] = sys.executable
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _core.command(bytes(COMMAND), [os.fsencode(word) for word in sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
