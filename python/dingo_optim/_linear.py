"""Recognises a plain linear layer with a standard loss, which has a closed form.

The library finds any other linear model by itself, and differentiates its loss by autograd.
"""

from torch import nn

from ._losses import Loss
from ._rows import Rows


def has_hooks(module: nn.Module) -> bool:
    """Then the module itself must run at every evaluation."""
    hooks = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")
    return any(getattr(part, name) for part in module.modules() for name in hooks) or any(
        parameter._backward_hooks for parameter in module.parameters()
    )


def linear_layer(module: nn.Module, rows: Rows) -> nn.Linear | None:
    """The module's one layer, if it is nothing more."""
    if not rows.single or has_hooks(module) or any("forward" in vars(p) for p in module.modules()):
        return None
    *before, layer = list(module) if type(module) is nn.Sequential else [module]
    flattens = all(type(p) is nn.Flatten and (p.start_dim, p.end_dim) == (1, -1) for p in before)
    if type(layer) is nn.Linear and flattens and (before or rows.inputs[0].dim() == 2):
        names = [name for name, parameter in layer.named_parameters() if parameter.requires_grad]
        if names == (["weight"] if layer.bias is None else ["weight", "bias"]):
            return layer
    return None


def closed_form(layer: nn.Linear, loss: Loss, rows: Rows) -> tuple[str, int, bool, float] | None:
    """The library's loss, the outputs, whether there is an intercept, and a factor on the loss."""
    outputs, intercept, y = layer.out_features, layer.bias is not None, rows.y
    extras = (getattr(loss.function, name, None) for name in ("weight", "pos_weight"))
    if not loss.standard or loss.factor != 1 or any(extra is not None for extra in extras):
        return None
    if loss.kind is nn.MSELoss and y.numel() == len(y) * outputs:
        return "squared", outputs, intercept, 2 / outputs
    classes = y.numel() == len(y) and bool(((y == y.long()) & (y >= 0)).all())
    if loss.kind is nn.BCEWithLogitsLoss and classes and outputs == 1 and y.max() <= 1:
        return "logistic", 1, intercept, 1
    if loss.kind is nn.CrossEntropyLoss and classes and outputs > max(1, int(y.max())):
        plain = loss.function.label_smoothing == 0 and loss.function.ignore_index < 0
        return ("softmax", outputs, intercept, 1) if plain else None
    return None
