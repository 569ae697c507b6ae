"""The links: a process that passes IP packets from host to host, late."""

import heapq
import itertools
import os
import select
import signal
import time
from dataclasses import dataclass
from typing import Any

HOST_BYTE = 19
"""The last byte of an IPv4 packet's destination, which is its host's number plus one."""


@dataclass(frozen=True)
class Links:
    """Each pair of hosts has such a link, which carries both directions at once."""

    latency_ms: float
    """In one direction."""
    bandwidth_mbps: float | None = None

    def seconds_to_send(self, size: int) -> float:
        return 8e-6 * size / self.bandwidth_mbps if self.bandwidth_mbps else 0


def relay(devices: list[int], links: Links, carried: Any, parent: int) -> None:
    """Runs for as long as the parent does, and adds each packet's size to `carried.value`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The ranks need the links to end in order.
    under_way: list[tuple[float, int, int, bytes]] = []
    free_at: dict[tuple[int, int], float] = {}
    numbers = itertools.count()
    while os.getppid() == parent:
        wait = max(under_way[0][0] - time.monotonic(), 0) if under_way else 1
        for source in select.select(devices, [], [], wait)[0]:
            packet = os.read(source, 1 << 16)
            if packet[0] >> 4 != 4 or not 0 < packet[HOST_BYTE] <= len(devices):
                continue
            link = source, devices[packet[HOST_BYTE] - 1]
            start = max(free_at.get(link, 0), time.monotonic())
            free_at[link] = start + links.seconds_to_send(len(packet))
            arrival = free_at[link] + links.latency_ms / 1000
            heapq.heappush(under_way, (arrival, next(numbers), link[1], packet))
            carried.value += len(packet)
        while under_way and under_way[0][0] <= time.monotonic():
            _, _, target, packet = heapq.heappop(under_way)
            os.write(target, packet)
