"""The built-in models as plain PyTorch functions of one vector of weights."""

import math
import timeit
from collections.abc import Callable
from functools import partial

import torch
from plain_dingo import Loss, Worker
from torch import Tensor
from torch.nn.functional import conv2d, cross_entropy, linear, pad


def mean_loss(logits: Tensor, y: Tensor, rows_last: bool) -> Tensor:
    return cross_entropy(logits.T[None], y[None]) if rows_last else cross_entropy(logits, y)


def times(x: Tensor, weight: Tensor, flipped: bool) -> Tensor:
    return (weight @ x.T).T if flipped else linear(x, weight)


def softmax(flipped: bool, rows_last: bool, w: Tensor, x: Tensor, y: Tensor) -> Tensor:
    return mean_loss(pad(times(x, w.view(-1, x.shape[1]), flipped), (0, 1)), y, rows_last)


def network(
    layers: list[list[int]], flipped: bool, rows_last: bool, w: Tensor, x: Tensor, y: Tensor
) -> Tensor:
    """`layers` are the shapes of the weights, each of which has a bias after it."""
    parts = torch.split(w, [size for shape in layers for size in (math.prod(shape), shape[0])])
    for k, shape in enumerate(layers):
        weight, bias, x = parts[2 * k].view(shape), parts[2 * k + 1], x.tanh() if k > 0 else x
        if len(shape) == 2:
            x = times(x.flatten(1), weight, flipped) + bias
        else:
            x = conv2d(x, weight, bias, stride=2, padding=1)
    return mean_loss(x, y, rows_last)


def fastest(model: Callable[..., Tensor], w: Tensor, x: Tensor, y: Tensor, kept: bool) -> Loss:
    """The matrix layout with the fastest Hessian product, which depends on the BLAS."""

    def cost(loss: Loss) -> float:
        product = Worker(x, y, 0, loss, kept).hessian(w)
        return min(timeit.repeat(lambda: product(torch.ones_like(w)), number=1, repeat=4))

    layouts = [partial(model, flipped, last) for flipped in (False, True) for last in (False, True)]
    return min(layouts, key=cost)
