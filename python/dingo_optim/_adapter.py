"""A live module and its loss, as the library sees them."""

from collections.abc import Callable
from typing import Any

from torch import Tensor, nn

from ._cautions import orthogonal_originals, refuse_spectral_norm
from ._core import InputError
from ._devices import placed_on
from ._losses import Loss


def modules_of(*owners: object) -> list[nn.Module]:
    return [part for owner in owners if isinstance(owner, nn.Module) for part in owner.modules()]


def parameters_of(module: nn.Module, loss: object) -> dict[str, Tensor]:
    """The module's, and then those that only a loss module has."""
    found: dict[str, Tensor] = dict(module.named_parameters())
    known = set(map(id, found.values()))
    others = loss.named_parameters("the loss") if isinstance(loss, nn.Module) else ()
    return found | {name: parameter for name, parameter in others if id(parameter) not in known}


def constants_of(*owners: object) -> list[Tensor]:
    """The tensors that modules hold and do not train, whether or not they are registered."""
    found: dict[int, Tensor] = {}
    for part in modules_of(*owners):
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
    refuse_spectral_norm(module)
    return module


class Adapter:
    """`call` runs the module on what the library holds of some rows."""

    def __init__(
        self, module: nn.Module, call: Callable[..., Any], loss: Loss | None = None
    ) -> None:
        self.call = call
        self.loss = loss
        self.parameters: list[tuple[str, Tensor]] = list(module.named_parameters())
        self.constants = constants_of(module, loss.function if loss else None)
        self.classifies = loss is not None and loss.classifies
        self.gives_probability = loss is not None and loss.takes_probability
        self.takes_targets = True
        self.notes = list(loss.notes) if loss else []
        self.exact_targets = False
        self.unpenalised = orthogonal_originals(module)
        self.likelihood_factor: float | None = None
        self.own_types: list[Tensor] = []
        """The tensors that are not converted to the weights' type."""
        self.owners = [o for o in (module, loss and loss.function) if isinstance(o, nn.Module)]
        self.trained_parts: list[nn.Module] | None = None

    @property
    def likelihood(self) -> float:
        """What turns a row's loss into its negative log-likelihood; 0 if it is known to be none."""
        if self.likelihood_factor is not None:
            return self.likelihood_factor
        return self.loss.likelihood() if self.loss else 1

    def set_mode(self, all_train: bool, statistics_train: bool) -> None:
        """A part that its module's own `train` leaves in evaluation mode stays so."""
        if self.trained_parts is None:
            for owner in self.owners:
                owner.train()
            self.trained_parts = [part for part in modules_of(*self.owners) if part.training]
        for part in self.trained_parts:
            trains = all_train or statistics_train and "running_mean" in part._buffers
            if part.training != trains:
                part.training = trains

    def raw_output(self, x: Tensor, *more: Tensor) -> Any:
        with placed_on(x.device):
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


class Vacant(Adapter):
    """For a rank without rows: a loss of zero, which never calls the module."""

    def output(self, x: Tensor) -> Tensor | None:
        return None

    def loss_of(self, output: Any, y: Tensor) -> Tensor:
        zeros: Tensor = 0 * output.square().reshape(len(y), -1).sum(1)
        return zeros

    def batch_loss(self, x: Tensor, y: Tensor) -> Tensor:
        first = next(parameter for _, parameter in self.parameters if parameter.requires_grad)
        return self.loss_of(first.flatten()[:1].expand(len(y)), y)
