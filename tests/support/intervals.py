"""Simulates each way of giving an objective, and counts how often intervals cover the truth.

For a longer run than the test's: python intervals.py DATA_SETS
"""

import sys
import warnings

import dingo_optim as dingo
import numpy as np
import torch
from torch import nn
from torch.nn import functional
from torch.utils.data import DataLoader, TensorDataset

TRUTH = torch.tensor([0.8, -0.5, 0.3], dtype=torch.float64)
ROWS = 240


class Sample:
    """Rows with a last column of ones, and several kinds of targets for them."""

    def __init__(self, seed):
        torch.manual_seed(seed)
        self.x = torch.cat([torch.randn(ROWS, 2), torch.ones(ROWS, 1)], 1).double()
        self.z, self.noise = self.x @ TRUTH, torch.randn(ROWS).double()
        self.y = self.z + 0.1 * self.noise
        self.labels, self.counts = torch.bernoulli(self.z.sigmoid()), torch.poisson(self.z.exp())
        self.sigmas = 0.1 + self.x[:, 0].abs()
        self.uneven = self.z + self.sigmas * self.noise
        self.p = torch.zeros(3, dtype=torch.float64)

    def model(self, loss, y, x=None, **more):
        layer = nn.Linear(3, 1, bias=False).double()
        return dingo.minimize(layer, loss, self.x if x is None else x, y, l2=0, **more)

    def terms(self, *terms):
        return dingo.fit(self.p, *terms)

    def misfit(self, x, y):
        return x @ self.p - y

    def log_loss(self, x, y):
        return functional.softplus(x @ self.p) - y * (x @ self.p)

    def halves(self, kind, function, y, cut, **more):
        return kind(function, self.x[:cut], y[:cut]), kind(function, self.x[cut:], y[cut:], **more)

    def grouped(self):
        """Thirty trials at each of twenty rows, as counts of hits and of misses."""
        hits = torch.binomial(torch.full((20,), 30.0).double(), self.z[:20].sigmoid())
        y, counts = torch.arange(40) < 20, torch.cat([hits, 30 - hits])
        return self.model(BCE, y.double(), self.x[:20].repeat(2, 1), weights=counts)

    def two_outputs(self):
        y = torch.bernoulli(self.z.sigmoid().expand(2, -1)).T
        return dingo.minimize(nn.Linear(3, 2, bias=False).double(), BCE, self.x, y, l2=0)

    def loader(self, y, batch):
        return DataLoader(TensorDataset(self.x, y), batch)


BCE, MSE = nn.BCEWithLogitsLoss(), nn.MSELoss()
Squares, Mean, Whole = dingo.Squares, dingo.Mean, dingo.Whole

# Each gives a result, and then the options for its errors.
HEALTHY = {
    "MSELoss": lambda s: (s.model(MSE, s.y), {}),
    "a mean of squares": lambda s: (
        s.model(lambda o, y: ((o - y) * (o - y)).mean(), s.y[:, None]),
        {},
    ),
    "HuberLoss": lambda s: (s.model(nn.HuberLoss(delta=0.1), s.y), {}),
    "logistic": lambda s: (s.model(BCE, s.labels), {}),
    "two logistic outputs": lambda s: (s.two_outputs(), {}),
    "PoissonNLLLoss": lambda s: (s.model(nn.PoissonNLLLoss(), s.counts), {}),
    "a summed likelihood": lambda s: (
        s.model(nn.BCEWithLogitsLoss(reduction="sum"), s.labels),
        {"kind": "likelihood"},
    ),
    "weights of 0": lambda s: (s.model(BCE, s.labels, weights=torch.arange(ROWS) % 2), {}),
    "precisions": lambda s: (s.model(MSE, s.uneven, weights=s.sigmas**-2), {}),
    "known precisions": lambda s: (s.model(MSE, s.uneven, weights=s.sigmas**-2), {"sigma": 1}),
    "sampling weights": lambda s: (s.model(BCE, s.labels, weights=s.sigmas), {}),
    "counts": lambda s: (s.grouped(), {"counts": True}),
    "uneven noise, by the sandwich": lambda s: (s.model(MSE, s.uneven), {"kind": "sandwich"}),
    "Squares": lambda s: (s.terms(Squares(s.misfit, s.x, s.y)), {}),
    "Squares on 20 rows, with sigma": lambda s: (
        s.terms(Squares(s.misfit, s.x[:20], s.y[:20])),
        {"sigma": 0.1},
    ),
    "Squares without rows": lambda s: (s.terms(Squares(lambda: s.misfit(s.x, s.y))), {}),
    "a long and a short Squares": lambda s: (s.terms(*s.halves(Squares, s.misfit, s.y, 8)), {}),
    "Squares of unlike noise": lambda s: (
        s.terms(
            *s.halves(Squares, s.misfit, s.z + s.noise / (1 + 9 * (torch.arange(ROWS) < 80)), 80)
        ),
        {},
    ),
    "Squares on a DataLoader": lambda s: (s.terms(Squares(s.misfit, s.loader(s.y, 120))), {}),
    "Mean": lambda s: (s.terms(Mean(s.log_loss, s.x, s.labels)), {}),
    "Mean, of a normal with its constant": lambda s: (
        s.terms(Mean(lambda x, y: 50 * s.misfit(x, y) ** 2 - 1.38, s.x, s.y)),
        {},
    ),
    "two Means, by the sandwich": lambda s: (
        s.terms(*s.halves(Mean, s.log_loss, s.labels, 80)),
        {"kind": "sandwich"},
    ),
    "Whole": lambda s: (s.terms(Whole(lambda: s.log_loss(s.x, s.labels).sum())), {}),
    "Whole, of a chi-square": lambda s: (
        s.terms(Whole(lambda: 50 * s.misfit(s.x, s.y).square().sum())),
        {},
    ),
}
MISLEADING = {
    "uneven noise": lambda s: (s.model(MSE, s.z + s.sigmas**2 * s.noise), {}),
    "a wrong sigma": lambda s: (s.model(MSE, s.y), {"sigma": 0.05}),
    "overdispersed counts": lambda s: (
        s.model(nn.PoissonNLLLoss(), 3 * torch.poisson(s.z.exp() / 3)),
        {},
    ),
    "a deviance": lambda s: (s.terms(Mean(lambda x, y: 2 * s.log_loss(x, y), s.x, s.labels)), {}),
    "half a likelihood": lambda s: (
        s.terms(Mean(lambda x, y: s.log_loss(x, y) / 2, s.x, s.labels)),
        {},
    ),
    "a robust loss of one's own": lambda s: (
        s.model(lambda o, y: (o[:, 0] - y).cosh().log(), s.y),
        {},
    ),
    "Whole, of bare squares": lambda s: (
        s.terms(Whole(lambda: s.misfit(s.x, s.y).square().sum())),
        {},
    ),
    "counts that are not declared": lambda s: (s.grouped(), {}),
}


def simulate(way, data_sets):
    """The share of the silent runs' intervals that cover the truth, and the share that warned."""
    covered, warned = [], 0
    for seed in range(data_sets):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            result, options = way(Sample(seed))
            errors = result.standard_errors(**options)
        warned += bool(said)
        misses = np.abs(result.weights - np.resize(TRUTH.numpy(), len(errors)))
        covered += [] if said else list(misses <= 1.96 * errors)
    return np.mean(covered) if covered else np.nan, warned / data_sets


if __name__ == "__main__":
    for name, way in (HEALTHY | MISLEADING).items():
        print(
            "{:38} {:.1%} covered, {:.1%} warned".format(name, *simulate(way, int(sys.argv[1]))),
            flush=True,
        )
