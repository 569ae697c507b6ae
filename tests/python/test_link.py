"""Compression, cohorts and the modelled network, whatever the method."""

import sys
from collections import defaultdict

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from dense_problem import PARTS, SHARES, D, X, Y, fit, gradient, mean
from harness import METHODS, ROOT

sys.path.insert(0, str(ROOT / "examples" / "python"))
from ternary import Ternary  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error")
COHORTS = ["gd", "sync-sgd", "fedavg", "scaffold", "dane", "inexact-dane"]
FINE = {"name": "quantize", "bits": 24, "shift": 1}


class Descent(dingo.Method):
    takes_cohorts = True
    trace_columns = ("cohort",)

    def driver_step(self, cluster, state):
        g, cohort = cluster.exchange(state.w)
        state.w -= 0.5 * g
        return dingo.Step(columns={"cohort": cohort})

    def worker_step(self, worker, w):
        return worker.gradient(w), dingo.summed(2**worker.number)


class TopTwo:
    """One direction of one worker's link."""

    def __init__(self, shift, feedback):
        self.shift, self.feedback, self.h, self.e = shift, feedback, np.zeros(D), np.zeros(D)

    def __call__(self, v):
        wanted, c = v + self.e - self.h, np.zeros(D)
        top = np.argsort(-abs(wanted), kind="stable")[:2]
        c[top] = wanted[top]
        received = self.h + c
        self.h, self.e = self.h + self.shift * c, (wanted - c) * self.feedback
        return received


@pytest.mark.parametrize("method", ["gd", Descent])
@pytest.mark.parametrize("cohorts", [{}, {"participation": 0.5, "dropout": 0.5}])
@pytest.mark.parametrize(("shift", "feedback"), [(0, False), (1, False), (0, True), (0.5, True)])
def test_both_directions_follow_the_definition_and_absent_workers_stand_still(
    method, cohorts, shift, feedback
):
    one = {"name": "top-k", "k": 2, "shift": shift, "feedback": feedback}
    masks = np.nan_to_num(fit(Descent, iterations=12, **cohorts).trace["cohort"][1:]).astype(int)
    assert (0 in masks and len(set(masks)) > 3) if cohorts else set(masks) == {15}
    w, ends, sent = np.zeros(D), defaultdict(lambda: TopTwo(shift, feedback)), 0
    for mask in masks[masks > 0]:
        cohort = [i for i in range(4) if mask >> i & 1]
        replies = [ends["up", i](gradient(i, ends["down", i](w))) for i in cohort]
        w = w - 0.5 * np.average(replies, 0, SHARES[cohort])
        sent += len(cohort)
    options = {"learning_rate": 0.5} if method == "gd" else None
    result = fit(method, options, 12, compress={"up": one, "down": one}, **cohorts)
    np.testing.assert_allclose(result.weights, w, 1e-10)
    assert result.rounds == 2 * np.count_nonzero(masks)
    assert result.trace["bytes_down"][-1] == 17 * sent
    assert result.trace["bytes_up"][-1] == (17 if method == "gd" else 25) * sent
    true = np.linalg.norm(mean([gradient(i, w) for i in range(4)]))
    assert result.trace["gradient_norm"][-1] == pytest.approx(true)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_fine_compressor_and_sends_less(method):
    plain, packed = (fit(method, None, 2, compress=c) for c in (None, {"up": FINE, "down": FINE}))
    np.testing.assert_allclose(packed.weights, plain.weights, 1e-3, 1e-5)
    assert not np.array_equal(packed.weights, plain.weights)
    if packed.rounds == plain.rounds:
        assert packed.trace["bytes"][-1] < plain.trace["bytes"][-1]


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("scaffold", {"batch_fraction": 1, "learning_rate": 0.2}),
        ("scaffold", {"batch_fraction": 1, "learning_rate": 0.2, "participation": 0.5}),
        ("scaffnew", {"learning_rate": 0.3, "p": 0.3}),
        ("fednew", {"rho": 0.2}),
        ("admm", {"penalty": 0.2}),
    ],
)
def test_coarse_differences_leave_no_drift_in_the_workers_state(method, options):
    coarse = {"name": "quantize", "bits": 4, "shift": 1}
    result = fit(method, options, 150, compress={"up": coarse, "down": coarse})
    assert result.trace["gradient_norm"][-1] < 1e-7


def test_parts_that_a_compressor_does_not_suit_arrive_whole():
    scaled = [fit("lbfgs", {"scale_features": True}, 2, compress=c) for c in (None, {"up": FINE})]
    np.testing.assert_allclose(scaled[0].weights, scaled[1].weights, 1e-5)
    low_rank = {"up": {"name": "low-rank", "rank": 2, "shift": 1}}
    assert fit("newton", None, 15, compress=low_rank).trace["gradient_norm"][-1] < 1e-8


