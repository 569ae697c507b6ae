"""The command on PyTorch's process group, and under launchers that it cannot join."""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import dingo_optim as dingo
import pytest
from harness import (
    DINGO,
    ROOT,
    assert_same_results,
    every_method,
    run,
    summary,
    trace,
    wait_for_rows,
    write_config,
)
from launchers import environment, free_port, launch, torchrun

NO_MPIRUN = {"PATH": "/nonexistent"}


def by_torchrun(*words):
    return [*torchrun(), "-m", "dingo_optim", "run", *map(str, words), "--no-figure"]


def endless(folder):
    stop = {"iterations": 10**9, "gradient_norm": 0}
    return write_config(folder, methods=["sync-sgd"], stop=stop)


def ranks_of(job):
    """The process of each rank that it has started, by rank."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if int((process / "stat").read_text().rpartition(")")[2].split()[1]) == job.pid:
                variables = b"\0" + (process / "environ").read_bytes()
                rank = variables.partition(b"\0RANK=")[2].partition(b"\0")[0]
                found[int(rank)] = int(process.name)
        except (OSError, ValueError):
            continue
    return found


@contextmanager
def running(words, folder, rows, cwd=None, **variables):
    """The job, once the trace in the folder has so many rows."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(words, cwd=cwd, env=environment(**variables), **streams) as job:
        try:
            wait_for_rows(job, folder, rows)
            yield job
        finally:
            for rank in ranks_of(job).values() if job.poll() is None else ():
                os.kill(rank, signal.SIGKILL)
            job.kill()


def test_torchrun_gives_the_traces_of_one_process(tmp_path):
    config = every_method(tmp_path)
    run(config, tmp_path / "alone", "stop.iterations=2")
    printed = launch(by_torchrun(config, "stop.iterations=2", "--out", tmp_path / "out"))
    assert printed.count("stopped because") == 1
    assert summary(tmp_path / "out")["hardware"]["ranks"] == 2
    assert_same_results(tmp_path / "out", tmp_path / "alone", 1e-9)


def test_under_torchrun_a_job_resumes_after_a_signal_and_after_a_killed_rank(tmp_path):
    config, out = endless(tmp_path), tmp_path / "out"
    with running(by_torchrun(config, "--out", out), out / "sync-sgd", 3) as job:
        job.send_signal(signal.SIGINT)
        assert "--resume continues" in job.communicate(timeout=120)[0]
    assert summary(out)["runs"][0]["reason"] == "interrupted"
    saved = trace(out / "sync-sgd")

    again = by_torchrun(config, "--out", out, "--resume")
    with running(again, out / "sync-sgd", len(saved) + 3) as job:
        os.kill(ranks_of(job)[1], signal.SIGKILL)
        printed = job.communicate(timeout=120)[0]
    assert job.returncode == 1 and "error: rank 0: lost another rank" in printed, printed

    stop = f"stop.iterations={int(trace(out / 'sync-sgd')[-1]['iteration']) + 3}"
    launch(by_torchrun(config, stop, "--out", out, "--resume"))
    assert trace(out / "sync-sgd")[: len(saved) - 1] == saved[:-1]  # With their seconds.
    run(config, tmp_path / "whole", stop)
    assert_same_results(out, tmp_path / "whole", 1e-9)


def test_one_torchrun_serves_the_program_twice_and_one_rank_reports_a_mistake(tmp_path):
    words = shlex.join(map(str, [DINGO, "run", write_config(tmp_path), "--no-figure", "--out"]))
    script = f"{words} {tmp_path}/a --nproc 3 && exec {words} {tmp_path}/b cluster.workers=1"
    printed = launch([*torchrun(), "--no-python", "sh", "-c", script], status=1)
    assert summary(tmp_path / "a")["hardware"]["ranks"] == 2
    assert printed.count("--nproc 3 has no effect, because torchrun") == 1
    assert "error: rank 0: " in printed and "every rank needs a worker" in printed


