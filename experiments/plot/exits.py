"""How a program that reads results ends with a message. It imports no other package."""

from argparse import ArgumentParser
from pathlib import Path
from typing import NoReturn

from .files import replacing


def fail(parser: ArgumentParser, message: str, status: int) -> NoReturn:
    parser.exit(status, f"{parser.prog}: {' '.join(message.splitlines())}\n")


def write_or_fail(parser: ArgumentParser, path: Path, contents: bytes) -> None:
    try:
        with replacing(path) as partial:
            partial.write_bytes(contents)
    except OSError as error:
        fail(parser, f"cannot write {path}: {error.strerror}", 1)
