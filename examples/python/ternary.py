"""A compressor of one's own: each entry becomes -1, 0 or 1 times the largest, without bias."""

import math

import dingo_optim as dingo
import torch
from torch import Tensor


class Ternary(dingo.Compressor):
    def encode(self, v: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        scale = v.abs().max()
        kept = torch.rand(len(v), generator=generator).to(v) * scale < v.abs()
        return scale, dingo.pack_bits(1 + torch.where(kept, v.sign(), 0), 2)

    def decode(self, fields: tuple[Tensor, ...], size: int, generator: torch.Generator) -> Tensor:
        scale, packed = fields
        return scale * (dingo.unpack_bits(packed, 2, size) - 1)

    def variance(self, size: int) -> float:
        return (math.sqrt(size) - 1) / 2
