from collections.abc import Callable

import torch

from ._adapter import Adapter
from ._ranks import GroupTransport

_Settings = dict[str, bool | int | float | str]
_Rows = tuple[torch.Tensor, torch.Tensor]

version: str

class InputError(ValueError): ...

class CheckResult:
    name: str
    passed: bool
    error: float
    tolerance: float
    explanation: str

class Problem:
    notes: list[str]
    derivatives: str
    def __init__(
        self,
        adapter: Adapter,
        train: _Rows,
        test: _Rows | None,
        weights: torch.Tensor | None,
        linear: tuple[str, int, bool, float] | None,
        objective: _Settings,
        cluster: _Settings,
        seed: int,
        transport: object,
        own_rows: bool,
        /,
    ) -> None: ...
    def check(self) -> list[CheckResult]: ...
    def vet(self, method: str, options: _Settings, /) -> None: ...
    def run(
        self,
        method: str,
        options: _Settings,
        stop: _Settings,
        on_row: Callable[[str], bool] | None,
        interrupted: Callable[[], bool],
        /,
    ) -> tuple[torch.Tensor, str, str, str, bool]: ...

def in_process_transport() -> object: ...
def group_transport(group: GroupTransport, /) -> object: ...
def launched_by_mpi() -> bool: ...
def join_mpi(device: torch.device, /) -> object: ...
def leave_mpi(failed: bool, /) -> None: ...
def rank_and_size(transport: object, /) -> tuple[int, int]: ...
def gather_texts(transport: object, mine: str, /) -> list[str]: ...
def final_squashing(output: torch.Tensor, /) -> str: ...
def command(program: bytes, words: list[bytes], /) -> int: ...
