"""The start of a command line for local ranks, which talk over the loopback interface alone."""

import os
import socket
import sys
from pathlib import Path

from harness import ROOT, call

MPI_SETTINGS = {
    "pml": "ob1",
    "btl": "self,vader",
    "btl_vader_single_copy_mechanism": "none",
    "oob_tcp_if_include": "lo",
    "plm_rsh_agent": "false",
}


def environment(**more):
    """For a launcher, whose ranks can then import the tests' support."""
    return (
        os.environ
        | {f"OMPI_MCA_{name}": value for name, value in MPI_SETTINGS.items()}
        | {"GLOO_SOCKET_IFNAME": "lo", "NCCL_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
        | {"PYTHONPATH": f"{os.environ['PYTHONPATH']}:{ROOT / 'tests' / 'support'}"}
        | more
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return str(probe.getsockname()[1])


def torchrun(ranks=2):
    where = ["--master-addr", "127.0.0.1", "--master-port", free_port()]
    return [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", str(ranks), *where]


def mpirun():
    hosts = ["--oversubscribe", "--host", "localhost:2"]
    return ["mpirun", "--allow-run-as-root", *hosts, sys.executable]


def launch(words, status=0, **variables):
    return call(*words[1:], command=words[0], status=status, env=environment(**variables))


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
