"""Writes what each method spent to reach an accuracy, as the report's table has it."""

import argparse
import math
import re
import sys
from pathlib import Path
from typing import Any

SUFFIXES = {".tex": "latex", ".csv": "csv", ".md": "markdown"}


def rule(words: str) -> dict[str, Any]:
    found = re.fullmatch(r"\s*(\w+)\s*([<>])=(.*)", words)
    if not found or not math.isfinite(bound := float(found[3])):
        raise ValueError(words)
    return {"column": found[1], "rises": found[2] == ">", "bound": bound}


def main() -> None:
    parser = argparse.ArgumentParser(prog="dingo table", description=__doc__)
    parser.add_argument("folders", metavar="DIR", nargs="+", type=Path)
    parser.add_argument(
        "--to",
        metavar="RULE",
        type=rule,
        help="the accuracy, such as 'test_accuracy >= 0.97' or 'gap <= 1e-6' (default: a round "
        "one that half of the methods reach)",
    )
    parser.add_argument("--optimum", type=float, help="f*, for the gap f - f*")
    parser.add_argument(
        "--format", choices=SUFFIXES.values(), help="default: by --out's suffix, or markdown"
    )
    parser.add_argument("--out", type=Path, help="a file, in the place of standard output")
    options = parser.parse_args()

    from plot.exits import fail, write_or_fail

    try:
        from plot.results import InputError, read_folders

        from table.costs import cost_table
    except ImportError as error:
        fail(
            parser, f"{error}; install it with: {sys.executable} -m pip install numpy quickjs-ng", 1
        )

    style = options.format or SUFFIXES.get(options.out.suffix if options.out else "", "markdown")
    try:
        parts = read_folders(options.folders, every_run=True)
        table = cost_table(parts, options.to, options.optimum, style).encode(errors="replace")
    except InputError as error:
        fail(parser, str(error), 2)
    if options.out is None:
        sys.stdout.buffer.write(table)
    else:
        write_or_fail(parser, options.out, table)


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).absolute().parents[1])
    main()
