"""Seeded convex problems, fitted by DINGO and then by SciPy, which looks for a lower point.

For a longer run than the test's: python against_scipy.py FIRST LAST
"""

import re
import sys
import warnings
from collections import Counter
from dataclasses import dataclass

import dingo_optim as dingo
import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import expit
from torch.nn.functional import binary_cross_entropy_with_logits as log_loss

# The loss in PyTorch, the same in NumPy, and its slope.
LOSSES = {
    "squares": (lambda z, y: (z - y) ** 2, lambda z, y: (z - y) ** 2, lambda z, y: 2 * (z - y)),
    "logistic": (
        lambda z, y: log_loss(z, y, reduction="none"),
        lambda z, y: np.logaddexp(0, z) - y * z,
        lambda z, y: expit(z) - y,
    ),
    "poisson": (
        lambda z, y: z.exp() - y * z,
        lambda z, y: np.exp(z) - y * z,
        lambda z, y: np.exp(z) - y,
    ),
}


class Case:
    def __init__(self, seed):
        random = np.random.default_rng(seed)

        def pick(*choices):
            return choices[random.integers(len(choices))]

        self.loss, self.dtype = pick(*LOSSES, "squares"), pick(np.float32, np.float64)
        self.columns = pick("plain", "scaled", "shifted", "collinear", "nearly collinear")
        self.method = pick(
            "auto", "auto", "lbfgs", "newton", "gauss-newton" if self.loss == "squares" else "auto"
        )
        self.derivatives, self.call = pick("auto", "autograd"), pick("fit", "minimize")
        d = pick(3, 5, 12, 36)
        x = random.normal(size=(8 * d + 30, d))
        z = x @ random.normal(size=d) / d**0.5
        y = {
            "squares": z + random.normal(size=len(z)),
            "logistic": random.random(len(z)) < expit(z),
            "poisson": random.poisson(np.exp(z / 2)),
        }
        if self.columns == "scaled":
            x *= 10 ** random.uniform(-3, 3, d)
        elif self.columns == "shifted":
            x += 10 ** random.uniform(1, 3)
        elif "collinear" in self.columns:
            x = np.round(8 * x) / 8
            x[:, 0] = (
                x[:, 1]
                - 2 * x[:, 2]
                + (self.columns != "collinear") * 1e-3 * random.normal(size=len(x))
            )
        x[:, -1] = x[:, -1] if "collinear" in self.columns else 1
        self.x, self.y = x.astype(self.dtype), y[self.loss].astype(self.dtype)
        self.sizes = np.sqrt(np.mean(np.square(x), 0))
        self.l1 = pick(0, 0, 1e-3, 3e-2)
        self.weights = np.ones(len(x)) if pick(True, False) else random.integers(0, 4, len(x)) / 2
        self.lower, self.upper = np.full(d, -np.inf), np.full(d, np.inf)
        if pick(True, False):
            self.lower[random.random(d) < 0.4] = 0
            self.upper = np.where(random.random(d) < 0.3, 0.2 / self.sizes, np.inf).astype(
                self.dtype
            )

    def fit(self):
        loss, given = (
            LOSSES[self.loss][0],
            {"l1": self.l1, "l2": 0, "derivatives": self.derivatives},
        )
        given |= {"method": self.method, "stop": {"gradient_norm": 0, "iterations": 300}}
        given |= {
            "bounds": (self.lower, self.upper),
            "options": {"aim": "seconds"} if self.method == "auto" else None,
        }
        layer = torch.nn.Linear(
            self.x.shape[1], 1, bias=False, dtype=torch.from_numpy(self.y).dtype
        )
        w = torch.nn.init.zeros_(layer.weight).detach()[0].clone()
        if self.call == "minimize":
            return dingo.minimize(
                layer,
                lambda z, y: loss(z[:, 0], y),
                self.x,
                self.y,
                weights=self.weights,
                workers=1,
                **given,
            )
        rows = self.x, self.y, (self.weights / self.weights.mean()).astype(self.dtype)
        if self.loss == "squares":
            return dingo.fit(
                w, dingo.Squares(lambda x, y, a: (x @ w - y) * a.sqrt(), *rows), **given
            )
        return dingo.fit(w, dingo.Mean(lambda x, y, a: loss(x @ w, y) * a, *rows), **given)

    def smooth(self, w):
        _, loss, slope = LOSSES[self.loss]
        z, shares = self.x @ w, self.weights / self.weights.sum()
        return shares @ loss(z, self.y), (shares * slope(z, self.y)) @ self.x

    def value(self, w):
        return self.smooth(w)[0] + self.l1 * np.abs(w).sum()

    def least(self, w):
        """SciPy goes on from `w`, with each weight split into a positive and a negative part."""
        d, sizes = len(w), np.tile(self.sizes, 2)

        def split(u):
            parts = u / sizes
            f, g = self.smooth(parts[:d] - parts[d:])
            return f + self.l1 * parts.sum(), (np.r_[g, -g] + self.l1) / sizes

        bounds = np.c_[np.zeros(2 * d), np.r_[self.upper, -self.lower] * sizes]
        u, found = np.r_[w, -w].clip(0) * sizes, []
        for method, options in (
            ("SLSQP", {"ftol": 1e-16}),
            ("L-BFGS-B", {"ftol": 0, "gtol": 0, "maxcor": 40}),
        ):
            u = minimize(
                split, u, jac=True, method=method, bounds=bounds, options=options | {"maxiter": 300}
            ).x
            u = u.clip(*bounds.T)
            found.append(split(u)[0])
        return np.nanmin(found)


@dataclass
class Outcome:
    verdict: str
    account: str


def outcome_of(seed):
    case = Case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = case.fit()
        w = result.weights.astype(float)
        f = case.value(w)
        gap = f - case.least(w)
    epsilon = np.finfo(case.dtype).eps
    if result.reason == "precision":
        bound = float(re.search(r"no more than about ([\d.e+-]+)", result.message)[1])
        verdict = (
            "minimum" if bound >= 0 and gap <= 2 * bound + 8 * epsilon * abs(f) else "false minimum"
        )
    elif result.failed:
        verdict = "denied minimum" if gap <= 16 * epsilon * abs(f) else "failure"
    else:
        verdict = result.reason
    if not result.failed and np.abs(w * case.sizes).max() > 1e5:
        verdict = "blown up"
    about = [
        case.call,
        case.loss,
        case.dtype.__name__,
        case.columns,
        case.x.shape,
        case.l1,
        np.isfinite(case.lower).any(),
    ]
    return Outcome(verdict, f"{seed} {about}: SciPy gains {gap:.2g} on {result}")


if __name__ == "__main__":
    counts = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        outcome = outcome_of(seed)
        counts[outcome.verdict] += 1
        if outcome.verdict not in ("minimum", "iterations", "gradient_norm"):
            print(f"{outcome.verdict}: {outcome.account}", flush=True)
    print(dict(counts))
