"""Starts the programs that are measured, each in a process of its own."""

import csv
import json
import math
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

# A virtual CPU can mislead OpenBLAS's own choice of kernel.
OPENBLAS_KERNELS = {"Haswell": "avx2", "Zen": "avx2", "SkylakeX": "avx512f"}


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
        seconds = [row["seconds"] for row in self.trace]
        return [after - before for before, after in zip(seconds, seconds[1:], strict=False)]


def ended_runs(out: Path) -> list[dict[str, Any]]:
    """The summary's entries for a result folder, each with its trace's `lines`."""
    runs: list[dict[str, Any]] = json.loads((out / "summary.json").read_text())["runs"]
    for run in runs:
        with (out / run["path"] / "trace.csv").open() as file:
            run["lines"] = list(csv.DictReader(file))
    return runs


class Launcher:
    def __init__(self, command: str, scratch: Path, data: str, repeats: int, limit: float) -> None:
        self.command = command
        self.scratch = scratch
        self.repeats = repeats
        self.limit = limit
        self.name, _, folder = data.partition("=")
        self.workers = 10 if self.name == "cifar10" else 8
        self.libsvm: list[Path] = []
        self.nist: Path | None = None
        self.against: str | None = None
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

    def run(self, *words: str, command: str | None = None) -> Measured:
        """`dingo run` with these overrides and options, for one method."""
        out = self.scratch / "results"
        shutil.rmtree(out, ignore_errors=True)
        flags = ["--out", str(out), "--no-figure"]
        _, peak = self.call([command or self.command, "run", str(self.config), *words, *flags])
        ended = ended_runs(out)[0]
        trace = [{k: float(v) for k, v in row.items() if v} for row in ended["lines"]]
        trace[-1]["wall"] = ended.get("wall_seconds", math.nan)
        return Measured(trace, peak, str(out / ended["path"] / "weights.npy"))

    def measure(self) -> Any:
        return json.loads(self.call([self.command, "measure", str(self.config)])[0])

    @cached_property
    def arrays(self) -> Path:
        """A folder with the training rows as features.npy and labels.npy."""
        self.call([self.command, "measure", str(self.config), "--export", str(self.scratch)])
        return self.scratch

    def call_peer(
        self,
        task: str,
        arguments: dict[str, Any],
        settings: dict[str, str],
        rows: Path | None = None,
    ) -> Any:
        script = str(Path(__file__).with_name("peers.py"))
        words = [sys.executable, script, task, str(rows or self.arrays), json.dumps(arguments)]
        return json.loads(self.call(words, settings)[0])

    def best_blas(self, library: str) -> dict[str, str]:
        """The environment that gives numpy or torch its fastest kernel, found by timing each."""
        if library not in self.kernels:
            flags = Path("/proc/cpuinfo").read_text().split()
            names = [name for name, flag in OPENBLAS_KERNELS.items() if flag in flags]
            choices = [{"OPENBLAS_CORETYPE": name} for name in names]
            if library == "torch":
                choices = [{"LD_PRELOAD": "libdingo_mkl_dispatch.so"}]
            best = self.kernels[library] = min(
                [{}, *choices],
                key=lambda choice: float(self.call_peer("blas", {"library": library}, choice)),
            )
            print(f"  ({library} is fastest with {next(iter(best.values()), 'its own choice')})")
        return self.kernels[library]

    def peer(self, library: str, task: str, rows: Path | None = None, **arguments: Any) -> Any:
        """Runs a task of peers.py on the library's fastest kernel."""
        return self.call_peer(task, arguments, self.best_blas(library), rows)
