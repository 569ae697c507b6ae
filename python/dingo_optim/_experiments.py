"""Running a config, and reading what it wrote."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np

from ._core import InputError
from ._installation import COMMAND, figure_module
from ._result import Result, results_table, with_counts
from ._uncertainty import saved_errors


class Results(Sequence[Result]):
    """The runs in a result folder, by number, by label or by their path within it."""

    def __init__(self, folder: Path, summary: dict[str, Any], runs: dict[str, Result]) -> None:
        self.folder = folder
        self.summary = summary
        """The contents of summary.json."""
        self._runs = runs

    def __len__(self) -> int:
        return len(self._runs)

    @overload
    def __getitem__(self, key: int | str) -> Result: ...
    @overload
    def __getitem__(self, key: slice) -> list[Result]: ...
    def __getitem__(self, key: int | str | slice) -> Result | list[Result]:
        if not isinstance(key, str):
            return list(self._runs.values())[key]
        found = (
            [self._runs[key]] if key in self._runs else [run for run in self if run.label == key]
        )
        if len(found) != 1:
            raise KeyError(
                f"{len(found)} runs are called {key!r}; the paths are {list(self._runs)}"
            )
        return found[0]

    def _repr_html_(self) -> str:
        return results_table(self._runs)

    def __repr__(self) -> str:
        return "\n".join(f"{path}: {run!r}" for path, run in self._runs.items())


def load(folder: str | os.PathLike[str]) -> Results:
    """Reads a folder that `run` or `dingo run` wrote. Of a tuning, only the best trial is given."""
    folder, reader = Path(folder).absolute(), figure_module("results")
    try:
        found = reader.read_folder(folder)
    except reader.InputError as error:
        raise InputError(str(error)) from None
    runs = {}
    for run in found.runs:
        entry, place = run.entry, folder / run.entry["path"]
        runs[entry["path"]] = Result(
            run.method,
            run.label,
            run.reason,
            entry.get("message", ""),
            run.failed,
            entry.get("derivatives", ""),
            with_counts({name: run.trace[name] for name in run.stored}),
            np.load(place / "weights.npy") if (place / "weights.npy").exists() else None,
            entry.get("chosen", ""),
            entry.get("l2"),
            saved_errors(place),
            str(run.entry.get("one_at_a_time", "")),
        )
    return Results(folder, found.summary, runs)


def plain(value: Any) -> Any:
    """What JSON lacks."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else os.fspath(value)


def call_command(words: list[str]) -> None:
    """In a process of its own, since the command sets threads and signals and may join MPI."""
    lines = []
    interrupted = False
    # The caller may be one of torchrun's ranks, but the command is not.
    variables = {name: value for name, value in os.environ.items() if name != "WORLD_SIZE"}
    with subprocess.Popen(
        [COMMAND, *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        env=variables | {"DINGO_PYTHON": sys.executable},
    ) as process:
        assert process.stdout is not None
        while True:
            try:
                for line in process.stdout:
                    lines.append(line)
                    print(line, end="", flush=True)
                process.wait()
                break
            except KeyboardInterrupt:
                interrupted = True
                process.send_signal(signal.SIGTERM)  # It saves a checkpoint.
    if interrupted:
        raise KeyboardInterrupt
    if process.returncode != 0:
        message = "".join(lines).rpartition("\nerror: ")[2].removeprefix("error: ").strip()
        raise (InputError if process.returncode == 2 else RuntimeError)(message)


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *overrides: str,
    out: str | os.PathLike[str] | None = None,
    nproc: int | str | None = None,
    resume: bool = False,
    force: bool = False,
    figure: bool = True,
    jobs: int | str | None = None,
    part: str | None = None,
) -> Results:
    """Runs the command `dingo run` in a process of its own, and loads the results.

    Args:
        config: A YAML file, or the same as a dict, whose paths are relative to the working folder.
        overrides: Such as "cluster.workers=16".
        out: The result folder; results/NAME for NAME.yaml, and results/experiment for a dict.
        nproc: How many local ranks to start, or "gpus".
        resume: Continue the runs in the folder.
        force: Replace the results in the folder.
        figure: Whether to draw figure.png and figure.pdf there.
        jobs: How many runs to do at once, or "gpus" for one on each GPU.
        part: Such as "2/3", to do only that part of the runs.
    """
    with tempfile.TemporaryDirectory() as scratch:
        if isinstance(config, Mapping):
            file = Path(scratch) / "experiment.yaml"
            file.write_text("{}")
            # An override cancels a sweep of its key that is already there, so the sweep goes last.
            keys = sorted(config, key=lambda key: key == "sweep")
            words = [
                f"{key}={json.dumps(config[key], default=plain, ensure_ascii=False)}"
                for key in keys
            ]
        else:
            file, words = Path(config).absolute(), []
        stored = resume and file.name == "config.yaml" and file.with_name("summary.json").exists()
        folder = (
            Path(out) if out is not None else file.parent if stored else Path("results", file.stem)
        )
        flags = {
            "--resume": resume,
            "--force": force,
            "--no-figure": not figure,
            f"--nproc={nproc}": nproc is not None,
            f"--jobs={jobs}": jobs is not None,
            f"--part={part}": part is not None,
        }
        call_command(
            [
                "run",
                str(file),
                *words,
                *overrides,
                "--out",
                str(folder.absolute()),
                *filter(flags.get, flags),
            ]
        )
    return load(folder)
