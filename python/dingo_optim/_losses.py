"""A user's loss as a function of each row, with the targets in the type that it takes."""

import copy
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ._core import InputError, final_squashing

AS_MODULES: dict[Callable[..., Any], type[nn.Module]] = {
    functional.cross_entropy: nn.CrossEntropyLoss,
    functional.nll_loss: nn.NLLLoss,
    functional.binary_cross_entropy: nn.BCELoss,
    functional.binary_cross_entropy_with_logits: nn.BCEWithLogitsLoss,
    functional.mse_loss: nn.MSELoss,
    functional.l1_loss: nn.L1Loss,
    functional.huber_loss: nn.HuberLoss,
    functional.smooth_l1_loss: nn.SmoothL1Loss,
    functional.poisson_nll_loss: nn.PoissonNLLLoss,
    functional.soft_margin_loss: nn.SoftMarginLoss,
}
OF_CLASSES = (nn.CrossEntropyLoss, nn.NLLLoss)
BINARY = (nn.BCELoss, nn.BCEWithLogitsLoss)


class Loss:
    """PyTorch's own losses are taken unreduced, so that rows can be weighed and shared out."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if isinstance(function, type) or not callable(function):
            raise InputError(
                f"the loss must be a function or an instance, like nn.MSELoss(), not {function!r}"
            )
        known = (kind() for plain, kind in AS_MODULES.items() if plain is function)
        self.function: Any = next(known, function)
        self.kind = type(self.function)
        reduction = getattr(self.function, "reduction", None)
        self.standard = self.kind in AS_MODULES.values() and reduction != "sum"
        self.averages = self.standard and reduction == "mean"
        if self.standard:
            self.function = copy.copy(self.function)
            self.function.reduction = "none"
        self.takes_probability = self.kind is nn.BCELoss
        self.target_type: torch.dtype | None = None
        """None is the type of the weights."""
        self.factor = 1.0
        self.classifies = False
        self.notes: list[str] = []

    def settle(self, output: Any, y: Tensor, given_type: torch.dtype | None) -> None:
        """Finds, on a few rows, what type the targets must have. It prefers the given one."""
        single = isinstance(output, Tensor) and y.numel() == len(y)
        if self.standard:
            indices = self.kind in OF_CLASSES and getattr(output, "shape", None) != y.shape
            self.target_type = torch.int64 if indices else None
        else:
            self.target_type = self.first_that_runs(output, y, [given_type, None, torch.int64])
        several = single and output.dim() == 2 and output.size(1) > 1
        self.classifies = single and (
            self.kind in BINARY or several and self.target_type is not None
        )
        wanted = {nn.BCEWithLogitsLoss: "sigmoid", nn.CrossEntropyLoss: "softmax"}.get(self.kind)
        if isinstance(output, Tensor) and final_squashing(output) == wanted:
            self.notes.append(
                f"the module ends in a {wanted}, but {self.kind.__name__} takes logits and "
                "applies one itself; remove that layer"
            )

    def first_that_runs(
        self, output: Any, y: Tensor, types: list[torch.dtype | None]
    ) -> torch.dtype | None:
        for kind in types:
            try:
                self.function(output, y if kind is None else y.to(kind))
            except Exception:
                continue
            return kind
        return types[0]

    def divisor(self, y: Tensor) -> tuple[float, int]:
        """What the loss's mean divides by, and the count of targets."""
        if not (self.averages and self.target_type is not None):
            return y.numel(), y.numel()
        kept = y[y != self.function.ignore_index].long().cpu()
        weight = self.function.weight
        return len(kept) if weight is None else float(weight.cpu().double()[kept].sum()), y.numel()

    def __call__(self, output: Any, y: Tensor) -> Tensor:
        if self.target_type is not None:
            whole = y.to(self.target_type)
            if not torch.equal(whole.to(y.dtype), y):
                raise InputError("the loss takes whole numbers, but the labels are not all whole")
            y = whole
        if self.standard and self.target_type is None:
            # PyTorch would broadcast outputs of shape [rows, 1] against targets of shape [rows].
            output = output.view(y.shape) if output.squeeze().shape == y.squeeze().shape else output
            y = y.to(output.dtype)
        elif self.standard:
            output = output.unsqueeze(0) if output.dim() == 1 else output
            if output.dim() == 2:
                # With the rows innermost the kernels vectorise however few the classes are.
                return self.scaled(self.function(output.t()[None], y.reshape(1, -1))[0])
        values = self.function(output, y)
        if not isinstance(values, Tensor):
            raise InputError(f"the loss must return a tensor, not {type(values).__name__}")
        if values.dim() > 1 and values.shape == y.shape:
            values = values.flatten(1).mean(1)
        return self.scaled(values)

    def scaled(self, values: Tensor) -> Tensor:
        return values if self.factor == 1 else values * self.factor
