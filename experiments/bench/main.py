"""Measures DINGO beside other programs and the machine's limit, on the same cores."""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import comparisons
import devices
import scaling
import sparse
from launcher import BenchError, Launcher

PARTS = {
    "product": comparisons.product,
    "paths": comparisons.paths,
    "iteration": comparisons.iteration,
    "target": comparisons.target,
    "rounds": comparisons.rounds,
    "python": comparisons.python,
    "workers": scaling.workers,
    "rows": scaling.rows,
    "ranks": scaling.ranks,
    "libsvm": sparse.libsvm,
    "large": sparse.large,
    "groups": devices.groups,
    "devices": devices.devices,
}


def parse_arguments() -> argparse.Namespace:
    parts = "\n".join(f"  {name:10} {part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="dingo bench",
        description=__doc__,
        epilog=f"parts (product and paths if none is given; all takes 15 to 45 minutes):\n{parts}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", metavar="PART", nargs="*", default=["product", "paths"])
    parser.add_argument(
        "--data",
        metavar="NAME[=DIR]",
        action="append",
        help="a named data set, and its folder; may be repeated (default: fashion-mnist)",
    )
    parser.add_argument(
        "--libsvm",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="an uncompressed file for the part libsvm; may be repeated",
    )
    parser.add_argument("--repeats", type=int, default=3, help="of each timing (default: 3)")
    parser.add_argument(
        "--limit", type=float, default=300, help="seconds for a peer to reach the target"
    )
    options = parser.parse_args()
    if options.parts == ["all"]:
        options.parts = [name for name in PARTS if name not in ("paths", "devices")]
    for name in options.parts:
        if name not in PARTS:
            parser.error(f"unknown part {name!r}; choose from {', '.join(PARTS)}, or all")
    if options.repeats < 1 or not options.limit > 0:
        parser.error("--repeats and --limit must be positive")
    return options


def main() -> int:
    options = parse_arguments()
    print("Each figure is a median, with the least and the greatest in brackets.")
    try:
        for data in options.data or ["fashion-mnist"]:
            with tempfile.TemporaryDirectory(prefix="dingo-bench-") as scratch:
                launcher = Launcher(
                    os.environ["DINGO_COMMAND"], Path(scratch), data, options.repeats, options.limit
                )
                launcher.libsvm = [file.absolute() for file in options.libsvm]
                for name in options.parts:
                    print(f"\n{launcher.name}, {name}: {PARTS[name].__doc__}", flush=True)
                    PARTS[name](launcher)
    except BenchError as error:
        print(f"dingo bench: {error}", file=sys.stderr)
        return error.status
    return 0


if __name__ == "__main__":
    sys.exit(main())
