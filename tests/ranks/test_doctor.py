"""`dingo doctor`, and what the command says of a GPU that it cannot use."""

import re
import runpy

import pytest
import torch
from harness import BUILD, DINGO, ROOT, call, run, summary, write_config
from launchers import environment, launch, torchrun

CUDA = int((torch.version.cuda or "0").split(".")[0])
SPOILED_GRADIENTS = """
import torch
from dingo_optim import __main__, _ranks

def move(self, operation, tensor, peer, move=_ranks.GroupTransport.move):
    if self.rank == 1 and operation == "reduce" and tensor.dtype == torch.float64:
        tensor.mul_(1.001)
    move(self, operation, tensor, peer)

def send_frames(self, frames, answered, send_frames=_ranks.GroupTransport.send_frames):
    # A frame ends with its vector's values.
    if self.rank == 1 and len(frames[0]) > 120:
        frames[0][-80:] = (frames[0][-80:].clone().view(torch.float64) * 1.001).view(torch.uint8)
    send_frames(self, frames, answered)

_ranks.GroupTransport.move = move
_ranks.GroupTransport.send_frames = send_frames
raise SystemExit(__main__.main())
"""


def facts_in(printed):
    return dict(re.findall(r"^(\S.*?)  +(.*)$", printed, re.MULTILINE))


def with_driver(cuda, capability, status=0):
    driver = f"{cuda} {capability.replace('.', ' ')} {status}"
    return environment(LD_LIBRARY_PATH=str(BUILD / "tests" / "driver"), STAND_IN_DRIVER=driver)


def test_the_facts_are_those_that_torch_gives():
    facts = facts_in(call("doctor"))
    assert torch.__version__.partition("+")[0] in facts["versions"]
    assert facts["torch's CUDA"].startswith(torch.version.cuda or "none")
    for kernels in re.findall(r"sm_(\d+)(\d)", torch._C._cuda_getArchFlags() if CUDA else ""):
        assert ".".join(kernels) in facts["torch's CUDA"]
    assert facts["usable GPUs"] == str(torch.cuda.device_count())
    assert facts["Python"].startswith("Python 3.") and "MPI" in facts["MPI"]
    assert "rank 0" not in facts
    assert "only device=" in call("doctor", "config.yaml", status=2)


@pytest.mark.parametrize(
    ("variables", "way"), [({}, "mpirun"), ({"PATH": "/nonexistent"}, "process group")]
)
def test_the_ranks_are_compared_with_the_cpu(variables, way):
    printed = launch([DINGO, "doctor", "--nproc", 2, "device=cpu"], **variables)
    facts = facts_in(printed)
    assert printed.count("instruction set") == 1 and way in facts["--nproc"]
    assert facts["rank 1"].endswith("cpu") and printed.count("passed") == 2


def test_a_transport_that_spoils_gradients_fails(tmp_path):
    (tmp_path / "spoiled.py").write_text(SPOILED_GRADIENTS)
    facts = facts_in(launch([*torchrun(), tmp_path / "spoiled.py", "doctor", "device=cpu"], 1))
    assert facts["dingo"].startswith("FAILED") and facts["async-sgd"].startswith("FAILED")
    assert "versions" in facts


@pytest.mark.skipif(CUDA != 13, reason="needs a torch for CUDA 13")
@pytest.mark.parametrize(
    ("driver", "cause"),
    [
        ((12040, "8.0"), "needs a driver for CUDA 13, and the one here is for CUDA 12.4"),
        ((13000, "7.0"), "no kernels for compute capability 7.0"),
    ],
)
def test_a_gpu_that_is_not_used_is_explained(driver, cause, tmp_path):
    config, out, variables = write_config(tmp_path), tmp_path / "out", with_driver(*driver)
    printed = run(config, out, "device=auto", "sweep={seed: [0, 1]}", "--nproc", 2, env=variables)
    assert printed.count(cause) == 1 and "runs on the CPU" in printed and "cu126" in printed
    assert summary(out)["hardware"]["device"] == "cpu"
    assert "GPU" not in run(config, out, "--force", env=variables)
    for words in (["device=cuda"], ["--nproc", "gpus"]):
        assert cause in run(config, out, "--force", *words, env=variables, status=2)
    gpu = facts_in(call("doctor", env=variables))["GPU 0"]
    assert gpu.startswith("Stand-in, ") and "not supported" in gpu and cause in gpu


@pytest.mark.parametrize(("status", "warns"), [(100, False), (803, True)])
def test_a_driver_is_mentioned_only_if_it_is_broken(status, warns, tmp_path):
    variables = with_driver(13000, "8.0", status)
    printed = run(write_config(tmp_path), tmp_path / "out", "device=auto", env=variables)
    assert ("driver does not start: the stand-in refuses" in printed) == warns
    assert ("warning: this runs on the CPU" in printed) == warns


def test_the_full_check_passes_on_the_cpu_and_writes_its_file(tmp_path):
    printed = call("doctor", "--full", "device=cpu", "--out", tmp_path / "report.txt")
    report = (tmp_path / "report.txt").read_text()
    assert report in printed and "\n0 of " in report and "instruction set" in report
    assert all(word in report for word in ("LSTM, lbfgs", "torchrun on cpu", "s, PyTorch", "vmap"))
    assert "exists" in call("doctor", "--full", "--out", tmp_path / "report.txt", status=2)


def test_the_full_check_goes_on_after_a_failure_a_crash_and_a_hang(tmp_path, monkeypatch):
    (tmp_path / "steps.py").write_text(
        "import os, sys, time\n"
        "for step in range(int(sys.argv[2]), 5):\n"
        "    print('step', step, end=' ', flush=True)\n"
        "    if step == 0: print('FAILED'); sys.exit('the cause')\n"
        "    if step == 2: os.kill(os.getpid(), 9)\n"
        "    if step == 3: time.sleep(600)\n"
        "    print('passed', flush=True)\n"
    )
    monkeypatch.setenv("DINGO_COMMAND", str(DINGO))
    main = runpy.run_path(ROOT / "experiments" / "doctor" / "main.py")["main"]
    main.__globals__["STEP_SECONDS"] = 5
    assert main("cpu", tmp_path / "report.txt", tmp_path / "steps.py") == 1
    assert (
        "step 0 FAILED\n    the cause\nstep 1 passed\nstep 2 FAILED: it ended with the status -9\n"
        "step 3 FAILED: it ran out of time\nstep 4 passed\n\n3 of 5 steps failed"
    ) in (tmp_path / "report.txt").read_text()
