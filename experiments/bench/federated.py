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
    pace = setting.pace(method, options)
    costs = "; ".join(cost_to(curves, target, pace) for target in setting.targets)
    line(f"  {method} {' '.join(f'{k}={v}' for k, v in options.items())}", costs)


def rivals(setting: Setting, methods: list[str]) -> None:
    """Beyond the search's horizon, only the best goes on."""
    partial = setting.participation < 1
    horizon, limit = (200, 600) if partial else (40 if setting.task == MAIN else 30, 120)
    found = {method: setting.search(method, horizon) for method in methods}
    best = max(found, key=lambda method: setting.merit(found[method][1]))
    for method, (options, curve) in found.items():
        if method == best and not reached(curve, setting.targets[-1]):
            curve = setting.whole(method, options, 0, limit)
        show(setting, method, options, [curve])


def compare(data: str, folder: str, keep: str | None) -> None:
    for name, task in TASKS.items():
        for skewed in (True, False) if task.in_full else (True,):
            if name.split()[0] != data:
                continue
            line(f"{name}, {'skewed' if skewed else 'random'} shards", "")
            setting = Setting(name, folder, skewed, 1, keep)
            show(setting, "kfac", {}, [setting.whole("kfac", {}, seed, 120) for seed in SEEDS])
            rivals(setting, list(STARTS)[: task.rivals])
            if name == MAIN:
                line("  with 10% of the workers in each iteration", "")
                rivals(Setting(name, folder, skewed, 0.1, keep), list(STARTS))


if __name__ == "__main__":
    answer(compare, warn=False)
