"""Running a user's code, which names no device, on the weights' device."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._device import _device_constructors

DRAWS = {"rand", "randn", "randint", "randperm", "normal", "bernoulli", "multinomial", "poisson"}
DRAWS |= {"rand_like", "randn_like", "randint_like"}
FILLS = {"uniform_", "normal_", "bernoulli_", "random_", "exponential_", "kaiming_uniform_"}
OF_THE_HOST = ("torch.nn.utils.rnn", "torch.utils.data")
"""These make tensors that must stay on the CPU."""


def on_host(value: Any) -> Any:
    return value.cpu() if isinstance(value, Tensor) else value


class Placed(TorchFunctionMode):
    """Like `with device:`, but lengths and indices for PyTorch's own use stay on the CPU.

    With `host_draws`, random numbers are drawn on the CPU too, so that a seed gives the same ones
    on any device and a CPU generator works.
    """

    def __init__(self, device: torch.device, host_draws: bool) -> None:
        self.device, self.host_draws = device, host_draws

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        name, kwargs = getattr(func, "__name__", ""), dict(kwargs or {})
        if name == "_pack_padded_sequence":
            return func(args[0], on_host(args[1]), *args[2:], **kwargs)
        fills, draws = (self.host_draws and name in names for names in (FILLS, DRAWS))
        if not (fills or draws or func in _device_constructors()):
            return func(*args, **kwargs)
        frame = inspect.currentframe()
        caller = frame.f_back.f_globals.get("__name__", "") if frame and frame.f_back else ""
        generator = kwargs.get("generator")
        own_place = kwargs.get("device") is not None or generator and generator.device.type != "cpu"
        if own_place or caller.startswith(OF_THE_HOST):
            return func(*args, **kwargs)
        if fills:
            target = args[0] if args else kwargs.pop("tensor")
            drawn = func(torch.empty_like(target, device="cpu"), *map(on_host, args[1:]), **kwargs)
            target.detach().copy_(drawn)
            return target
        if draws:
            drawn = func(*map(on_host, args), **kwargs)
            return drawn.detach().to(self.device).requires_grad_(drawn.requires_grad)
        return func(*args, **kwargs | {"device": self.device})


def placed_on(device: torch.device, host_draws: bool = False) -> AbstractContextManager[Any]:
    return nullcontext() if device.type == "cpu" else Placed(device, host_draws)
