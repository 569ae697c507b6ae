"""A model and a loss for config.yaml."""

import torch
from torch import nn


def make(features: int, classes: int, width: int = 16) -> nn.Module:
    """`features` and `classes` come from the data, and `width` from the config."""
    return nn.Sequential(
        nn.Flatten(), nn.Linear(features, width), nn.Tanh(), nn.Linear(width, classes)
    )


def focal_loss(output: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    """Cross-entropy that fades for the rows that are already right."""
    surprise = nn.functional.cross_entropy(output, y, reduction="none")
    return surprise * torch.expm1(-surprise).square()
