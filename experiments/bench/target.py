"""The part of the benchmark that races to a gradient norm."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from launcher import Launcher
from report import line, ratio, spread

OURS = {
    "lbfgs, deflated preconditioner": (
        "{name: lbfgs, memory: 100, preconditioner: true, preconditioner_iterations: 16, "
        "mu: 4e-4, deflation: 64, negligible_curvature: 0.25}"
    ),
    "lbfgs, preconditioned": "{name: lbfgs, memory: 100, preconditioner: true}",
    "lbfgs, memory 100": "{name: lbfgs, memory: 100}",
    "subspace-newton": "{name: subspace-newton}",
    "dingo": "{name: dingo}",
}
PEERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "torch.optim.LBFGS": ("torch", "torch_lbfgs", {}),
    "scikit-learn newton-cg": ("numpy", "sklearn", {"solver": "newton-cg"}),
    "scikit-learn lbfgs": ("numpy", "sklearn", {"solver": "lbfgs"}),
    "scikit-learn newton-cholesky": ("numpy", "sklearn", {"solver": "newton-cholesky"}),
}

# From a limit in seconds to the seconds taken, infinite if the limit came first, and a remark.
Runner = Callable[[float], tuple[float, str]]


def run_ours(launcher: Launcher, method: str, norm: float, limit: float) -> tuple[float, str]:
    # L-BFGS and subspace-newton evaluate every iterate anyway, so this only spares the accuracy.
    every = 1 if method == OURS["dingo"] else 10**6
    stop = f"stop={{gradient_norm: {norm}, seconds: {limit}}}"
    words = ["model.all_classes=true", f"methods=[{method}]", stop, f"observe_every={every}"]
    end = launcher.run(*words).trace[-1]
    if end["gradient_norm"] > norm:
        return math.inf, f"only at {end['gradient_norm']:.2g} after {end['wall']:.0f} s"
    return end["wall"], f"f = {end['objective']:.6f}, {end['rounds']:.0f} rounds"


def run_peer(launcher: Launcher, name: str, norm: float, limit: float) -> tuple[float, str]:
    library, task, options = PEERS[name]
    found = launcher.peer(library, task, norm=norm, limit=limit, **options)
    if "failure" in found:
        return math.inf, found["failure"]
    return found["seconds"], f"f = {found['objective']:.6f}"


def try_each(runners: dict[str, Runner], limit: Callable[[float], float]) -> dict[str, float]:
    """Once each, within a limit that may depend on the best time so far."""
    seconds: dict[str, float] = {}
    for name, runner in runners.items():
        seconds[name], remark = runner(limit(min(seconds.values(), default=math.inf)))
        line(name, remark if math.isinf(seconds[name]) else f"{seconds[name]:.3g} s, {remark}")
    return seconds


def target(launcher: Launcher) -> None:
    """wall-clock seconds to the same gradient norm as scikit-learn and torch.optim.LBFGS"""
    norm = 1e-4
    line("gradient norm", f"{norm:g}")
    ours: dict[str, Runner] = {k: partial(run_ours, launcher, v, norm) for k, v in OURS.items()}
    peers: dict[str, Runner] = {name: partial(run_peer, launcher, name, norm) for name in PEERS}
    our_times = try_each(ours, lambda best: min(launcher.limit, 12 * best))
    best = min(our_times, key=our_times.__getitem__)
    if math.isinf(our_times[best]):
        return
    limit = 10 * our_times[best]
    # Until a peer has arrived each gets longer, so that there may be a ratio and not only a bound.
    longer = max(limit, min(launcher.limit, 60))
    their_times = try_each(peers, lambda fastest: longer if math.isinf(fastest) else limit)
    rival = min(their_times, key=their_times.__getitem__)
    if math.isinf(their_times[rival]):
        line("fastest peer / our best", f"more than {longer / our_times[best]:.3g}")
        return
    mine, theirs = [our_times[best]], [their_times[rival]]
    for _ in range(launcher.repeats - 1):  # In turn, so that both meet the same load.
        mine.append(ours[best](launcher.limit)[0])
        theirs.append(peers[rival](2 * longer)[0])
    line(f"our best: {best}", spread(mine, "s"))
    line(f"fastest peer: {rival}", spread(theirs, "s"))
    ratio("fastest peer / our best", theirs, mine)
