"""Rival methods, local work and the link, against plain dense versions."""

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from dense_problem import L2, PARTS, SHARES, D, X, Y, fit, gradient, hessian, mean, newton_point
from torch import nn

pytestmark = pytest.mark.filterwarnings("error")
EXACT = {"solver": {"iterations": 200, "tolerance": 1e-13}}
WORKERS = range(len(PARTS))
BOUNDS = np.array([np.linalg.eigvalsh(hessian(i, np.zeros(D)))[-1] for i in WORKERS])


def test_fednew():
    w, y, u = np.zeros(D), np.zeros(D), np.zeros((len(PARTS), D))
    for _ in range(6):
        own = np.array(
            [
                np.linalg.solve(hessian(i, w) + 0.5 * np.eye(D), gradient(i, w) - u[i] + 0.3 * y)
                for i in WORKERS
            ]
        )
        y = mean(own)
        u += 0.3 * (own - y)
        w = w - y
    np.testing.assert_allclose(fit("fednew", {"alpha": 0.2, "rho": 0.3} | EXACT).weights, w, 1e-9)


def test_scaffnew_follows_its_recurrence_for_some_numbers_of_local_steps():
    rate, p = 0.3, 0.4
    w, h, lengths = np.zeros(D), np.zeros((len(PARTS), D)), []
    for iterations in range(1, 13):
        ours = fit("scaffnew", {"learning_rate": rate, "p": p}, iterations).weights
        y, steps = np.tile(w, (len(PARTS), 1)), 0
        while not np.allclose(mean(y), ours, 1e-10, 0):
            y -= rate * (np.array([gradient(i, y[i]) for i in WORKERS]) - h)
            steps += 1
            assert steps < 30
        w = mean(y)
        h += p / rate * (w - y)
        lengths.append(steps)
    assert len(set(lengths)) > 2 and 1.5 < np.mean(lengths) < 4


def spectral(s, y):
    steepest, least = y @ y / (s @ y), s @ y / (s @ s)
    if s @ y <= 0.2 * np.linalg.norm(s) * np.linalg.norm(y):
        return []
    return [least if 2 * least > steepest else steepest - least / 2]


def test_newton_admm():
    w, rho = np.zeros(D), np.full(len(PARTS), 0.01)
    x, y, earlier = np.zeros((len(PARTS), D)), np.zeros((len(PARTS), D)), {}
    for iteration in range(8):
        for i in WORKERS:
            if iteration % 2 == 0:
                now = np.array([x[i], gradient(i, x[i]), w, y[i]])
                if iteration:
                    change = now - earlier[i]
                    known = spectral(*change[:2]) + spectral(*change[2:])
                    rho[i] = np.exp(np.mean(np.log(known))) if known else rho[i]
                earlier[i] = now
            x[i] = newton_point(i, w, rho[i], y[i])
        w = mean(rho[:, None] * x + y) / mean(rho)
        y += rho[:, None] * (x - w)
    assert len(set(rho)) == len(PARTS)
    np.testing.assert_allclose(fit("newton-admm", {"newton_steps": 50} | EXACT, 8).weights, w, 1e-7)


@pytest.mark.parametrize("compressor", ["none", {"name": "top-k", "k": 5}, {"rank": 2}])
def test_fednl_learns_its_hessians_through_any_compressor(compressor):
    def compressed(matrix):
        if compressor == "none":
            return matrix
        if "rank" in compressor:
            values, vectors = np.linalg.eigh(matrix)
            top = np.argsort(-abs(values))[:2]
            return vectors[:, top] * values[top] @ vectors[:, top].T
        lower = np.tril(matrix)
        lower[abs(lower) < np.sort(abs(lower), axis=None)[-5]] = 0
        return lower + np.tril(lower, -1).T

    result = fit("fednl", {"compressor": compressor}, 4)
    w = np.zeros(D)
    b = np.array([hessian(i, w) for i in WORKERS])
    for size in result.trace["step_size"][1:]:
        p = np.linalg.solve(mean(b), mean([gradient(i, w) for i in WORKERS]))
        b = b + [compressed(hessian(i, w) - b[i]) for i in WORKERS]
        w = w - size * p
    np.testing.assert_allclose(result.weights, w, 1e-9)


