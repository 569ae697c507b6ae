"""Real MPI ranks, and GPUs where there are some."""

import os
import signal
import time
from pathlib import Path

import pytest
import torch
from harness import (
    DINGO,
    METHODS,
    assert_same_results,
    call,
    run,
    start,
    summary,
    trace,
    wait_for_rows,
    write_config,
)

EVERY_METHOD = [
    *METHODS,
    {"name": "dingo", "label": "case-3", "theta": 100, "phi": 0.01},
    {"name": "dingo", "label": "paper", "theta": 100, "phi": 0.01, "schedule": "paper"},
    {"name": "disco", "label": "preconditioned", "preconditioner": True},
    {"name": "lbfgs", "label": "lbfgs-preconditioned", "preconditioner": True},
    {"name": "sync-sgd", "label": "diverging", "learning_rate": 1e9},
]
GPUS = torch.cuda.device_count()


def every_method(folder):
    sweep = {"model.derivatives": ["auto", "autograd"]}
    return write_config(folder, methods=EVERY_METHOD, sweep=sweep, solver={"iterations": 5})


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    run(every_method(folder), folder / "out")
    assert trace(folder / "out" / "model.derivatives=auto" / "case-3")[1]["case"] == "3"
    return folder / "out"


def ranks_writing_to(out):
    """The process of each rank, by rank. The result folder's name marks them as this test's."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        try:
            words = (process / "cmdline").read_bytes().split(b"\0")
            variables = (process / "environ").read_bytes().split(b"\0")
        except OSError:
            continue
        for variable in variables:
            if os.fsencode(out) in words and variable.startswith(b"OMPI_COMM_WORLD_RANK="):
                found[int(variable.partition(b"=")[2])] = int(process.name)
    return found


def assert_no_ranks_remain(out):
    deadline = time.monotonic() + 10
    while ranks_writing_to(out):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("ranks", [2, 3])
def test_every_method_gives_the_in_process_trace(ranks, alone, tmp_path):
    printed = run(every_method(tmp_path), tmp_path / "out", "--nproc", ranks)
    assert printed.count("stopped because") == 1
    assert summary(tmp_path / "out")["hardware"]["ranks"] == ranks
    assert_same_results(tmp_path / "out", alone, 1e-9)


def test_a_run_resumes_on_another_number_of_ranks(alone, tmp_path):
    config, out = every_method(tmp_path), tmp_path / "out"
    run(config, out, "--nproc", 3, "stop.iterations=1")
    run(config, out, "--nproc", 2, "--resume")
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
    launch = ["--allow-run-as-root", "--oversubscribe", "--host", "localhost:2"]
    for key, value in [("btl", "self,vader"), ("oob_tcp_if_include", "lo"), ("pml", "ob1")]:
        launch += ["--mca", key, value]
    launch += ["--mca", "plm_rsh_agent", "false"]
    for rank in (0, 1):
        folder = tmp_path / str(rank)
        folder.mkdir()
        (folder / "t.csv").write_text(f"1.5,0\n2,1\n3,0\n4,1\n{5 + rank},1\n")
        config = write_config(folder, data={"train": "t.csv"})
        launch += [":"] * rank + ["-n", 1, DINGO, "run", config, "--out", tmp_path / "out"]
    assert "the ranks disagree on the data" in call(*launch, command="mpirun", status=2)


@pytest.mark.skipif(GPUS > 0, reason="needs a machine without a GPU")
def test_cuda_without_a_gpu_is_a_clear_error(tmp_path):
    for words in (["device=cuda"], ["--nproc", "gpus"]):
        assert "GPU" in run(write_config(tmp_path), tmp_path / "out", *words, status=2)


@pytest.mark.gpu
@pytest.mark.parametrize("ranks", [1, 2])
def test_every_method_gives_the_cpus_trace_on_gpus(ranks, alone, tmp_path):
    if ranks > GPUS:
        pytest.skip(f"needs {ranks} GPU(s)")
    run(every_method(tmp_path), tmp_path / "out", "--nproc", ranks, "device=cuda")
    assert summary(tmp_path / "out")["hardware"]["device"] == "cuda:0"
    assert_same_results(tmp_path / "out", alone, 1e-8)
