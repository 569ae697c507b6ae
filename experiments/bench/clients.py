"""The parts of the benchmark on many workers with a network, or with a method in Python."""

from itertools import product
from statistics import median

from launcher import Launcher
from report import line, ratio, spread


def show(title: str, seconds: dict[str, list[float]]) -> None:
    ours = seconds.pop("ours")
    line(f"{title}, ours", spread(ours, "s"))
    for name, theirs in seconds.items():
        line(f"  {name}", spread(theirs, "s"))
    ratio("  the best of those / ours", min(seconds.values(), key=median), ours)


def fedavg(launcher: Launcher) -> None:
    """a round of FedAvg on two networks, beside a PyTorch loop, vmap and pfl"""
    settings = launcher.best_blas("torch")
    for name, by_tens, workers in product(("perceptron", "CNN"), (False, True), (10, 100, 1000)):
        case = {"name": name, "workers": workers, "by_tens": by_tens, "repeats": launcher.repeats}
        title = f"{name}, {workers} workers, {'batches of 10' if by_tens else '5 steps'}"
        show(title, launcher.ask("plain_fedavg.py", settings, **case))


def prototypes(launcher: Launcher) -> None:
    """a batched EF21 in Python beside NumPy, and a probe through a frozen body beside features"""
    for name in ("ef21", "probe"):
        show(name, launcher.ask("prototypes.py", name=name, repeats=launcher.repeats))


def kfac(launcher: Launcher) -> None:
    """networks on 100 workers, beside tuned federated methods; it takes hours"""
    rows = {"data": launcher.name, "folder": launcher.arrays}
    launcher.show("federated.py", launcher.best_blas("torch"), keep=launcher.keep, **rows)


def adam(launcher: Launcher) -> None:
    """the same networks on one machine, by kfac and by a tuned Adam"""
    rows = {"data": launcher.name, "folder": launcher.arrays}
    launcher.show("plain_adam.py", launcher.best_blas("torch"), **rows)
