"""Starts the programs that are measured, each in a process of its own."""

import argparse
import csv
import json
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

# A virtual CPU can mislead OpenBLAS's own choice of kernel.
OPENBLAS_KERNELS = {"Haswell": "avx2", "Zen": "avx2", "SkylakeX": "avx512f"}
Rival = TypeVar("Rival")


class BenchError(Exception):
    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Measured:
    trace: list[dict[str, float]]
    peak_bytes: int
    weights: str
    """Their file, until the next run."""

    def iteration_seconds(self) -> list[float]:
        return [after["seconds"] - before["seconds"] for before, after in pairwise(self.trace)]


def in_turn(
    rivals: Iterable[Rival], measure: Callable[[Rival], list[float]], repeats: int
) -> dict[Rival, list[float]]:
    """Each rival's samples. They are measured one after another, so that all meet the same load."""
    samples: dict[Rival, list[float]] = {rival: [] for rival in rivals}
    for _ in range(repeats):
        for rival in samples:
            samples[rival] += measure(rival)
    return samples


def words_for(program: str, **arguments: Any) -> list[str]:
    script = Path(__file__).with_name(program)
    return [sys.executable, str(script), json.dumps(arguments, default=os.fspath)]


class Launcher:
    def __init__(self, command: str, scratch: Path, data: str, options: argparse.Namespace) -> None:
        self.command = command
        self.scratch = scratch
        self.out = scratch / "results"
        self.repeats: int = options.repeats
        self.limit: float = options.limit
        self.name, _, folder = data.partition("=")
        self.workers = 10 if self.name == "cifar10" else 8
        self.libsvm: list[Path] = [file.absolute() for file in options.libsvm]
        self.nist: Path | None = options.nist
        self.keep: Path | None = options.keep
        self.against: str | None = options.against
        self.kernels: dict[str, dict[str, str]] = {}
        self.config = scratch / "bench.yaml"
        place = {"dir": str(Path(folder).expanduser().absolute())} if folder else {}
        settings = {
            "device": "cpu",
            "data": {"name": self.name} | place,
            "model": {"name": "softmax"},
            "cluster": {"workers": self.workers, "partition": "contiguous"},
            "methods": [{"name": "dingo"}],
        }
        self.config.write_text(json.dumps(settings, ensure_ascii=False), encoding="utf-8")

    def call(self, words: list[str], settings: dict[str, str] | None = None) -> tuple[str, int]:
        """The program's output and its peak memory."""
        with subprocess.Popen(
            words, stdout=subprocess.PIPE, text=True, env=os.environ | (settings or {})
        ) as process:
            output = process.stdout.read() if process.stdout else ""
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode != 0:
            raise BenchError(f"{' '.join(words)} failed", 2 if process.returncode == 2 else 1)
        return output, 1024 * usage.ru_maxrss

    def job(self, config: Path, *words: str) -> list[str]:
        """The words after `dingo` that run the config. The last job's results are removed."""
        shutil.rmtree(self.out, ignore_errors=True)
        return ["run", str(config), *words, "--out", str(self.out), "--no-figure"]

    def ended_runs(self) -> list[dict[str, Any]]:
        """The summary's entries for the last job, each with its trace's `lines`."""
        runs: list[dict[str, Any]] = json.loads((self.out / "summary.json").read_text())["runs"]
        for run in runs:
            with (self.out / run["path"] / "trace.csv").open() as file:
                run["lines"] = list(csv.DictReader(file))
        return runs

    def run(self, *words: str, command: str | None = None) -> Measured:
        """`dingo run` with these overrides and options, for one method."""
        _, peak = self.call([command or self.command, *self.job(self.config, *words)])
        ended = self.ended_runs()[0]
        trace = [{k: float(v) for k, v in row.items() if v} for row in ended["lines"]]
        trace[-1]["wall"] = ended.get("wall_seconds", math.nan)
        return Measured(trace, peak, str(self.out / ended["path"] / "weights.npy"))

    def measure(self, *words: str) -> str:
        return self.call([self.command, "measure", str(self.config), *words])[0]

    @cached_property
    def arrays(self) -> Path:
        """A folder with the training rows as features.npy and labels.npy."""
        self.measure("--export", str(self.scratch))
        return self.scratch

    def ask(self, program: str, settings: dict[str, str] | None = None, /, **arguments: Any) -> Any:
        """The answer of a program in this folder, which follows whatever its libraries print."""
        return json.loads(self.call(words_for(program, **arguments), settings)[0].splitlines()[-1])

    def show(self, program: str, settings: dict[str, str], /, **arguments: Any) -> None:
        """For a long program, which prints its own lines."""
        if subprocess.call(words_for(program, **arguments), env=os.environ | settings) != 0:
            raise BenchError(f"{program} failed")

    def best_blas(self, library: str) -> dict[str, str]:
        """The environment that gives numpy or torch its fastest kernel, found by timing each."""
        if library not in self.kernels:
            flags = Path("/proc/cpuinfo").read_text().split()
            names = [name for name, flag in OPENBLAS_KERNELS.items() if flag in flags]
            choices = [{"OPENBLAS_CORETYPE": name} for name in names]
            if library == "torch":
                choices = [{"LD_PRELOAD": "libdingo_mkl_dispatch.so"}]
            task = {"task": "blas", "folder": self.arrays, "library": library}
            best = min([{}, *choices], key=lambda choice: self.ask("peers.py", choice, **task))
            self.kernels[library] = best
            print(f"  ({library} is fastest with {next(iter(best.values()), 'its own choice')})")
        return self.kernels[library]

    def peer(self, library: str, task: str, rows: Path | None = None, **arguments: Any) -> Any:
        """Runs a task of peers.py on the library's fastest kernel."""
        settings = self.best_blas(library)
        return self.ask("peers.py", settings, task=task, folder=rows or self.arrays, **arguments)
