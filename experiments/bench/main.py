"""Measures DINGO beside other programs and the machine's limit, on the same cores."""

import argparse
import os
import sys
import tempfile
import time
import traceback
from pathlib import Path

sys.path.append(str(Path(__file__).absolute().parents[1]))

import clients
import commands
import comparisons
import defaults
import devices
import links
import losses
import networks
import scaling
import sparse
import target
import terms
from hosts.network import NoHostsError
from launcher import BenchError, Launcher

PARTS = {
    "product": comparisons.product,
    "paths": comparisons.paths,
    "iteration": comparisons.iteration,
    "target": target.target,
    "by-hand": target.by_hand,
    "estimator": defaults.estimator,
    "training": defaults.training,
    "nist": defaults.nist,
    "nonlinear": terms.nonlinear,
    "equations": terms.equations,
    "curve": terms.curve,
    "stream": terms.stream,
    "lasso": terms.lasso,
    "networks": networks.networks,
    "fedavg": clients.fedavg,
    "prototypes": clients.prototypes,
    "kfac": clients.kfac,
    "adam": clients.adam,
    "jobs": commands.jobs,
    "sweep": commands.sweep,
    "halving": commands.halving,
    "rounds": comparisons.rounds,
    "python": comparisons.python,
    "losses": losses.losses,
    "workers": scaling.workers,
    "rows": scaling.rows,
    "ranks": scaling.ranks,
    "loopback": links.loopback,
    "trips": links.trips,
    "vectors": links.vectors,
    "carried": links.carried,
    "slow-links": links.slow_links,
    "libsvm": sparse.libsvm,
    "large": sparse.large,
    "groups": devices.groups,
    "devices": devices.devices,
}
BY_ROOT = ("trips", "vectors", "carried", "slow-links")


def parse_arguments() -> argparse.Namespace:
    parts = "\n".join(f"  {name:10} {part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="dingo bench",
        description=__doc__,
        epilog="parts (product and paths if none is given; all takes over an hour on the first\n"
        f"data set, and runs only product, target and by-hand on the others):\n{parts}",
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
        help="an uncompressed file for the parts libsvm, estimator, losses and lasso; "
        "may be repeated",
    )
    parser.add_argument(
        "--against",
        metavar="COMMAND",
        help="another build's dingo, for the parts networks and loopback",
    )
    parser.add_argument(
        "--nist",
        metavar="DIR",
        type=Path,
        help="NIST's reference data sets, in the folders linear and nonlinear there",
    )
    parser.add_argument(
        "--keep",
        metavar="FILE",
        type=Path,
        help="holds the part kfac's trials, so that it can resume",
    )
    parser.add_argument("--repeats", type=int, default=3, help="of each timing (default: 3)")
    parser.add_argument(
        "--limit", type=float, default=300, help="most seconds for a run to a target"
    )
    options = parser.parse_args()
    options.later_parts = options.parts
    if options.parts == ["all"]:
        options.later_parts = ["product", "target", "by-hand"]
        options.parts = [
            name for name in PARTS if name not in ("paths", "devices", "kfac", *BY_ROOT)
        ]
        options.parts += BY_ROOT if os.geteuid() == 0 else []
    for name in options.parts:
        if name not in PARTS:
            parser.error(f"unknown part {name!r}; choose from {', '.join(PARTS)}, or all")
    if options.repeats < 1 or not options.limit > 0:
        parser.error("--repeats and --limit must be positive")
    return options


def run_part(name: str, launcher: Launcher) -> int:
    """Its exit status. Whatever goes wrong in one part, the others can still be measured."""
    print(f"\n{launcher.name}, {name}: {PARTS[name].__doc__}", flush=True)
    try:
        PARTS[name](launcher)
    except (BenchError, NoHostsError) as error:
        print(f"dingo bench: {error}", file=sys.stderr)
        return error.status if isinstance(error, BenchError) else 1
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def main() -> int:
    options = parse_arguments()
    print("Each figure is a median, with the least and the greatest in brackets.")
    began = time.monotonic()
    statuses: dict[str, int] = {}
    for number, data in enumerate(options.data or ["fashion-mnist"]):
        with tempfile.TemporaryDirectory(prefix="dingo-bench-") as scratch:
            launcher = Launcher(os.environ["DINGO_COMMAND"], Path(scratch), data, options)
            for name in options.later_parts if number else options.parts:
                statuses[f"{name} on {launcher.name}"] = run_part(name, launcher)
    print(f"\nThe benchmark took {(time.monotonic() - began) / 60:.1f} minutes.", flush=True)
    if failed := [name for name, status in statuses.items() if status]:
        print(f"dingo bench: these parts failed: {', '.join(failed)}", file=sys.stderr)
    return max(statuses.values())


if __name__ == "__main__":
    sys.exit(main())
