"""A user's loss as a function of each row, with the targets in the type that it takes."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ._arrays import Cast, is_whole
from ._core import InputError, repeated_layer
from ._targets import Targets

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
ROBUST = (nn.L1Loss, nn.HuberLoss, nn.SmoothL1Loss)


class Loss:
    """PyTorch's own losses are taken unreduced, so that rows can be weighed and shared out."""

    def __init__(self, function: Callable[..., Any], targets: Targets, flat: bool = False) -> None:
        """A column of targets is tried in both shapes. With `flat`, a vector is tried first."""
        if isinstance(function, type) or not callable(function):
            raise InputError(
                f"the loss must be a function or an instance, like nn.MSELoss(), not {function!r}"
            )
        known = (kind() for plain, kind in AS_MODULES.items() if plain is function)
        self.function: Any = next(known, function)
        self.kind = type(self.function)
        self.targets = targets
        built_in = self.kind in AS_MODULES.values()
        if built_in and not targets.plain:
            raise InputError(
                f"{self.kind.__name__} takes one tensor of real targets, not None, complex "
                "numbers, a tuple or a dict; for those, write the loss as a function"
            )
        reduction = getattr(self.function, "reduction", None)
        self.built_in, self.standard = built_in, built_in and reduction != "sum"
        self.averages = self.standard and reduction == "mean"
        if self.standard:
            self.function = copy.copy(self.function)
            self.function.reduction = "none"
        self.takes_probability = self.kind is nn.BCELoss
        self.cast, self.flat = Cast.WIDENED, flat
        self.flats = (flat, not flat)[: 1 + targets.column]
        self.keeps_types = False
        """Whether its own tensors need not take the type of the weights."""
        self.factor = 1.0
        self.values_per_row = 1
        """A row's loss is their mean."""
        self.classifies = False
        self.notes: list[str] = []

    def ways(self, output: Any, real: torch.dtype) -> Iterator[tuple[Cast, bool]]:
        """Each `cast` and `flat` that the function might need."""
        parts = self.targets.parts
        if not self.built_in:
            for flat in self.flats:
                yield from ((cast, flat) for cast in Cast.distinct(parts, real))
            return
        if not isinstance(output, Tensor):
            raise InputError(
                f"the module gives a {type(output).__name__}, but {self.kind.__name__} takes a "
                "tensor; write the loss as a function that picks it out"
            )
        shape = () if self.targets.column else parts[0].shape[1:]
        indices = self.kind in OF_CLASSES and output.shape[1:] != shape
        yield Cast.INTEGERS if indices else Cast.NUMBERS, True

    @property
    def takes_integers(self) -> bool:
        plain = self.targets.plain
        return (
            plain and not self.cast.of(self.targets.parts[0].dtype, torch.float).is_floating_point
        )

    def inspect(self, output: Any) -> None:
        """Finds whether it is a classifier's, once the way is chosen."""
        if not isinstance(output, Tensor):
            return
        single = self.targets.column or self.targets.plain and self.targets.parts[0].dim() == 1
        several = output.dim() == 2 and output.size(1) > 1
        if self.standard:
            self.values_per_row = output.shape[2 if self.kind in OF_CLASSES else 1 :].numel()
        self.classifies = single and (self.kind in BINARY or several and self.takes_integers)
        binary = self.kind is nn.BCEWithLogitsLoss
        if (binary or self.kind is nn.CrossEntropyLoss) and (
            layer := repeated_layer(output, binary)
        ):
            self.notes.append(
                f"the module ends in a {layer}, but {self.kind.__name__} takes logits and "
                "applies one itself; remove that layer"
            )

    def divisor(self, y: Tensor) -> tuple[float, int]:
        """What the loss's mean divides by, and the count of targets."""
        if not (self.averages and self.takes_integers):
            return y.numel(), y.numel()
        kept = y[y != self.function.ignore_index].long().cpu()
        weight = self.function.weight
        return len(kept) if weight is None else float(weight.cpu().double()[kept].sum()), y.numel()

    def likelihood(self) -> float:
        """What turns a row's loss into its negative log-likelihood; 0 if it is known to be none."""
        if self.built_in:
            tilted = any(
                getattr(self.function, name, None) is not None for name in ("weight", "pos_weight")
            )
            if self.kind in ROBUST or tilted or getattr(self.function, "label_smoothing", None):
                return 0
        return self.values_per_row / self.factor

    def average_each_batch(self) -> None:
        """A mean with class weights or ignored targets then divides as PyTorch does."""
        self.function.reduction, self.standard = "mean", False

    def __call__(self, output: Any, held: Tensor) -> Tensor:
        # The library may call it on a float64 output, for more exact values.
        floats = isinstance(output, Tensor) and output.is_floating_point()
        real = output.dtype if floats else torch.get_default_dtype()
        y = self.targets.restored(held, self.cast, real, self.flat)
        rounded = self.cast is Cast.INTEGERS and self.targets.parts[0].is_floating_point()
        if rounded and self.targets.plain and not is_whole(held):
            raise InputError("the loss takes whole numbers, but the labels are not all whole")
        if self.built_in and self.cast is Cast.NUMBERS:
            # PyTorch would broadcast outputs of shape [rows, 1] against targets of shape [rows].
            output = output.view(y.shape) if output.squeeze().shape == y.squeeze().shape else output
        elif self.standard:
            output = output.unsqueeze(0) if output.dim() == 1 else output
            if output.dim() == 2:
                # With the rows innermost the kernels vectorise however few the classes are.
                return self.scaled(self.function(output.t()[None], y.reshape(1, -1))[0])
        if self.takes_probability and not output.is_cpu:
            # Its assertion would end all use of a GPU, where on the CPU the step is refused.
            valid = (output >= 0) & (output <= 1)
            outside = torch.where(valid.all(), 0, torch.inf)
            values = self.function(output.where(valid, 0.5), y) + outside
        else:
            values = self.function(output, y)
        if not isinstance(values, Tensor) or values.is_complex():
            what = "complex numbers" if isinstance(values, Tensor) else type(values).__name__
            raise InputError(f"the loss must return a real tensor, not {what}")
        if values.dim() > 1 and len(values) == len(held):
            self.values_per_row = values[0].numel()
            values = values.flatten(1).mean(1)
        return self.scaled(values)

    def scaled(self, values: Tensor) -> Tensor:
        return values if self.factor == 1 else values * self.factor
