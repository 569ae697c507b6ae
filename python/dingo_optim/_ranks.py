"""The processes that take part in one call: this one alone, torchrun's or mpirun's."""

import atexit
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as dist

from . import _core
from ._group import start_group

FRAME_TAG = 0xD1
FRAME_ROOM = 16 << 20
"""The bytes of a frame that need no second trip. Only those that arrive take up memory."""


class GroupTransport:
    """Moves tensors through a process group, by way of a device that its backend serves."""

    def __init__(self, group: Any, device: torch.device) -> None:
        # A default group that is held outlives its destruction, and its threads abort the exit.
        self.other_group = None if group is dist.group.WORLD else group
        self.rank = dist.get_rank(group)
        self.size = dist.get_world_size(group)
        self.served = {part.partition(":")[0] for part in dist.get_backend_config(group).split(",")}
        if dist.get_backend(group) == "gloo":
            self.served = {"cpu"}  # It cannot send from a GPU.
        self.carrier = (
            torch.device("cpu")
            if "cpu" in self.served
            else device
            if device.type == "cuda"
            else torch.device("cuda")
        )
        self.carries_frames = "cpu:gloo" in dist.get_backend_config(group).split(",")
        self.rooms: dict[int, torch.Tensor] = {}
        self.expected: dict[int, Any] = {}

    @property
    def group(self) -> Any:
        return self.other_group or dist.group.WORLD

    def move(self, operation: str, tensor: torch.Tensor, peer: int) -> None:
        staged = tensor if tensor.device.type in self.served else tensor.to(self.carrier)
        getattr(dist, operation)(staged, dist.get_global_rank(self.group, peer), group=self.group)
        if staged is not tensor and operation != "send":
            tensor.copy_(staged)

    def send_frames(self, by_rank: list[torch.Tensor | None], answered: bool) -> None:
        """Gloo sends only once the receiver has said that it is ready. That word goes out ahead of
        the frame that will be answered, so it costs no trip of its own."""
        sends = []
        for peer, frame in enumerate(by_rank):
            if frame is not None:
                if answered:
                    self.expect(peer)
                parts = filter(len, (frame[:FRAME_ROOM], frame[FRAME_ROOM:]))
                sends += [self.group.send([part], peer, FRAME_TAG) for part in parts]
        for send in sends:
            send.wait()

    def expect(self, peer: int) -> None:
        if peer not in self.rooms:
            with torch.inference_mode(False):
                self.rooms[peer] = torch.empty(FRAME_ROOM, dtype=torch.uint8, device="cpu")
        self.expected[peer] = self.group.recv([self.rooms[peer]], peer, FRAME_TAG)

    def receive_frame(self, peer: int) -> torch.Tensor:
        """Gloo lets a receive be longer than its message, which begins with its length."""
        if peer not in self.expected:
            self.expect(peer)
        self.expected.pop(peer).wait()
        room = self.rooms[peer]
        length = int(room[:8].view(torch.int64))
        if length <= FRAME_ROOM:
            return room[:length]
        frame = room.new_empty(length)
        frame[:FRAME_ROOM] = room
        self.group.recv([frame[FRAME_ROOM:]], peer, FRAME_TAG).wait()
        return frame


def default_group(device: torch.device) -> Any:
    """Under torchrun one is started if there is none, and lasts until the process ends."""
    if not dist.is_available():
        return None
    if not dist.is_initialized() and "TORCHELASTIC_RUN_ID" in os.environ:
        start_group(device)
    return dist.group.WORLD


def command_transport() -> GroupTransport:
    """For the `dingo` command, which has its own timeout and its own way to reach NCCL."""
    if not dist.is_available():
        raise _core.InputError("several ranks need torch.distributed, which this torch lacks")
    if not dist.is_initialized():
        start_group(torch.device("cpu"), timeout=timedelta(days=20))
    return GroupTransport(dist.group.WORLD, torch.device("cpu"))


class Ranks:
    def __init__(
        self, distributed: Any, device: torch.device, timeout: float | None = None
    ) -> None:
        if timeout is not None and not timeout > 0:
            raise _core.InputError(f"timeout is {timeout} but must be greater than 0")
        group = default_group(device) if distributed is True else distributed or None
        self.by_mpi = distributed is True and group is None and _core.launched_by_mpi()
        if self.by_mpi:
            self.transport = _core.join_mpi(device, timeout)
            atexit.register(_core.leave_mpi, False)
        elif group is not None:
            self.transport = _core.group_transport(GroupTransport(group, device), timeout)
        else:
            self.transport = _core.in_process_transport()
        self.rank, self.size = _core.rank_and_size(self.transport)

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value, as JSON carries it."""
        if self.size == 1:
            return [value]
        return [json.loads(text) for text in _core.gather_texts(self.transport, json.dumps(value))]

    @contextmanager
    def together(self) -> Iterator[None]:
        """An exception on any rank is raised on all. The block must not communicate."""
        try:
            yield
        except Exception as error:
            ours = isinstance(error, _core.InputError)
            self.gather([ours, str(error) if ours else f"{type(error).__name__}: {error}"])
            raise
        for rank, failure in enumerate(self.gather(None)):
            if failure is not None:
                kind = _core.InputError if failure[0] else RuntimeError
                raise kind(f"on rank {rank}: {failure[1]}")

    def agree(self, **values: Any) -> None:
        first, *others = self.gather(values)
        for rank, other in enumerate(others, start=1):
            for name in (name for name in values if other[name] != first[name]):
                raise _core.InputError(
                    f"the ranks disagree on {name.replace('_', ' ')}: rank 0 has {first[name]} "
                    f"and rank {rank} has {other[name]}. "
                    "For runs of their own, pass distributed=False"
                )

    def failed(self, error: BaseException) -> None:
        """If the transport has failed the others may be waiting, so MPI must end them at exit."""
        unshared = type(error) is RuntimeError or not isinstance(error, Exception)
        if self.by_mpi and self.size > 1 and unshared and not str(error).startswith("on rank "):
            atexit.register(_core.leave_mpi, True)