def test_nproc_without_mpirun_gives_the_trace_and_the_status_of_one_process(tmp_path):
    config = write_config(tmp_path, methods=["dingo", "async-sgd"])
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    variables = environment(**NO_MPIRUN, TMPDIR=str(scratch))
    run(config, tmp_path / "alone")
    run(config, tmp_path / "out", "--nproc", 3, env=variables)
    assert summary(tmp_path / "out")["hardware"]["ranks"] == 3
    assert_same_results(tmp_path / "out", tmp_path / "alone", 1e-9)
    assert "--force" in run(config, tmp_path / "out", "--nproc", 2, env=variables, status=2)
    assert not list(scratch.glob("dingo-*"))


@pytest.mark.parametrize(
    ("rank", "number", "fragment"),
    [
        (0, signal.SIGKILL, "ended by signal 9"),
        (1, signal.SIGSTOP, "timed out after 5 s"),
        (None, signal.SIGTERM, "--resume continues"),
    ],
)
def test_without_mpirun_a_fault_or_a_signal_ends_the_whole_job(rank, number, fragment, tmp_path):
    config, out = endless(tmp_path), tmp_path / "out"
    words = [DINGO, "run", config, "--out", out, "--nproc", "2", "cluster.timeout=5"]
    with running(words, out / "sync-sgd", 3, **NO_MPIRUN) as job:
        ranks = ranks_of(job)
        os.kill(job.pid if rank is None else ranks[rank], number)
        printed = job.communicate(timeout=120)[0]
    assert job.returncode == 1 and fragment in printed, printed
    assert len(ranks) == 2 and not any(Path(f"/proc/{id}").exists() for id in ranks.values())


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1"}, {"WORLD_SIZE": "4", "RANK": "1"}],
)
def test_tasks_that_cannot_meet_stop_unless_each_is_a_job(variables, tmp_path):
    config, out, variables = write_config(tmp_path), tmp_path / "out", environment(**variables)
    assert "4 tasks, which have no way to meet" in run(config, out, env=variables, status=2)
    assert not out.exists()
    run(config, out, "--nproc", 1, env=variables)


def test_a_config_that_one_rank_runs_from_python_is_its_own(tmp_path, monkeypatch):
    for name, value in {"TORCHELASTIC_RUN_ID": "1", "RANK": "0", "WORLD_SIZE": "2"}.items():
        monkeypatch.setenv(name, value)
    results = dingo.run(write_config(tmp_path), out=tmp_path / "out", figure=False)
    assert results.summary["hardware"]["ranks"] == 1


def test_the_launcher_of_another_mpi_is_refused(tmp_path):
    mpich = environment(PMI_RANK="0", PMI_SIZE="2", OMPI_MCA_ess_singleton_isolated="1")
    assert "sees only one" in run(write_config(tmp_path), tmp_path / "out", env=mpich, status=2)


def test_the_slurm_example_saves_and_requeues_a_job_of_torchrun(tmp_path):
    """With stand-ins for Slurm's commands."""
    commands = {
        "srun": 'while [ "${1#--}" != "$1" ]; do shift; done; echo $$ >task; exec "$@"',
        "torchrun": f'exec {shlex.quote(sys.executable)} -m torch.distributed.run "$@"',
        "scancel": 'kill -"${1#--signal=}" "$(cat task)"',
        "scontrol": 'if [ "$1" = show ]; then echo 127.0.0.1; else echo "$@" >requeued; fi',
    }
    for name, body in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {
        "LAUNCHER": "torchrun",
        "MASTER_PORT": free_port(),
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "SLURM_JOB_ID": "7",
        "SLURM_JOB_NODELIST": "here",
        "SLURM_JOB_NUM_NODES": "1",
        "SLURM_NODEID": "0",
        "SLURM_NTASKS_PER_NODE": "2",
        "SLURM_CPUS_PER_TASK": "1",
    }
    out = tmp_path / "out"
    words = ["bash", ROOT / "examples" / "slurm.sbatch", endless(tmp_path), out]
    with running(words, out / "sync-sgd", 3, cwd=tmp_path, **slurm) as job:
        job.send_signal(signal.SIGUSR1)
        job.communicate(timeout=120)
    assert summary(out)["runs"][0]["reason"] == "interrupted"
    assert summary(out)["hardware"]["ranks"] == 2
    assert (tmp_path / "requeued").read_text() == "requeue 7\n"
