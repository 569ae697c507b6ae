"""A live module and its loss, as the library sees them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor, nn

from ._core import InputError
from ._losses import Loss


def constants_of(*owners: object) -> list[Tensor]:
    """The tensors that modules hold and do not train, whether or not they are registered."""
    found: dict[int, Tensor] = {}
    for owner in owners:
        for part in owner.modules() if isinstance(owner, nn.Module) else ():
            for value in [*part.buffers(recurse=False), *vars(part).values()]:
                if isinstance(value, Tensor) and not value.requires_grad:
                    found[id(value)] = value
    return list(found.values())


def require_module(module: object, source: str) -> nn.Module:
    if not isinstance(module, nn.Module):
        raise InputError(f"{source} must be a torch.nn.Module, not {type(module).__name__}")
    if isinstance(module, nn.parallel.DistributedDataParallel):
        raise InputError(f"{source} must be the module itself, without DistributedDataParallel")
    if not any(parameter.requires_grad for parameter in module.parameters()):
        raise InputError(f"{source} has no trainable parameters")
    return module


class Adapter:
    """`call` runs the module on what the library holds of some rows."""

    def __init__(
        self, module: nn.Module, call: Callable[..., Any], loss: Loss | None = None
    ) -> None:
        self.call = call
        self.loss = loss
        self.parameters = list(module.named_parameters())
        self.constants = constants_of(module, loss.function if loss else None)
        self.classifies = loss is not None and loss.classifies
        self.gives_probability = loss is not None and loss.takes_probability
        self.takes_targets = True
        self.notes: list[str] = loss.notes if loss else []

    def raw_output(self, x: Tensor, *more: Tensor) -> Any:
        with nullcontext() if x.is_cpu else x.device:
            return self.call(x, *more)

    def output(self, x: Tensor) -> Tensor | None:
        output = self.raw_output(x)
        return output if isinstance(output, Tensor) else None

    def loss_of(self, output: Any, y: Tensor) -> Tensor:
        if self.loss is None:
            raise InputError("with loss: own, the module's loss is not a function of an output")
        return self.loss(output, y)

    def batch_loss(self, x: Tensor, y: Tensor) -> Tensor:
        return self.loss_of(self.raw_output(x), y)


@contextmanager
def default_dtype(dtype: torch.dtype) -> Iterator[None]:
    before = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


def use_plain_attention() -> None:
    """The fast path runs only without gradients, and treats padding in its own way."""
    torch.backends.mha.set_fastpath_enabled(False)


@contextmanager
def borrowed(module: nn.Module, loss: object) -> Iterator[None]:
    """Lends the module in evaluation mode, and then puts it and torch's settings back.

    The library works on copies, so the caller's tensors keep their memory and their values.
    """
    modes = [(part, part.training) for part in module.modules()]
    tensors = [
        t
        for t in [*module.parameters(), *constants_of(module, loss)]
        if not nn.parameter.is_lazy(t)
    ]
    originals = [tensor.data for tensor in tensors]
    fast_path = torch.backends.mha.get_fastpath_enabled()
    try:
        # Autocast would go on using its copy of the first weights.
        with (
            torch.inference_mode(False),
            torch.autocast(next(module.parameters()).device.type, enabled=False),
        ):
            for tensor in tensors:
                tensor.data = tensor.data.clone()
            module.eval()
            use_plain_attention()
            yield
    finally:
        torch.backends.mha.set_fastpath_enabled(fast_path)
        for tensor, original in zip(tensors, originals, strict=True):
            tensor.data = original
        for part, training in modes:
            part.training = training


def set_weights(module: nn.Module, weights: Tensor) -> None:
    trainable = [parameter for parameter in module.parameters() if parameter.requires_grad]
    with torch.no_grad():
        for parameter, part in zip(
            trainable, torch.split(weights, [p.numel() for p in trainable]), strict=True
        ):
            parameter.copy_(part.view(parameter.shape))