@pytest.mark.parametrize("dense_limit", [0, 2048])
def test_gauss_newton_reaches_its_minimum_through_a_compressor(dense_limit):
    def fitted(compress):
        w, x, y = torch.zeros(D, dtype=torch.float64), torch.tensor(X), torch.tensor(Y)
        terms = dingo.Squares(lambda x, y: torch.tanh(x @ w) - y, x, y), dingo.Whole(lambda: w @ w)
        options, stop = {"dense_limit": dense_limit}, {"gradient_norm": 1e-7}
        given = {"method": "gauss-newton", "workers": 3, "compress": compress, "stop": stop}
        return dingo.fit(w, *terms, options=options, **given).weights

    np.testing.assert_allclose(fitted({"up": FINE, "down": FINE}), fitted(None), 0, 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_cohort_is_taken_or_refused_with_the_reason(method):
    if method not in COHORTS:
        with pytest.raises(dingo.InputError, match="cannot take participation, since"):
            fit(method, participation=0.5)
        return
    # Workers with the same rows: any cohort's average is that of all.
    alike = {"x": np.tile(X[:1], (40, 1)), "y": np.ones(40), "iterations": 2}
    whole, half = fit(method, **alike), fit(method, participation=0.5, **alike)
    assert half.trace["bytes"][-1] * 2 == whole.trace["bytes"][-1]
    np.testing.assert_allclose(half.weights, whole.weights, 0.05 if method == "scaffold" else 1e-9)


def test_an_own_compressor_serves_the_link_and_fednl():
    result = fit("diana", {"learning_rate": "theory"}, 1500, compress={"up": Ternary()})
    assert result.trace["gradient_norm"][-1] < 1e-6
    assert np.diff(result.trace["bytes_up"])[-1] == 4 * (8 + 2)
    assert fit("fednl", {"compressor": Ternary()}, 14).trace["gradient_norm"][-1] < 1e-7
    shifted = {"down": {"name": Ternary(), "shift": 0.3}}
    assert fit("gd", compress=shifted).trace["bytes_down"][-1] == 6 * 4 * (8 + 2)


def test_a_part_may_stay_uncompressed():
    class Exact(Descent):
        def worker_step(self, worker, w):
            return dingo.uncompressed(worker.gradient(w)), 0

    np.testing.assert_allclose(fit(Exact, compress={"up": "sign"}).weights, fit(Exact).weights)


class Short(Ternary):
    def decode(self, fields, size, generator):
        return torch.zeros(2)


@pytest.mark.parametrize(
    ("method", "up", "fragment"),
    [
        ("gd", {"name": "top-k", "k": 7}, r"compress.up.k is 7, but there are only 6"),
        ("gd", {"name": "top-k", "k": 1, "fraction": 0.5}, "either k or fraction"),
        ("gd", {"name": "sign", "bits": 3}, "unknown option 'compress.up.bits'"),
        ("gd", "low-rank", "compress.up is low-rank, which takes a matrix"),
        ("gd", Short(), "Short.decode must return 6 numbers"),
        ("ef21", "rand-k", "contracts"),
        ("diana", "top-k", "without bias"),
    ],
)
def test_an_impossible_setting_is_refused_by_name(method, up, fragment):
    with pytest.raises(dingo.InputError, match=fragment):
        fit(method, compress={"up": up})


def test_the_network_has_a_rate_for_each_direction_and_waits_for_the_slowest():
    def seconds(**network):
        given = {"compute_speedup": 1e12, "latency_ms": 0, "up_mbps": 1e-6, "down_mbps": 4e-6}
        result = fit("gd", None, 3, compress={"up": "float16"}, network=given | network)
        return result.trace["network_seconds"][-1]

    assert seconds() == pytest.approx(3 * (16 * D + 64 * D / 4), abs=0.5)
    assert seconds(slowest=5) == pytest.approx(5 * seconds(), abs=3)


def test_a_partition_may_be_ids_or_each_workers_rows():
    names = np.repeat(["a", "b", "c", "d"], [len(part) for part in PARTS])
    order = np.random.default_rng(1).permutation(40)
    options = {"batch_fraction": 1, "learning_rate": 0.5}
    mixed = fit("fedavg", options, x=X[order], y=Y[order], partition=names[order])
    np.testing.assert_allclose(mixed.weights, fit("fedavg", options).weights, 1e-12)

    w = torch.zeros(D, dtype=torch.float64)
    softplus = torch.nn.functional.softplus
    term = dingo.Mean(lambda x, y: softplus(x @ w) - y * (x @ w), torch.tensor(X), torch.tensor(Y))
    given = {"method": "fedavg", "options": options, "l2": 0.05, "stop": {"iterations": 6}}
    np.testing.assert_allclose(dingo.fit(w, term, partition=names, **given).weights, mixed.weights)

    for partition, fragment in [
        ([[0, 1], [1, 2]], "each row once"),
        (names[:30], "each of 40 rows, but has 30"),
        (np.r_[np.nan, np.ones(39)], "missing"),
    ]:
        with pytest.raises(dingo.InputError, match=fragment):
            fit("gd", partition=partition)