@pytest.mark.parametrize(
    ("options", "local", "server"),
    [
        ({"momentum": 0.8, "decay": 0.9}, lambda w, lr: torch.optim.SGD(w, lr, 0.8), {}),
        ({"server": {"name": "momentum", "momentum": 0.5}}, torch.optim.SGD, {"momentum": 0.5}),
        ({"optimizer": "adam"}, torch.optim.Adam, {}),
        (
            {"optimizer": "adam", "weight_decay": 0.1, "keep_moments": True, "server": "nesterov"},
            lambda w, lr: torch.optim.AdamW(w, lr, weight_decay=0.1),
            {"momentum": 0.9, "nesterov": True},
        ),
    ],
)
@pytest.mark.parametrize("derivatives", ["auto", "tensor", "autograd"])
def test_local_epochs_and_servers_are_pytorchs(options, local, server, derivatives):
    # A worker's rows are all alike, so only the number of batches matters.
    ids = np.repeat([0, 1, 2], [2, 7, 12])
    x, y = X[ids], Y[ids]
    w = torch.zeros(D, dtype=torch.float64)
    outer, own, optimisers = torch.optim.SGD([w], 1, **server), [w.clone() for _ in range(3)], {}
    for iteration in range(3):
        w.grad = torch.zeros_like(w)
        for i, count in enumerate(np.bincount(ids)):
            own[i].copy_(w)
            if i not in optimisers or not options.get("keep_moments"):
                optimisers[i] = local([own[i]], 0.1 * options.get("decay", 1) ** iteration)
            for _ in range(2 * -(-count // 5)):
                row = torch.tensor(X[i])
                own[i].grad = row * (torch.sigmoid(row @ own[i]) - Y[i]) + L2 * own[i]
                optimisers[i].step()
            w.grad += count / len(ids) * (w - own[i])
        outer.step()
    given = {"learning_rate": 0.1, "epochs": 2, "batch_size": 5} | options
    result = fit("fedavg", given, 3, x=x, y=y, partition=ids, derivatives=derivatives)
    np.testing.assert_allclose(result.weights, w, 1e-9)


def test_an_epoch_takes_each_row_once_with_a_short_last_batch():
    w = torch.zeros(7, dtype=torch.float64)
    options = {"learning_rate": 1, "epochs": 1, "batch_size": 3}
    term = dingo.Mean(lambda rows: rows @ w, torch.eye(7, dtype=torch.float64))
    dingo.fit(w, term, method="fedavg", options=options, stop={"iterations": 1})
    assert sorted(w.tolist()) == pytest.approx([-1] + [-1 / 3] * 6)


@pytest.mark.parametrize(
    ("name", "method", "options", "compress"),
    [
        ("nesterov", "gd", {"momentum": 0.9}, None),
        ("fedprox", "fedavg", {"mu": 0.01}, None),
        ("fedadam", "fedavg", {"server": "adam"}, None),
        ("ef21", "gd", {}, {"up": {"name": "top-k", "shift": 1}}),
        ("diana", "gd", {}, {"up": {"name": "rand-k", "shift": 1 / D}}),
    ],
)
def test_a_further_name_stands_for_its_settings(name, method, options, compress):
    ours = fit(name).weights
    np.testing.assert_allclose(ours, fit(method, options, compress=compress).weights, 1e-12)
    assert not np.allclose(ours, fit(method).weights, 1e-7, 0)


@pytest.mark.parametrize(
    ("method", "up", "rate"),
    [
        ("gd", None, 1 / mean(BOUNDS)),
        (
            "ef21",
            "top-k",
            1 / (mean(BOUNDS) + np.sqrt(mean(BOUNDS**2)) / ((1 - 2 / D) ** -0.5 - 1)),
        ),
        ("diana", "rand-k", 1 / (max(BOUNDS) * (1 + 6 * (D / 2 - 1) * SHARES @ SHARES))),
        ("scaffnew", None, 1 / max(BOUNDS)),
        ("scaffold", None, 1 / (810 * max(BOUNDS))),
    ],
)
def test_theory_gives_the_rate_of_the_theorem(method, up, rate):
    compress = up and {"up": {"name": up, "k": 2}}
    ours = fit(method, {"learning_rate": "theory"}, compress=compress)
    theirs = fit(method, {"learning_rate": rate}, compress=compress)
    assert ours.rounds == theirs.rounds + 2
    if method in ("gd", "ef21", "diana"):
        assert ours.trace["step_size"][1] == pytest.approx(rate, 1e-8)
    if method in ("gd", "ef21", "scaffnew"):  # The others' draws follow the count of exchanges.
        np.testing.assert_allclose(ours.weights, theirs.weights, 1e-7)
    assert ours.objective == pytest.approx(theirs.objective, 0.1)


def test_theory_bounds_a_softmax_and_refuses_what_has_no_theorem():
    x, y = torch.tensor(X), torch.arange(len(X)) % 4
    theory = {"method": "gd", "options": {"learning_rate": "theory"}, "stop": {"iterations": 1}}
    layer = nn.Linear(D, 4, bias=False).double()
    result = dingo.minimize(layer, nn.CrossEntropyLoss(), x, y, workers=1, l2=0.1, **theory)
    bound = np.linalg.eigvalsh(X.T @ X / len(X))[-1] / 2 + 0.1
    assert result.trace["step_size"][1] == pytest.approx(1 / bound)
    with pytest.raises(dingo.InputError, match="bound on the curvature"):
        dingo.minimize(nn.Sequential(layer, nn.Tanh()), nn.CrossEntropyLoss(), x, y, **theory)
    with pytest.raises(dingo.InputError, match="no theorem"):
        fit("gd", {"learning_rate": "theory"}, compress={"up": "sign"})


def test_an_own_method_has_one_batch_at_two_points_and_the_krylov_solvers():
    class Trying(dingo.Method):
        def driver_step(self, cluster, state):
            cluster.exchange(state.w + 0.3)

        def worker_step(self, worker, w):
            i, rows = worker.number, worker.batch(3)
            assert len(set(rows.tolist())) == 3 and len(worker.batch(10**6)) == worker.rows
            for point in (w, -w):
                wanted = gradient(i, point.numpy(), rows.numpy())
                np.testing.assert_allclose(worker.gradient(point, rows=rows), wanted, 1e-12)
            with pytest.raises(dingo.InputError, match="no row 99"):
                worker.gradient(w, rows=[99])
            h, g = hessian(i, w.numpy()), worker.gradient(w)
            for solve in (dingo.cg, dingo.minres_qlp, dingo.lsmr):
                found = solve(lambda v: worker.hessian_product(w, v), g, tolerance=1e-12)
                np.testing.assert_allclose(h @ found.x.numpy(), g, 1e-8)
            assert dingo.cg(lambda v: -v, g).stop == "non_positive_curvature"
            assert dingo.lsmr(lambda v: v, g, damping=1).x.allclose(g / 2)

    assert fit(Trying, iterations=1).rounds == 2
