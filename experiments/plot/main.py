"""Draws the figure for one or more result folders."""

import argparse
import sys
from pathlib import Path


def fail(message: str, status: int) -> int:
    print("dingo plot:", " ".join(message.splitlines()), file=sys.stderr)
    return status


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="dingo plot", description=__doc__)
    parser.add_argument("folders", metavar="DIR", nargs="+", type=Path)
    parser.add_argument("--x", help="rounds, seconds, bytes, iteration or network_seconds")
    parser.add_argument("--out", type=Path, help="path without suffix (default: DIR/figure)")
    options = parser.parse_args(arguments)

    try:
        from plot.page import draw, save
        from plot.results import InputError, read_results
    except ImportError as error:
        return fail(f"{error}; {sys.executable} needs matplotlib 3.7 or newer", 1)

    stem: Path = options.out or options.folders[0] / "figure"
    if stem.suffix in (".pdf", ".png"):
        stem = stem.with_suffix("")
    elif stem.name in ("", ".."):
        stem /= "figure"
    try:
        save(draw(read_results(options.folders, options.x)), stem)
    except InputError as error:
        return fail(str(error), 2)
    except OSError as error:
        return fail(f"cannot write {stem}.pdf and .png: {error.strerror}", 1)
    return 0


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).absolute().parents[1])
    sys.exit(main())
