"""Starting and leaving PyTorch's default process group."""

import atexit
import os
import time
from datetime import timedelta
from typing import Any

import torch
import torch.distributed

dist: Any = torch.distributed  # Its stores are public, but its type stubs do not export them.

PATIENCE = 5.0
"""The seconds for which a rank that exits waits to hear that the others do too."""


def meeting_place() -> tuple[Any, int, int]:
    """A store that the launcher's ranks share, this one's rank, and their number."""
    rank, size = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
    if file := os.environ.get("DINGO_GROUP_FILE"):
        store = dist.FileStore(file, size)
    else:
        store = next(dist.rendezvous("env://"))[0]
    # torchrun's store outlives us, with the addresses of each earlier command or attempt.
    attempt = f"dingo/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}"
    turn = store.add(f"{attempt}/turns/{rank}", 1)
    return dist.PrefixStore(f"{attempt}/{turn}", store), rank, size


def start_group(device: torch.device, timeout: timedelta | None = None) -> None:
    """It lasts until the process ends, and serves the CPU and, if it is a GPU, `device`."""
    store, rank, size = meeting_place()
    gpu = device if device.type == "cuda" else None
    if gpu:
        torch.cuda.set_device(gpu)
    dist.init_process_group(
        "cpu:gloo,cuda:nccl" if gpu else "gloo",
        store=store,
        rank=rank,
        world_size=size,
        timeout=timeout,
        device_id=gpu,
    )
    atexit.register(leave_group, store if gpu else None)


def all_are_leaving(store: Any) -> bool:
    """Every rank gets the same answer, since only the first verdict is stored."""
    last = store.add("leaving", 1) == dist.get_world_size()
    end = time.monotonic() + PATIENCE
    while not last and not store.check(["verdict"]) and time.monotonic() < end:
        time.sleep(0.01)
    return bool(store.compare_set("verdict", "", "all" if last else "some") == b"all")


def leave_group(nccl_store: Any) -> None:
    # Destroying an NCCL group waits for the other ranks. After a failure here they are waiting
    # in turn, and the launcher ends them only once this process has gone.
    if dist.is_initialized() and (nccl_store is None or all_are_leaving(nccl_store)):
        dist.destroy_process_group()
