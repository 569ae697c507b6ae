"""`minimize` on two ranks, which talk over the loopback interface alone."""

import os
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
from harness import ROOT, call, run, write_config


def torchrun():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    where = ["--master-addr", "127.0.0.1", "--master-port", port]
    return [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", 2, *where]


def mpirun():
    settings = {
        "pml": "ob1",
        "btl": "self,vader",
        "btl_vader_single_copy_mechanism": "none",
        "oob_tcp_if_include": "lo",
        "plm_rsh_agent": "false",
    }
    words = [word for pair in settings.items() for word in ("--mca", *pair)]
    return [
        "mpirun",
        "--allow-run-as-root",
        "--oversubscribe",
        "--host",
        "localhost:2",
        *words,
        sys.executable,
    ]


@pytest.mark.parametrize("launcher", [torchrun, mpirun])
def test_ranks_pass_the_transports_suite_and_give_the_twins_trace(launcher, tmp_path):
    random = np.random.default_rng(0)
    np.save(tmp_path / "x.npy", random.normal(size=(60, 5)))
    np.save(tmp_path / "y.npy", np.r_[random.integers(0, 3, 40), random.integers(0, 2, 20)])
    config = write_config(
        tmp_path,
        data={"train": "x.npy", "train_labels": "y.npy", "test": "x.npy", "test_labels": "y.npy"},
        model={"name": "mlp", "hidden": 4},
        cluster={"workers": 3, "partition": "contiguous"},
        solver={"iterations": 5},
        methods=["dingo", "subspace-newton", "sync-sgd", "async-sgd"],
    )
    run(config, tmp_path / "twin")
    paths = f"{os.environ['PYTHONPATH']}:{ROOT / 'tests' / 'support'}"
    settings = {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1", "PYTHONPATH": paths}
    command, *words = launcher()
    call(
        *words,
        Path(__file__).with_name("on_ranks.py"),
        tmp_path,
        command=command,
        env=os.environ | settings,
    )
    assert len(list(tmp_path.glob("done-*"))) == 2
