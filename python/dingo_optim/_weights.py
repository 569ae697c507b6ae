"""The weights of `fit`, and their bounds."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ._adapter import require_module
from ._arrays import as_tensor
from ._core import InputError

Bounds = list[tuple[Tensor | None, Tensor | None, str]]


class Weights(nn.Module):
    """Modules and tensors as one module. The tensors need not be parameters."""

    def __init__(self, members: Mapping[Any, Any]) -> None:
        super().__init__()
        self.lent: list[Tensor] = []
        """Those that were given without a gradient, and are trained all the same."""
        for key, member in members.items():
            if isinstance(member, nn.Module):
                self._modules[str(key)] = member
            elif not isinstance(member, Tensor):
                raise InputError(
                    f"the weights must be modules and tensors, not {type(member).__name__}"
                )
            elif not member.is_leaf or not member.is_floating_point() and not member.is_complex():
                raise InputError(
                    f"the tensor {key!r} of the weights "
                    + ("is made of others; give those" if member.grad_fn else "holds integers")
                )
            else:
                self._parameters[str(key)] = member  # type: ignore[assignment]
                frozen = isinstance(member, nn.Parameter) or member.requires_grad
                self.lent += [] if frozen else [member]

    def __enter__(self) -> None:
        for tensor in self.lent:
            tensor.requires_grad_()

    def __exit__(self, *_: object) -> None:
        for tensor in self.lent:
            tensor.requires_grad_(False)


def as_module(weights: Any) -> nn.Module:
    if isinstance(weights, nn.Module):
        return require_module(weights, "the module")
    if not isinstance(weights, Mapping):
        several = isinstance(weights, Iterable) and not hasattr(weights, "shape")
        weights = dict(enumerate(weights if several else [weights]))
    module = Weights(weights)
    with module:
        return require_module(module, "the list of weights")


def side_of(value: Any) -> Tensor | None:
    return None if value is None else as_tensor(value, "a bound").double().cpu()


def bounds_from(bounds: Any, parameters: Mapping[str, Tensor]) -> Bounds:
    """A dict's keys are the parameters' names, or the parameters themselves."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = bounds.lb.squeeze(), bounds.ub.squeeze()
    names = {id(parameter): name for name, parameter in parameters.items()}
    found: Bounds = []
    for key, pair in (bounds if isinstance(bounds, Mapping) else {"": bounds}).items():
        if isinstance(key, Tensor) and id(key) not in names:
            raise InputError(f"the bounds have a tensor of {tuple(key.shape)} that is not trained")
        if isinstance(pair, list) and any(isinstance(side, tuple) for side in pair):
            raise InputError(
                "bounds must be one pair (lower, upper), not a pair for each weight; "
                "tuple(zip(*bounds)) gives that"
            )
        if pair is None:
            continue
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(
                f"bounds must be a pair (lower, upper), or a dict of such pairs, not {pair!r}"
            )
        lower, upper = (
            [end if part is None else part for part in side]
            if isinstance(side, list | tuple)
            else side
            for side, end in zip(pair, (-torch.inf, torch.inf), strict=True)
        )
        found.append((side_of(lower), side_of(upper), names.get(id(key), str(key))))
    return found
