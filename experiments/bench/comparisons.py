"""The parts of the benchmark that set one program, path or method beside another."""

import json
import math
from pathlib import Path
from statistics import median

from launcher import BenchError, Launcher, in_turn
from report import line, ratio, spread


def product(launcher: Launcher) -> None:
    """the fused Hessian-vector product against the machine's limit"""
    found = json.loads(launcher.measure())
    rates = [found["product_flops"] / seconds for seconds in found["product_seconds"]]
    intensity = found["product_flops"] / found["product_bytes"]
    limit = min(median(found["peak_flops"]), intensity * median(found["bandwidth"]))
    peak = f"multiply-add peak, {found['instruction_set']}, {found['threads']} threads"
    line(peak, spread([rate / 1e9 for rate in found["peak_flops"]], "GFLOP/s"))
    line("memory bandwidth", spread([rate / 1e9 for rate in found["bandwidth"]], "GB/s"))
    line("fused product", spread([rate / 1e9 for rate in rates], "GFLOP/s"))
    line("share of the lower of the two limits", f"{median(rates) / limit:.0%}")


def time_paths(launcher: Launcher) -> tuple[dict[str, list[float]], float]:
    """The first iterations' seconds on each path, and the objective after the very first."""
    seconds = {}
    for name, word in (
        ("tuned", "model.derivatives=auto"),
        ("tuned, the paper's schedule", "methods.dingo.schedule=paper"),
        ("autograd", "model.derivatives=autograd"),
    ):
        run = launcher.run(f"stop.iterations={launcher.repeats}", word)
        seconds[name] = run.iteration_seconds()
        line(name, spread(seconds[name], "s"))
    ratio("autograd / tuned", seconds["autograd"], seconds["tuned"])
    return seconds, run.trace[1]["objective"]


def paths(launcher: Launcher) -> None:
    """a DINGO iteration on the tuned path and on autograd"""
    time_paths(launcher)


def iteration(launcher: Launcher) -> None:
    """the same, and a plain PyTorch DINGO on the paper's schedule"""
    seconds, objective = time_paths(launcher)
    plain = launcher.peer("torch", "plain", workers=launcher.workers, iterations=launcher.repeats)
    if not math.isclose(plain["objectives"][0], objective, rel_tol=0.05):
        raise BenchError(f"the peer stepped to f = {plain['objectives'][0]}, not {objective}")
    line("plain PyTorch", spread(plain["seconds"], "s"))
    ratio("plain / tuned, the same work", plain["seconds"], seconds["tuned, the paper's schedule"])
    ratio("plain / tuned, which skips work", plain["seconds"], seconds["tuned"])


def rounds(launcher: Launcher) -> None:
    """rounds to a gradient norm, for DINGO and our two extensions"""
    norm, counts = (1e-3, [10]) if launcher.name == "cifar10" else (1e-5, [8, 16, 32])
    for count in counts:
        spent = {}
        for method in ("dingo", "accelerated-dingo", "subspace-newton"):
            stop = f"stop={{gradient_norm: {norm}, rounds: 2000}}"
            end = launcher.run(f"cluster.workers={count}", f"methods=[{method}]", stop).trace[-1]
            spent[method] = end["rounds"] if end["gradient_norm"] <= norm else math.inf
        figure = ", ".join(f"{method} {rounds:.0f}" for method, rounds in spent.items())
        line(f"{count} workers, to {norm:g}", figure)


def python(launcher: Launcher) -> None:
    """an iteration on a perceptron in C++, as a config's Python model, and through minimize"""
    twin = Path(__file__).with_name("twin.py")
    stop, solver = {"iterations": 2}, {"iterations": 20, "tolerance": 0}
    shared = [
        f"stop={json.dumps(stop)}",
        f"solver={json.dumps(solver)}",
        "methods=[subspace-newton]",
    ]
    models = {
        "C++": {"name": "mlp", "hidden": 32},
        "Python in a config": {"name": "python", "factory": f"{twin}:make"},
    }
    call = {
        "stop": stop,
        "options": {"solver": solver},
        "workers": launcher.workers,
        "partition": "contiguous",
    }

    def iterate(name: str) -> list[float]:
        if name == "minimize":
            return list(launcher.ask(twin.name, folder=launcher.arrays, **call))
        return launcher.run(f"model={json.dumps(models[name])}", *shared).iteration_seconds()

    seconds = in_turn([*models, "minimize"], iterate, launcher.repeats)
    for name, samples in seconds.items():
        line(name, spread(samples, "s"))
    for name in list(seconds)[1:]:
        ratio(f"{name} / C++", seconds[name], seconds["C++"])
