"""Forks the command's process for a job of its pool."""

import io
import os
import sys
from collections.abc import Mapping


def fork(variables: Mapping[str, str]) -> int:
    """The child gets these environment variables. It will end without Python's own flush."""
    sys.stdout.flush()
    child = os.fork()
    if child == 0:
        os.environ.update(variables)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(line_buffering=True)
    return child
