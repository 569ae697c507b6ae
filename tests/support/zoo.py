"""Modules that people bring, for the Python route and, as saved files, for TorchScript's."""

import torch
from torch import nn


class ZeroState(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell = nn.GRU(4, 3, batch_first=True)

    def forward(self, x):
        return self.cell(x, torch.zeros(1, x.size(0), 3))[0][:, -1]


class Words(nn.Module):
    def __init__(self, **options):
        super().__init__()
        self.table = nn.Embedding(10, 3, **options)

    def forward(self, x):
        return self.table(x).mean(1)


class FixedBatch(nn.Module):
    """What tracing on four rows makes of len(x)."""

    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(4, 3)

    def forward(self, x):
        return self.layer(x.view(4, -1))


class Squares(nn.Module):
    """Returns its own loss. With `hide`, autograd sees only half of the gradient."""

    def __init__(self, hide):
        super().__init__()
        self.hide = hide
        self.weight = nn.Parameter(torch.zeros(6))

    def forward(self, x, y):
        error = x @ self.weight - y
        return error * (error.detach() if self.hide else error) / 2


def pretrained():
    layer = nn.Linear(10, 10, bias=False)
    layer.weight.data = 3 * torch.eye(10)
    return layer


def stray_padding():
    words = Words(padding_idx=0)
    nn.init.normal_(words.table.weight)
    return words


def attention():
    encoder = nn.TransformerEncoderLayer(4, 2, 8, batch_first=True)
    return nn.Sequential(encoder, nn.Flatten(), nn.Linear(20, 3))


MODULES = {
    "attention": attention,
    "embedding": Words,
    "zero-state": ZeroState,
    "two-outputs": lambda: nn.Linear(4, 2),
    "sigmoid": lambda: nn.Sequential(nn.Linear(4, 1), nn.Sigmoid()),
    "softmax": lambda: nn.Sequential(nn.Linear(4, 3), nn.Softmax(1)),
    "max-norm": lambda: Words(max_norm=50.0),
    "weight-norm": lambda: nn.utils.parametrizations.weight_norm(nn.Linear(4, 3)),
    "hardsigmoid": lambda: nn.Sequential(nn.Linear(4, 4), nn.Hardsigmoid(), nn.Linear(4, 3)),
    "fixed-batch": FixedBatch,
    "padding": lambda: Words(padding_idx=0),
    "stray-padding": stray_padding,
    "pretrained": pretrained,
    "squares": lambda: Squares(hide=False),
    "hidden-squares": lambda: Squares(hide=True),
}
TRACED = ("weight-norm", "fixed-batch")


def make(name):
    return MODULES[name]()


def twin(features, classes, width=4):
    """Draws its weights as the model mlp does."""
    return nn.Sequential(
        nn.Flatten(), nn.Linear(features, width), nn.Tanh(), nn.Linear(width, classes)
    )
