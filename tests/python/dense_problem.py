"""Logistic regression on unequal shards, in NumPy and through `minimize`."""

import dingo_optim as dingo
import numpy as np
import torch
from scipy.special import expit

D, L2 = 6, 0.05
X = np.random.default_rng(0).normal(size=(40, D))
Y = (X[:, 0] + np.sin(7 * X[:, 1]) > 0).astype(float)
PARTS = np.split(np.arange(40), [5, 14, 26])
SHARES = np.array([len(part) / 40 for part in PARTS])


def mean(each):
    return np.tensordot(SHARES, each, 1)


def gradient(i, w, rows=slice(None)):
    x, y = X[PARTS[i][rows]], Y[PARTS[i][rows]]
    return x.T @ (expit(x @ w) - y) / len(y) + L2 * w


def hessian(i, w):
    x = X[PARTS[i]]
    return x.T * (expit(x @ w) * expit(-x @ w)) @ x / len(x) + L2 * np.eye(D)


def newton_point(i, centre, penalty, linear):
    """Minimises f_i(x) + linear.x + (penalty/2) |x - centre|^2."""
    x = centre
    for _ in range(200):
        slope = gradient(i, x) + linear + penalty * (x - centre)
        x = x - np.linalg.solve(hessian(i, x) + penalty * np.eye(D), slope) / 4
    return x


def fit(method, options=None, iterations=6, x=X, y=Y, **more):
    module = torch.nn.Linear(D, 1, bias=False, dtype=torch.float64)
    torch.nn.init.zeros_(module.weight)
    given = {"partition": PARTS, "l2": L2, "stop": {"iterations": iterations, "gradient_norm": 0}}
    loss = torch.nn.BCEWithLogitsLoss()
    return dingo.minimize(module, loss, x, y[:, None], method, options, **given | more)
