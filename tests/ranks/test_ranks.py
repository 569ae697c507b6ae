"""Real MPI ranks."""

import os
import signal
import subprocess
import time

import pytest
import torch
from harness import (
    BUILD,
    DINGO,
    FLOAT32,
    ROOT,
    assert_same_results,
    call,
    every_method,
    run,
    start,
    summary,
    trace,
    wait_for_rows,
    write_config,
)
from launchers import ranks_writing_to

GPUS = torch.cuda.device_count()
LOCAL_MPIRUN = (
    *("--allow-run-as-root", "--oversubscribe", "--host", "localhost:2"),
    *("--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"),
    *("--mca", "pml", "ob1", "--mca", "plm_rsh_agent", "false"),
)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    run(every_method(folder), folder / "out")
    assert trace(folder / "out" / "model.derivatives=auto" / "case-3")[1]["case"] == "3"
    return folder / "out"


def assert_no_ranks_remain(out):
    deadline = time.monotonic() + 10
    while ranks_writing_to(out):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(("ranks", "topology"), [(2, "auto"), (3, "star"), (3, "collective")])
def test_every_method_gives_the_in_process_trace(ranks, topology, alone, tmp_path):
    words = ["--nproc", ranks, f"cluster.topology={topology}"]
    printed = run(every_method(tmp_path), tmp_path / "out", *words)
    taken = {entry["carried"]["topology"] for entry in summary(tmp_path / "out")["runs"]}
    assert taken == {topology.replace("auto", "star")}
    assert printed.count("stopped because") == 1
    assert summary(tmp_path / "out")["hardware"]["ranks"] == ranks
    assert_same_results(tmp_path / "out", alone, 1e-9)


def test_an_exchange_with_one_worker_does_not_depend_on_the_ranks(tmp_path):
    plugins = [str(BUILD / "lib" / "libprobe_plugin.so")]
    config = write_config(tmp_path, plugins=plugins, methods=["probe"])
    for ranks in (1, 3):
        run(config, tmp_path / str(ranks), "--nproc", ranks)
    assert_same_results(tmp_path / "3", tmp_path / "1", 1e-9)


def test_the_ranks_agree_on_the_model_for_every_seed(tmp_path):
    """The second rank's rows are all zero, and so cannot show that the model is linear."""
    rows = ["1,0.5,2", "0.2,1,1", "2,1,4", "0.3,0.1,0", "0,0,1", "0,0,2", "0,0,1", "0,0,0"]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    cluster = {"workers": 2, "partition": "contiguous"}
    given = {"data": {"train": "t.csv"}, "model": "poisson", "methods": ["auto"], "repeats": 2}
    config = write_config(tmp_path, **given, cluster=cluster, stop={"gradient_norm": 1e-7})
    run(config, tmp_path / "out", "--nproc", 2, "methods.auto.aim=seconds")
    first, second = summary(tmp_path / "out")["runs"]
    assert second["reason"] == "gradient_norm" and second["objective"] == first["objective"]
    assert second["hvps"] == first["hvps"] and second["bytes"] == first["bytes"]


def test_float32_traces_agree_across_ranks(tmp_path):
    config = every_method(tmp_path)
    paths = "sweep={model.derivatives: [auto, tensor, autograd]}"
    for ranks in (1, 3):
        words = ["--nproc", ranks, "dtype=float32", "stop.iterations=2", paths]
        run(config, tmp_path / str(ranks), *words)
    assert_same_results(tmp_path / "3", tmp_path / "1", FLOAT32)


