"""kfac beside tuned federated methods, on every task of one data set: federated.py AS_JSON."""

import math
from statistics import median

from federated_search import STARTS, Curve, Options, Setting, reached
from federated_tasks import TASKS
from program import answer
from report import line

MAIN = "mnist perceptron"
SEEDS = (0, 1, 2)


def cost_to(curves: list[Curve], target: float, pace: float) -> str:
    """Medians, where a run that never arrives counts as infinite."""
    there = [reached(curve, target) or [math.inf] * 2 for curve in curves]
    rounds, sent = (median(one[k] for one in there) for k in (0, 1))
    if math.isinf(rounds):
        best = median(max(one[-1] for one in curve) for curve in curves)
        return f"{target:.0%}: not in {max(curve[-1][0] for curve in curves)} rounds, at {best:.1%}"
    return f"{target:.0%}: {rounds:.0f} rounds, {sent / 1e9:.3g} GB, {rounds * pace:.3g} s"


def show(setting: Setting, method: str, options: Options, curves: list[Curve]) -> None:
    arrives = any(reached(curve, setting.targets[0]) for curve in curves)
    pace = setting.pace(method, options) if arrives else math.nan
    costs = "; ".join(cost_to(curves, target, pace) for target in setting.targets)
    line(f"  {method} {' '.join(f'{k}={v}' for k, v in options.items())}", costs)


def rivals(setting: Setting, methods: list[str]) -> None:
    """Beyond the search's horizon, only the best goes on, unless iterations are cheap."""
    partial = setting.participation < 1
    horizon, limit = (200, 600) if partial else (40 if setting.task == MAIN else 30, 120)
    found = {method: setting.search(method, horizon) for method in methods}
    best = max(found, key=lambda method: setting.merit(found[method][1]))
    if setting.task == MAIN:
        found[best] = setting.lengthen(best, horizon, found[best], 16)
    for method, (options, curve) in found.items():
        if partial or (method == best and not reached(curve, setting.targets[-1])):
            curve = setting.whole(method, options, 0, limit)
        show(setting, method, options, [curve])


def contest(name: str, folder: str, skewed: bool, keep: str | None) -> None:
    line(f"{name}, {'skewed' if skewed else 'random'} shards", "")
    setting = Setting(name, folder, skewed, 1, keep)
    show(setting, "kfac", {}, [setting.whole("kfac", {}, seed, 120) for seed in SEEDS])
    rivals(setting, list(STARTS)[: TASKS[name].rivals])
    quickest = {"learning_rate": 0.003, "batch_size": 10, "epochs": 1}
    line("  a round of fedavg with one epoch", f"{setting.pace('fedavg', quickest):.2g} s")


def compare(data: str, folder: str, keep: str | None) -> None:
    for name in (name for name in TASKS if name.split()[0] == data):
        for skewed in (True, False) if TASKS[name].in_full else (True,):
            contest(name, folder, skewed, keep)
            if name == MAIN:
                line("  with 10% of the workers in each iteration", "")
                rivals(Setting(name, folder, skewed, 0.1, keep), list(STARTS))


if __name__ == "__main__":
    answer(compare, warn=False)
