"""The part of the benchmark that races to a gradient norm."""

import math
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

from launcher import BenchError, Launcher, in_turn
from report import line, ratio, spread

HAND_SET = "lbfgs, set by hand"
OURS = {
    "auto": "auto",
    HAND_SET: (
        "{name: lbfgs, memory: 100, preconditioner: true, preconditioner_iterations: 16, "
        "mu: 4e-4, deflation: 64, negligible_curvature: 0.25}"
    ),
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


def run_ours(
    launcher: Launcher, method: str, norm: float, limit: float, scale: int = 1
) -> tuple[float, str]:
    stop = f"stop={{gradient_norm: {norm * scale}, seconds: {limit}}}"
    words = ["model.all_classes=true", f"methods=[{method}]", stop, f"data.scale={scale}"]
    if method == "auto":
        words.append("cluster=null")
    elif method == OURS[HAND_SET]:
        words.append("observe_every=1000000")  # Which spares it the test accuracy.
    run = launcher.run(*words)
    end = run.trace[-1]
    if end["gradient_norm"] > norm * scale:
        return math.inf, f"only at {end['gradient_norm']:.2g} after {end['wall']:.0f} s"
    objective, true_norm = launcher.ask(
        "peers.py", task="verify", folder=launcher.arrays, weights=run.weights, scale=scale
    )
    if true_norm > 1.05 * norm * scale:
        raise BenchError(f"{method} ended at a gradient norm of {true_norm}, in float64")
    return end["wall"], f"f = {objective:.6f}, {end['rounds']:.0f} rounds"


def run_peer(launcher: Launcher, name: str, norm: float, limit: float) -> tuple[float, str]:
    library, task, options = PEERS.get(name, ("torch", "minimize", {}))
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


def repeat_arrived(
    runners: dict[str, Runner], first: dict[str, float], repeats: int, limit: float
) -> dict[str, list[float]]:
    """Repeats, in turn, those whose first run has arrived."""
    arrived = [name for name in runners if math.isfinite(first[name])]
    later = in_turn(arrived, lambda name: [runners[name](limit)[0]], repeats - 1)
    seconds = {name: [first[name], *later[name]] for name in arrived}
    for name, samples in seconds.items():
        line(name, spread(samples, "s"))
    return seconds


def target(launcher: Launcher) -> None:
    """wall-clock seconds to the same gradient norm as scikit-learn and torch.optim.LBFGS"""
    norm = 1e-4
    line("gradient norm", f"{norm:g}")
    ours: dict[str, Runner] = {k: partial(run_ours, launcher, v, norm) for k, v in OURS.items()}
    ours["minimize"] = partial(run_peer, launcher, "minimize", norm)
    peers: dict[str, Runner] = {name: partial(run_peer, launcher, name, norm) for name in PEERS}
    times = try_each(ours, lambda best: min(launcher.limit, 12 * best))
    if math.isinf(times["auto"]):
        return
    limit = 10 * times["auto"]
    # Until a peer has arrived each gets longer, so that there may be a ratio and not only a bound.
    longer = max(limit, min(launcher.limit, 60))
    times |= try_each(peers, lambda fastest: longer if math.isinf(fastest) else limit)
    rival = min(peers, key=times.__getitem__)
    finalists = {name: (ours | peers)[name] for name in ("auto", "minimize", HAND_SET, rival)}
    seconds = repeat_arrived(finalists, times, launcher.repeats, 2 * longer)
    for name in (name for name in ("auto", "minimize") if name in seconds):
        if rival in seconds:
            ratio(f"fastest peer / {name}", seconds[rival], seconds[name])
        else:
            line(f"fastest peer / {name}", f"more than {longer / median(seconds[name]):.3g}")


def by_hand(launcher: Launcher) -> None:
    """auto beside L-BFGS with six options set by hand, also with pixels from 0 to 255"""
    for scale in (1, 255) if launcher.name == "fashion-mnist" else (1,):
        line("largest pixel, and gradient norm", f"{scale}, {1e-4 * scale:g}")
        both: dict[str, Runner] = {
            name: partial(run_ours, launcher, OURS[name], 1e-4, scale=scale)
            for name in ("auto", HAND_SET)
        }
        first = try_each(both, lambda best: min(launcher.limit, 3 * best))
        seconds = repeat_arrived(both, first, launcher.repeats, launcher.limit)
        if len(seconds) == 2:
            ratio("auto / set by hand", seconds["auto"], seconds[HAND_SET])
