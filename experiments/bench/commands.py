"""The parts of the benchmark on whole experiments: jobs, long sweeps and halving."""

import json
import shutil
import time
from pathlib import Path
from typing import Any

from launcher import Launcher, in_turn
from report import line, ratio, spread

TUNING = Path("configs", "paper", "tuning.yaml")


def seconds_of(launcher: Launcher, config: Path, *words: str) -> list[float]:
    """Of the whole command, with its figure."""
    shutil.rmtree(launcher.out, ignore_errors=True)
    began = time.perf_counter()
    launcher.call([launcher.command, "run", str(config), *words, "--out", str(launcher.out)])
    return [time.perf_counter() - began]


def jobs(launcher: Launcher) -> None:
    """a tuning of 12 rates by 3 seeds on one thread each, alone and with two jobs"""
    methods = [{"name": "sync-sgd", "tune": {"learning_rate": [2.0**-k for k in range(12)]}}]
    words = [f"methods={json.dumps(methods)}", "repeats=3", "threads=1", "stop.rounds=100"]
    seconds = in_turn(
        ("", "--jobs=2"),
        lambda flag: seconds_of(launcher, launcher.config, *words, *filter(None, [flag])),
        launcher.repeats,
    )
    line("one after another", spread(seconds[""], "s"))
    line("two jobs", spread(seconds["--jobs=2"], "s"))
    ratio("one after another / two jobs", seconds[""], seconds["--jobs=2"])


def sweep(launcher: Launcher) -> None:
    """a sweep of 100 and of 1,000 tiny points, with its figure"""
    config = launcher.scratch / "sweep.yaml"

    def measure(points: int) -> list[float]:
        settings: dict[str, Any] = {
            "data": {"name": "synthetic", "rows": 100, "features": 3},
            "model": "softmax",
            "methods": ["sync-sgd"],
            "stop": {"iterations": 2},
            "sweep": {"model.l2": [1 / (k + 1) for k in range(points)]},
        }
        config.write_text(json.dumps(settings))
        return seconds_of(launcher, config)

    seconds = in_turn((100, 1000), measure, launcher.repeats)
    for points, each in seconds.items():
        line(f"{points} points", spread(each, "s"))
    ratio("1,000 points / 100", seconds[1000], seconds[100])


def halving(launcher: Launcher) -> None:
    """the paper's tuning of four methods, whole and with successive halving"""
    config = next(up / TUNING for up in Path(__file__).resolve().parents if (up / TUNING).exists())
    data = f"data={json.dumps(json.loads(launcher.config.read_text())['data'])}"
    seconds = {}
    for factor in ("null", "3"):
        seconds[factor] = seconds_of(launcher, config, data, f"tune_halving={factor}")
        best = [f"{r['label']} {r['trial']}" for r in launcher.ended_runs() if r["reported"]]
        line(f"tune_halving: {factor}", f"{spread(seconds[factor], 's')}; {', '.join(best)}")
    ratio("with halving / without", seconds["3"], seconds["null"])
