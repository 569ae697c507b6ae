"""The parts of the benchmark that measure what an exchange costs between ranks."""

import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from hosts.network import LAUNCHERS, Hosts, address_of, joined_hosts, run_together
from hosts.relay import Links
from launcher import BenchError, Launcher, in_turn
from report import line, ratio, spread

HOSTS = 5
LINKS = Links(latency_ms=20)
TRIP = 2 * LINKS.latency_ms / 1000
NO_TRACE = {"observe_every": 1_000_000}
HERE = Path(__file__).resolve().parent
# The first is an installation's, and the second a checkout's.
TOP_K = [folder / "examples/python/top_k.py" for folder in (HERE.parent, HERE.parents[1])]


def output_of(commands: list[list[str]]) -> str:
    with tempfile.TemporaryFile("w+") as log:
        status = run_together(commands, log)
        log.seek(0)
        if status != 0:
            raise BenchError(f"a job on several ranks failed:\n{log.read()}")
        return log.read()


def job_for(launcher: Launcher, config: dict[str, Any]) -> list[str]:
    """The words after `dingo` that run the config, on a worker for each host unless it says."""
    usual = {"device": "cpu", "threads": 1, "model": "softmax", "cluster": {"workers": HOSTS}}
    (file := launcher.scratch / "links.yaml").write_text(json.dumps(usual | config))
    return launcher.job(file)


def on_hosts(
    launcher: Launcher, hosts: Hosts, starter: str, config: dict[str, Any]
) -> list[dict[str, Any]]:
    output_of(hosts.dingo(starter, launcher.command, job_for(launcher, config)))
    return launcher.ended_runs()


