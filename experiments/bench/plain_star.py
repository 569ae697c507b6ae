"""The yardstick for an exchange: bare TCP connections from a driver to each other host.

usage: plain_star.py ADDRESS HOST HOSTS BYTES EXCHANGES
The driver, which is host 0, prints the seconds of each exchange as JSON.
"""

import json
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

PORT = 29600


def without_delay(connection: socket.socket) -> socket.socket:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def drive(address: str, hosts: int, size: int, exchanges: int) -> None:
    with socket.create_server((address, PORT)) as server, ThreadPoolExecutor(hosts) as pool:
        peers = [without_delay(server.accept()[0]) for _ in range(hosts - 1)]

        def exchange(peer: socket.socket) -> None:
            peer.sendall(bytes(size))
            peer.recv(size, socket.MSG_WAITALL)

        seconds = []
        for _ in range(exchanges):
            began = time.monotonic()
            list(pool.map(exchange, peers))
            seconds.append(time.monotonic() - began)
    print(json.dumps(seconds))


def answer(address: str, size: int) -> None:
    deadline = time.monotonic() + 30
    while True:
        try:
            driver = without_delay(socket.create_connection((address, PORT)))
            break
        except ConnectionRefusedError:
            if time.monotonic() > deadline:
                raise
    while request := driver.recv(size, socket.MSG_WAITALL):
        driver.sendall(request)


if __name__ == "__main__":
    host, *numbers = map(int, sys.argv[2:])
    if host == 0:
        drive(sys.argv[1], *numbers)
    else:
        answer(sys.argv[1], numbers[1])
