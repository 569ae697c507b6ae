"""Hosts as network namespaces, and the launchers' commands that start a rank on each.

A namespace has no name and no route to anything but the other hosts. It lasts only as long as a
process holds it, so nothing is left behind however this one ends.
"""

import ctypes
import fcntl
import multiprocessing
import os
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .relay import Links, relay

LAUNCHERS = ("mpirun", "torchrun")
MOST_HOSTS = 254
INTERFACE = "link0"
CLONE_NEWNET = 0x40000000
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000

# Open MPI calls this as it would ssh, with an address and a command. It tells hosts apart by name.
REMOTE_SHELL = """#!/bin/sh
address=$1
shift
exec nsenter --net="$(dirname "$0")/$address" unshare --uts sh -c "hostname host${address##*.}; $*"
"""


class NoHostsError(Exception):
    """This machine, or this user, cannot make hosts."""


def address_of(host: int) -> str:
    return f"198.51.100.{host + 1}"  # A block that is set aside for documentation.


def make_host(host: int) -> tuple[int, int]:
    """Moves this thread to a new namespace. Returns descriptors of that and of its interface."""
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", INTERFACE.encode(), IFF_TUN | IFF_NO_PI))
    steps = [
        "link set lo up",
        f"address add {address_of(host)}/24 dev {INTERFACE}",
        f"link set {INTERFACE} txqueuelen 20000 up",
    ]
    subprocess.run(["ip", "-batch", "-"], input="\n".join(steps), text=True, check=True)
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY), device


@dataclass(frozen=True)
class Hosts:
    count: int
    folder: Path
    carried: Any
    """Its `value` is the bytes of all packets so far, with their IP and TCP headers."""

    def on(self, host: int, *words: str) -> list[str]:
        return ["nsenter", f"--net={self.folder / address_of(host)}", *words]

    def dingo(self, launcher: str, command: str, words: Sequence[str]) -> list[list[str]]:
        """The commands that together run `dingo WORDS` with a rank on each host."""
        if launcher == "torchrun":
            start = ["env", f"GLOO_SOCKET_IFNAME={INTERFACE}", "OMP_NUM_THREADS=1", sys.executable]
            start += ["-m", "torch.distributed.run", f"--nnodes={self.count}"]
            start += [f"--master-addr={address_of(0)}", "--master-port=29500"]
            return [
                self.on(host, *start, f"--node-rank={host}", "-m", "dingo_optim", *words)
                for host in range(self.count)
            ]
        settings = {
            "pml": "ob1",
            "btl": "self,tcp",
            "btl_tcp_if_include": INTERFACE,
            "oob_tcp_if_include": INTERFACE,
            "plm_rsh_agent": self.folder / "remote-shell",
            "plm_rsh_no_tree_spawn": 1,
            "mpi_yield_when_idle": 1,
        }
        start = ["env", *(f"OMPI_MCA_{name}={value}" for name, value in settings.items())]
        start += ["mpirun", "--allow-run-as-root", "--bind-to", "none"]
        start += ["--host", ",".join(map(address_of, range(self.count)))]
        return [self.on(0, *start, command, *words)]


@contextmanager
def joined_hosts(count: int, links: Links) -> Iterator[Hosts]:
    if missing := [name for name in ("ip", "nsenter", "unshare") if not shutil.which(name)]:
        raise NoHostsError(f"hosts need the program {missing[0]}, from iproute2 or util-linux")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dingo-hosts-")))
        (folder / "remote-shell").write_text(REMOTE_SHELL)
        (folder / "remote-shell").chmod(0o700)
        devices = []
        for host in range(count):
            try:
                with ThreadPoolExecutor(1) as thread:
                    namespace, device = thread.submit(make_host, host).result()
            except OSError as error:
                raise NoHostsError(f"hosts need root and /dev/net/tun: {error.strerror}") from error
            stack.callback(os.close, namespace)
            stack.callback(os.close, device)
            (folder / address_of(host)).symlink_to(f"/proc/{os.getpid()}/fd/{namespace}")
            devices.append(device)
        processes = multiprocessing.get_context("fork")
        carried = processes.RawValue(ctypes.c_int64)
        links_process = processes.Process(target=relay, args=(devices, links, carried, os.getpid()))
        links_process.start()
        stack.callback(links_process.join)
        stack.callback(links_process.kill)
        yield Hosts(count, folder, carried)


def run_together(commands: Sequence[Sequence[str]], output: Any = None) -> int:
    """The first command's exit status, or another's if only that failed."""
    with ExitStack() as stack:
        jobs = []
        for command in commands:
            jobs.append(
                stack.enter_context(subprocess.Popen(command, stdout=output, stderr=output))
            )
            stack.callback(jobs[-1].terminate)
        statuses = [job.wait() for job in jobs]
    return next(filter(None, statuses), 0)
