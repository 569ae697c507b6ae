"""Runs the paper's experiments over several seeds, and holds its claims against the traces.

It needs the data sets cifar10, mnist and emnist. The exit status is 1 if rounding has ended a run
early or has raised DINGO's gradient norm.
"""

import argparse
import os
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
# The first is an installation's, and the second a checkout's.
CONFIGS = (HERE.parent / "configs/paper", HERE.parents[1] / "configs/paper")


def positive(word: str) -> int:
    if int(word) < 1:
        raise argparse.ArgumentTypeError(f"{word} must be at least 1")
    return int(word)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="dingo paper", description=__doc__)
    add = parser.add_argument
    add("overrides", metavar="KEY=VALUE", nargs="*", help="for every run, as in data.dir=DIR")
    add("--out", type=Path, default=Path("results/paper"), help="for the runs and the figures")
    add("--seeds", type=positive, default=3, help="default: 3; DINGO gets 5 or more in Figure 1")
    add("--jobs", type=positive, default=1, help="runs at a time, which share the cores")
    add("--resume", action="store_true", help="keep the runs that --out already has")
    add("--no-hosts", action="store_true", help="only model Figure 3's links, which needs no root")
    add("--page", type=Path, help="write the tables into this page, and the figures beside it")
    return parser.parse_intermixed_args()


def main() -> int:
    options = parse()

    from plot.results import InputError

    from paper import page, plan
    from paper.evidence import Evidence
    from paper.rounding import faults

    configs = next(filter(Path.is_dir, CONFIGS), CONFIGS[0])
    command = os.environ.get("DINGO_COMMAND", "dingo")
    runner = plan.Runner(command, configs, options.out, options.resume, tuple(options.overrides))
    parts = [
        part for part in plan.EXPERIMENTS if part.name != plan.ON_HOSTS or not options.no_hosts
    ]
    jobs = [job for part in parts for job in plan.jobs_of(part, options.seeds)]
    try:
        if not options.no_hosts and os.geteuid() != 0:
            raise InputError("measuring Figure 3 on hosts needs root; add --no-hosts to model it")
        if options.page:
            page.with_tables(options.page, {"claims": ""})  # A wrong page fails before the runs.
        runner.run_all(jobs, options.jobs)
        found = Evidence(plan.results_of(jobs, options.out))
        tables = page.tables_of(found)
        print(*tables.values(), sep="\n\n")
        figures = page.draw_figures(found, options.out)
        if options.page:
            page.update(options.page, tables, figures)
    except (InputError, OSError) as error:
        print(f"dingo paper: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("dingo paper: interrupted; add --resume to go on", file=sys.stderr)
        return 1
    print(f"\nThe figures are in {options.out}")
    for line in (lines := faults(found)):
        print(f"dingo paper: {line}", file=sys.stderr)
    return 1 if lines else 0


if __name__ == "__main__":
    sys.path[0] = str(HERE.parent)
    sys.exit(main())
