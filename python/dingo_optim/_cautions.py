"""Modules for which the minimum found would not be the one that was meant."""

from collections.abc import Callable, Iterable
from typing import Any

from torch import Tensor, nn

from ._core import InputError


def refuse_spectral_norm(module: nn.Module) -> None:
    for name, part in module.named_modules():
        members = [
            *part._forward_pre_hooks.values(),
            *(part if isinstance(part, nn.ModuleList) else ()),
        ]
        normalised = any(type(m).__name__.lstrip("_") == "SpectralNorm" for m in members)
        if normalised and any(parameter.requires_grad for parameter in part.parameters()):
            raise InputError(
                f"{name or 'the module'} has spectral normalisation, whose estimate of the norm is "
                "never updated in evaluation mode, so the weight would escape its bound. Divide by "
                "torch.linalg.matrix_norm(weight, 2) instead"
            )


def orthogonal_originals(module: nn.Module) -> list[Tensor]:
    """The raw tensors behind orthogonal weights. A penalty that shrinks one ruins its layer."""
    return [
        parameter
        for part in module.modules()
        if isinstance(part, nn.utils.parametrize.ParametrizationList)
        and type(part[0]).__name__ == "_Orthogonal"
        for parameter in part.parameters(recurse=False)
    ]


def leaves_of(value: Tensor) -> dict[int, Tensor]:
    """The tensors that a backward pass would give a gradient."""
    nodes: list[Any] = [value.grad_fn]
    seen, leaves = set(), {}
    while nodes:
        if (node := nodes.pop()) is not None and node not in seen:
            seen.add(node)
            nodes.extend(earlier for earlier, _ in node.next_functions)
            if isinstance(leaf := getattr(node, "variable", None), Tensor):
                leaves[id(leaf)] = leaf
    return leaves


def untrained_tensors(evaluate: Callable[[], Tensor], trained: Iterable[Tensor]) -> list[str]:
    """Those that the loss closes over. One that each call makes anew is no parameter."""
    try:
        first = leaves_of(evaluate())
        stray = first.keys() - map(id, trained)
        stray = stray and stray & leaves_of(evaluate()).keys()
    except Exception:
        return []  # The library will meet the same error.
    shapes = sorted(list(first[key].shape) for key in stray)
    return [
        f"the loss depends on tensors of the shapes {shapes} that require a gradient, but they are "
        "no parameters of the module or of a loss module, and so are not trained"
    ] * bool(stray)