@pytest.mark.parametrize("variable", ["PMIX_RANK", "PMI_RANK"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_nproc_works_in_a_shell_that_srun_started(variable, ranks, tmp_path):
    shell = os.environ | {variable: "0", "SLURM_STEP_NUM_TASKS": "1", "SLURM_JOBID": "7"}
    run(write_config(tmp_path), tmp_path / "out", "--nproc", ranks, env=shell)
    assert summary(tmp_path / "out")["hardware"]["ranks"] == ranks


def test_nproc_under_mpirun_says_that_it_has_no_effect(tmp_path):
    words = ["run", write_config(tmp_path), "--out", tmp_path / "out", "--no-figure", "--nproc", 3]
    printed = call(*LOCAL_MPIRUN, "-n", 2, DINGO, *words, command="mpirun")
    assert printed.count("--nproc 3 has no effect") == 1
    assert summary(tmp_path / "out")["hardware"]["ranks"] == 2


@pytest.mark.parametrize("time_runs_out", [True, False])
def test_the_slurm_example_requeues_itself_at_the_time_limit(time_runs_out, tmp_path):
    """With stand-ins for Slurm's commands."""
    commands = {
        "srun": 'shift 4; echo $$ >rank; exec "$DINGO" "$@"',
        "scancel": 'kill -"${1#--signal=}" "$(cat rank)"',
        "scontrol": 'echo "$@" >requeued',
    }
    for name, body in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "1", "DINGO": str(DINGO)}
    slurm["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    stop = {"iterations": 10**9 if time_runs_out else 3, "gradient_norm": 0}
    config, out = write_config(tmp_path, methods=["sync-sgd"], stop=stop), tmp_path / "out"
    words = ["bash", ROOT / "examples" / "slurm.sbatch", config, out, "--no-figure"]
    with subprocess.Popen(words, cwd=tmp_path, env=os.environ | slurm) as job:
        if time_runs_out:
            wait_for_rows(job, out / "sync-sgd", 3)
            job.send_signal(signal.SIGUSR1)
        job.wait(timeout=60)
    assert summary(out)["runs"][0]["reason"] == ("interrupted" if time_runs_out else "iterations")
    requeued = [path.read_text() for path in tmp_path.glob("requeued")]
    assert requeued == ["requeue 7\n"] * time_runs_out


def test_a_run_resumes_on_another_number_of_ranks(alone, tmp_path):
    config, out = every_method(tmp_path), tmp_path / "out"
    run(config, out, "--nproc", 3, "stop.iterations=1")
    run(config, out, "--nproc", 2, "--resume", "cluster.topology=collective")
    assert_same_results(out, alone, 1e-9)


@pytest.mark.parametrize(
    ("rank", "number", "fragment"),
    [
        (1, signal.SIGKILL, "signal 9"),
        (2, signal.SIGSTOP, "timed out after 3 s"),
        (0, signal.SIGSTOP, "timed out after 3 s"),
        (None, signal.SIGTERM, "--resume continues"),
        (1, signal.SIGTERM, "--resume continues"),
    ],
)
def test_a_fault_or_a_signal_ends_the_whole_job(rank, number, fragment, tmp_path):
    stop = {"iterations": 10**9, "gradient_norm": 0}
    config, out = write_config(tmp_path, methods=["sync-sgd"], stop=stop), tmp_path / "out"
    with start(config, out, "--nproc", "3", "cluster.timeout=3") as job:
        try:
            wait_for_rows(job, out / "sync-sgd", 3)
            os.kill(job.pid if rank is None else ranks_writing_to(out)[rank], number)
            printed = job.communicate(timeout=60)[0]
        finally:
            job.kill()
    assert job.returncode == 1 and fragment in printed, printed
    assert_no_ranks_remain(out)
    run(config, out, "--resume", "stop.iterations=3")


def test_an_error_on_the_ranks_ends_the_job(tmp_path):
    out = tmp_path / "out"
    message = run(write_config(tmp_path), out, "--nproc", 3, "cluster.workers=2", status=2)
    assert "every rank needs a worker" in message
    assert_no_ranks_remain(out)


def test_ranks_with_different_data_refuse_to_start(tmp_path):
    for rank in (0, 1):
        folder = tmp_path / str(rank)
        folder.mkdir()
        (folder / "t.csv").write_text(f"1.5,0\n2,1\n3,0\n4,1\n{5 + rank},1\n")
        write_config(folder, data={"train": "t.csv"})
    # Open MPI 5.0.7 crashes if it is given a program for each rank.
    each = 'exec "$0" run $OMPI_COMM_WORLD_RANK/experiment.yaml --out out'
    launch = [*LOCAL_MPIRUN, "-n", 2, "sh", "-c", each, DINGO]
    printed = call(*launch, command="mpirun", status=2, cwd=tmp_path)
    assert "the ranks disagree on the data" in printed


@pytest.mark.skipif(GPUS > 0, reason="needs a machine without a GPU")
def test_cuda_without_a_gpu_is_a_clear_error(tmp_path):
    for words in (["device=cuda"], ["--nproc", "gpus"]):
        assert "GPU" in run(write_config(tmp_path), tmp_path / "out", *words, status=2)