def with_vectors(size: int) -> dict[str, Any]:
    """Few rows, so that the time is the links'. A vector has `size` bytes."""
    return {"data": {"name": "synthetic", "rows": 50, "features": size // 40, "classes": 11}}


def trips(launcher: Launcher) -> None:
    """round trips for each method's exchange, on 5 hosts 40 ms apart; needs root"""
    listed = json.loads(launcher.call([launcher.command, "list", "--json"])[0])
    stop = {"stop": {"rounds": 40, "gradient_norm": 0}}
    softmax = {
        "data": {"name": "synthetic", "rows": 200, "features": 10},
        "methods": [name for name in listed["methods"] if name not in ("python", "gauss-newton")],
    }
    squares = {
        "data": {"name": "synthetic", "kind": "regression", "rows": 100, "features": 10},
        "model": "softplus-least-squares",
        "methods": ["gauss-newton"],
    }
    with joined_hosts(HOSTS, LINKS) as hosts:
        for starter in LAUNCHERS:
            runs = on_hosts(launcher, hosts, starter, softmax | stop)
            runs += on_hosts(launcher, hosts, starter, squares | stop)
            for run in runs:
                last = run["lines"][-1]
                each = float(last["seconds"]) / (int(last["rounds"]) / 2) / TRIP
                unpaid = (run["rounds"] - int(last["rounds"])) / 2
                more = (run["wall_seconds"] - run["seconds"]) / TRIP - unpaid
                figures = (
                    f"{each:.2f}; the wall clock adds {more:.1f} for {len(run['lines'])} lines"
                )
                line(f"{starter}, {run['label']}", figures)


def vectors(launcher: Launcher) -> None:
    """the paper's two sizes of vector on those hosts, beside a plain TCP star; needs root"""
    exchanges = 40
    with joined_hosts(HOSTS, LINKS) as hosts:
        for size in (28_000, 110_000):
            plain = [sys.executable, str(HERE / "plain_star.py"), address_of(0)]
            numbers = [str(number) for number in (HOSTS, size, exchanges)]
            stars = [hosts.on(host, *plain, str(host), *numbers) for host in range(HOSTS)]
            least = sum(json.loads(output_of(stars))) / exchanges
            line(f"{size // 1000} kB, plain TCP", f"{least / TRIP:.2f} round trips")
            config = {"methods": ["sync-sgd"], "stop": {"iterations": exchanges}}
            for starter in LAUNCHERS:
                (run,) = on_hosts(launcher, hosts, starter, with_vectors(size) | NO_TRACE | config)
                each = run["seconds"] / exchanges
                figures = f"{each / TRIP:.2f} round trips, {each / least:.2f} of plain TCP's"
                line(f"{size // 1000} kB, {starter}", figures)


def carried(launcher: Launcher) -> None:
    """all bytes on the links, over the ledger's for the remote workers; needs root"""
    factory = f"{next(filter(Path.exists, TOP_K), TOP_K[0])}:TopK"
    top_k = {"name": "python", "label": "top-k", "factory": factory}
    methods = [{"name": name} for name in ("dingo", "lbfgs", "sync-sgd", "scaffold")] + [top_k]
    data = {"data": {"name": "synthetic", "rows": 5000, "features": 700, "classes": 11}}
    stop = {"stop": {"rounds": 500, "gradient_norm": 0}, "solver": {"iterations": 3}}
    with joined_hosts(HOSTS, LINKS) as hosts:
        for starter in LAUNCHERS:
            for method in methods:
                before = hosts.carried.value
                config = data | NO_TRACE | stop | {"methods": [method]}
                (run,) = on_hosts(launcher, hosts, starter, config)
                counted = run["bytes"] * (HOSTS - 1) / HOSTS
                links, own = (
                    (hosts.carried.value - before) / counted,
                    run["carried"]["bytes"] / counted,
                )
                line(f"{starter}, {run['label']}", f"{links:.3f}; its exchanges' frames {own:.4f}")


def slow_links(launcher: Launcher) -> None:
    """seconds to a gradient norm of 1e-4 on those hosts; needs root"""
    base = json.loads(launcher.config.read_text()) | {"cluster": {"workers": HOSTS}}
    rates = {"name": "sync-sgd", "tune": {"learning_rate": [0.01, 0.03, 0.1, 0.3, 1]}}
    search = {"methods": [rates], "stop": {"rounds": 2000}, "tune_by": "gradient_norm"}
    launcher.call([launcher.command, *job_for(launcher, base | NO_TRACE | search)])
    best = next(run["trial"] for run in launcher.ended_runs() if run["reported"])
    methods: list[dict[str, Any]] = [
        {"name": "dingo", "label": "dingo"},
        {"name": "lbfgs", "label": "lbfgs"},
        {"name": "lbfgs", "label": "lbfgs, preconditioned", "preconditioner": True},
        {"name": "sync-sgd", "label": f"sync-sgd, {best}", "learning_rate": best.partition("=")[2]},
    ]
    stop = {"stop": {"gradient_norm": 1e-4, "seconds": launcher.limit}}
    with joined_hosts(HOSTS, LINKS) as hosts:
        for method in methods:
            sparse = {"observe_every": 50} if method["name"] == "sync-sgd" else {}
            (run,) = on_hosts(
                launcher, hosts, "mpirun", base | stop | sparse | {"methods": [method]}
            )
            least = min(float(row["gradient_norm"]) for row in run["lines"])
            reached = "" if run["reason"] == "gradient_norm" else f", and only at {least:.1e}"
            line(run["label"], f"{run['seconds']:.1f} s, {run['rounds']} rounds{reached}")


def loopback(launcher: Launcher) -> None:
    """sync-sgd's rounds a second on this machine, and with --against another build's"""
    config = {"methods": ["sync-sgd"], "cluster": {"workers": 2}, "stop": {"rounds": 2000}}
    commands = [launcher.command, *filter(None, [launcher.against])]

    def rate(ranks: int, path: str, command: str) -> list[float]:
        words = job_for(launcher, with_vectors(28_000) | NO_TRACE | config)
        launcher.call([command, *words, f"--nproc={ranks}"], {"PATH": path})
        return [run["rounds"] / run["seconds"] for run in launcher.ended_runs()]

    for name, ranks in (("one process", 1), ("two ranks, MPI", 2), ("two ranks, Gloo", 2)):
        # Without mpirun on the path, --nproc takes PyTorch's process group.
        path = "" if name.endswith("Gloo") else os.environ["PATH"]
        ours, *others = in_turn(commands, partial(rate, ranks, path), launcher.repeats).values()
        line(name, spread(ours, "rounds a second"))
        for theirs in others:
            line("  the other build", spread(theirs, "rounds a second"))
            ratio("  ours / the other", ours, theirs)
