"""A live module and torch's settings, for the length of a call."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext

import torch
from torch import Tensor, nn

from ._adapter import constants_of, modules_of, parameters_of
from ._core import InputError


class SharedSetting:
    """The first thread to need it changes the process's setting, and the last puts it back."""

    def __init__(self, change: Callable[[ExitStack], object]) -> None:
        self.change = change
        self.lock, self.holders, self.undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if self.holders == 0:
                self.change(self.undo)
            self.holders += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.holders -= 1
            if self.holders == 0:
                self.undo.close()


def use_plain_attention(undo: ExitStack) -> None:
    """The fast path runs only without gradients, and treats padding in its own way."""
    attention = torch.backends.mha
    undo.callback(attention.set_fastpath_enabled, attention.get_fastpath_enabled())
    attention.set_fastpath_enabled(False)


def run_eagerly(undo: ExitStack) -> None:
    """Compiled code has no second derivative."""
    undo.enter_context(torch.compiler.set_stance("force_eager"))


def avoid_cudnn(undo: ExitStack) -> None:
    """For trials: cuDNN's recurrent layers have no backward pass in evaluation mode."""
    undo.callback(torch._C._set_cudnn_enabled, torch.backends.cudnn.enabled)
    torch._C._set_cudnn_enabled(False)


NO_CUDNN = SharedSetting(avoid_cudnn)
PLAIN_ATTENTION, EAGER = SharedSetting(use_plain_attention), SharedSetting(run_eagerly)


def plain_kernels() -> ExitStack:
    """They hold until the result is closed. The compiler takes seconds to import."""
    held = ExitStack()
    for setting in [PLAIN_ATTENTION] + [EAGER] * ("torch._dynamo" in sys.modules):
        held.enter_context(setting)
    return held


@contextmanager
def borrowed(
    module: nn.Module, loss: object, trains: bool = False, buffers: bool = False
) -> Iterator[None]:
    """Lends the module in evaluation mode, and then puts it and torch's settings back.

    The library works on copies, so the caller's tensors keep their memory and their values. But
    if it `trains` them and all goes well, the parameters then get the values of their copies. So do
    the `buffers`, if training mode may change them.
    """
    modes = [(part, part.training) for part in modules_of(module, loss)]
    every = [*parameters_of(module, loss).values(), *constants_of(module, loss)]
    tensors = [tensor for tensor in every if not nn.parameter.is_lazy(tensor)]
    originals = [tensor.data for tensor in tensors]
    device = every[0].device.type
    try:
        # Autocast would go on using its copy of the first weights.
        with (
            torch.inference_mode(False),
            torch.autocast(device, enabled=False)
            if torch.is_autocast_enabled(device)
            else nullcontext(),
            plain_kernels(),
        ):
            for tensor in tensors:
                tensor.data = tensor.data.clone()
            for owner in (module, loss):
                if isinstance(owner, nn.Module):
                    owner.eval()
            yield
            changing = trainable(module, loss) + (constants_of(module, loss) if buffers else [])
            trained = [(p, p.data) for p in changing if trains and not p.is_sparse]
    finally:
        for tensor, original in zip(tensors, originals, strict=True):
            tensor.data = original
        for part, training in modes:
            part.training = training
    with torch.no_grad():
        for parameter, values in trained:
            if not values.equal(parameter.to(values)):
                parameter.copy_(values)


def trainable(module: nn.Module, loss: object) -> list[Tensor]:
    return [p for p in parameters_of(module, loss).values() if p.requires_grad]


def common_type(parameters: list[Tensor]) -> torch.dtype:
    """The first one's, to which the lent copies of the others are converted."""
    dtype = parameters[0].dtype
    for parameter in parameters:
        if parameter.dtype not in (torch.float32, torch.float64):
            advice = "; keep the real and imaginary parts apart" if parameter.is_complex() else ""
            raise InputError(
                f"the weights must be float32 or float64, not {parameter.dtype}{advice}"
            )
        if parameter.dtype != dtype:
            parameter.data = parameter.data.to(dtype)
    return dtype
