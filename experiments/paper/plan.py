"""Which runs the check makes, and how it starts them."""

import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from plot.results import InputError, Results, read_folder

CIFAR_WORKERS = (10, 100, 1000, 10000)
DINGO_ALONE = ("sweep=null", "methods=[dingo]")
HOSTS, ON_HOSTS = 5, "figure3-hosts"
LINKS = (f"--hosts={HOSTS}", "--latency-ms=100", "--bandwidth-mbps=100")
"""Those that figure3.yaml models."""
LEAST_DINGO_SEEDS = 5
"""Rounding sends DINGO another way on every seed of Figure 1, so it gets at least so many."""


@dataclass(frozen=True)
class Experiment:
    name: str
    config: str
    workers: tuple[int, ...]
    overrides: tuple[str, ...] = ()
    timed: bool = False
    """Whether its seconds matter, so that nothing may run beside it."""


ON_MNIST = ("data.name=mnist", "methods.sync-sgd.learning_rate=1")
FIGURE3 = Experiment("figure3", "figure3.yaml", (HOSTS,), ON_MNIST, timed=True)
EXPERIMENTS = (
    Experiment("figure1", "figure1.yaml", CIFAR_WORKERS),
    Experiment("float64", "figure1.yaml", (100,), (*DINGO_ALONE, "dtype=float64")),
    Experiment("figure2", "figure2-mnist.yaml", (8, 16, 32)),
    Experiment("figure2-letters", "figure2-mnist.yaml", (16,), ("data.name=emnist-letters",)),
    Experiment("figure2-theta", "figure2-theta.yaml", (16,), ("data.name=mnist",)),
    replace(FIGURE3, overrides=(*ON_MNIST, "cluster.network.compute_speedup=1")),
    replace(
        FIGURE3,
        name=ON_HOSTS,
        overrides=(*ON_MNIST, "cluster.network=null", "stop={seconds: 60}", "figure.x=seconds"),
    ),
)


@dataclass(frozen=True)
class Job:
    """One column of an experiment's figure, for one seed."""

    experiment: Experiment
    workers: int
    seed: int

    def folder(self, out: Path) -> Path:
        return out / self.experiment.name / f"workers={self.workers}" / f"seed={self.seed}"


def jobs_of(experiment: Experiment, seeds: int) -> Iterator[Job]:
    more = max(seeds, LEAST_DINGO_SEEDS) if experiment.config == "figure1.yaml" else seeds
    alone = replace(experiment, overrides=(*experiment.overrides, *DINGO_ALONE))
    for seed in range(more):
        for workers in experiment.workers:
            yield Job(experiment if seed < seeds else alone, workers, seed)


@dataclass(frozen=True)
class Runner:
    command: str
    configs: Path
    out: Path
    resume: bool
    overrides: tuple[str, ...]

    def run(self, job: Job, threads: int) -> None:
        folder = job.folder(self.out)
        config = str(self.configs / job.experiment.config)
        settings = [f"cluster.workers={job.workers}", f"seed={job.seed}"]
        if job.experiment.name == ON_HOSTS:
            words = [self.command, "hosts", config, *LINKS, "--no-figure"]
        else:
            words = [self.command, "run", config, f"threads={threads}", "--no-figure"]
        words += ["--out", str(folder), "--resume" if self.resume else "--force"]
        words += [*job.experiment.overrides, *settings, *self.overrides]
        done = subprocess.run(words, capture_output=True, text=True, errors="replace")
        if done.returncode != 0:
            raise InputError(f"{folder}: {done.stderr.strip()}")
        print(f"finished {folder}", file=sys.stderr, flush=True)

    def run_all(self, jobs: list[Job], at_once: int) -> None:
        cores = len(os.sched_getaffinity(0))
        shared = [job for job in jobs if not job.experiment.timed]
        pool = ThreadPoolExecutor(at_once)
        try:
            list(pool.map(lambda job: self.run(job, max(cores // at_once, 1)), shared))
        finally:
            pool.shutdown(cancel_futures=True)
        for job in jobs:
            if job.experiment.timed:
                self.run(job, cores)


def results_of(jobs: list[Job], out: Path) -> dict[str, Results]:
    """Each experiment's runs together, with a column for each number of workers."""
    found: dict[str, Results] = {}
    for job in jobs:
        part = read_folder(job.folder(out))
        runs = [replace(run, column=f"cluster.workers={job.workers}") for run in part.runs]
        found.setdefault(job.experiment.name, replace(part, runs=[])).runs.extend(runs)
    return found
