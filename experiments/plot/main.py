"""Draws the figure for one or more result folders."""

import argparse
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Literal


def fail(message: str, status: int) -> int:
    print("dingo plot:", " ".join(message.splitlines()), file=sys.stderr)
    return status


def optimum(word: str) -> float | Literal["least"]:
    return "least" if word == "least" else float(word)


def main() -> int:
    parser = argparse.ArgumentParser(prog="dingo plot", description=__doc__)
    parser.add_argument("folders", metavar="DIR", nargs="+", type=Path)
    parser.add_argument("--x", help="any column of the trace, or several: rounds,bytes_up")
    parser.add_argument("--y", default="", help="the trace's columns to draw: objective,hvps")
    parser.add_argument("--log-x", action="store_true", help="a logarithmic horizontal axis")
    parser.add_argument(
        "--optimum", type=optimum, help="f*, or `least` for the least found; draws f - f*"
    )
    parser.add_argument(
        "--band", choices=("range", "deviation"), help="of repeats, around the median or the mean"
    )
    parser.add_argument("--quiet", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--out", type=Path, help="path without suffix (default: DIR/figure)")
    options = parser.parse_args()

    try:
        from plot.page import draw, save
        from plot.results import InputError, read_results
    except ImportError as error:
        return fail(f"{error}; {sys.executable} needs matplotlib 3.7 or newer", 1)

    warnings.formatwarning = lambda message, *_: f"warning: {message}\n"
    stem: Path = options.out or options.folders[0] / "figure"
    if stem.suffix in (".pdf", ".png"):
        stem = stem.with_suffix("")
    elif stem.name in ("", ".."):
        stem /= "figure"
    try:
        views = [read_results(options.folders, x) for x in (options.x or "").split(",")]
        chosen = views[0].optimum if options.optimum is None else options.optimum
        only = tuple(filter(None, options.y.split(",")))
        views = [replace(view, optimum=chosen, log_x=options.log_x, only=only) for view in views]
        save(draw(*(replace(view, band=options.band or view.band) for view in views)), stem)
    except InputError as error:
        return fail(str(error), 2)
    except OSError as error:
        return fail(f"cannot write {stem}.pdf and .png: {error.strerror}", 1)
    if not options.quiet:
        print(f"The figure is {stem}.png, and {stem}.pdf")
    return 0


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).absolute().parents[1])
    sys.exit(main())
