"""Runs a config on several hosts of this machine, joined by links with a real delay.

Each host has one rank. All other arguments are those of `dingo run`. It needs root and iproute2.
"""

import argparse
import math
import os
import shutil
import signal
import sys
from pathlib import Path


def main() -> int:
    from hosts.network import LAUNCHERS, MOST_HOSTS, NoHostsError, joined_hosts, run_together
    from hosts.relay import Links

    parser = argparse.ArgumentParser(prog="dingo hosts", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("config", metavar="CONFIG")
    add("--hosts", type=int, required=True, help="their number")
    add("--latency-ms", type=float, required=True, help="in one direction, so for each round")
    add("--bandwidth-mbps", type=float, help="of each link, in megabits a second")
    add("--launcher", choices=LAUNCHERS, default=LAUNCHERS[0], help="default: mpirun")
    options, others = parser.parse_known_args()
    if not 2 <= options.hosts <= MOST_HOSTS:
        parser.error(f"--hosts is {options.hosts} but must be from 2 to {MOST_HOSTS}")
    if not 0 <= options.latency_ms < math.inf:
        parser.error(f"--latency-ms is {options.latency_ms} but must be finite and at least 0")
    if options.bandwidth_mbps is not None and not options.bandwidth_mbps > 0:
        parser.error(f"--bandwidth-mbps is {options.bandwidth_mbps} but must be positive")
    if options.launcher == "mpirun" and not shutil.which("mpirun"):
        parser.error("there is no mpirun; install Open MPI, or give --launcher torchrun")

    # Each rank would take its host for a whole machine.
    threads = max(len(os.sched_getaffinity(0)) // options.hosts, 1)
    words = ["run", options.config, f"threads={threads}", *others]
    command = os.environ.get("DINGO_COMMAND", "dingo")
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the launchers too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        with joined_hosts(
            options.hosts, Links(options.latency_ms, options.bandwidth_mbps)
        ) as hosts:
            status = run_together(hosts.dingo(options.launcher, command, words))
            print(f"The links carried {hosts.carried.value:,} bytes in all")
    except NoHostsError as error:
        print(f"dingo hosts: {error}", file=sys.stderr)
        return 1
    return status if status in (0, 2) else 1


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).absolute().parents[1])
    sys.exit(main())
