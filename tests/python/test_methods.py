"""Methods of one's own, in Python and as the C++ example."""

import sys

import dingo_optim as dingo
import numpy as np
import own_methods
import pytest
import torch
from harness import (
    BUILD,
    ROOT,
    assert_same_results,
    run,
    start,
    summary,
    trace,
    wait_for_rows,
    write_config,
)

sys.path.insert(0, str(ROOT / "examples" / "python"))
from top_k import TopK  # noqa: E402

X = torch.randn(12, 9, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
Y = X[:, 0] - X[:, 4] ** 2


def fit(method, iterations=8, **options):
    module = torch.nn.Linear(9, 1, bias=False, dtype=torch.float64)
    torch.nn.init.zeros_(module.weight)
    given = {"workers": 6, "partition": "contiguous", "l2": 0.1, "stop": {"iterations": iterations}}
    return dingo.minimize(module, torch.nn.MSELoss(), X, Y[:, None], method, **given | options)


def test_an_own_column_takes_the_place_of_a_directions_bytes():
    class Counting(TopK):
        trace_columns = ("bytes_up",)

        def driver_step(self, cluster, state):
            super().driver_step(cluster, state)
            return dingo.Step(columns={"bytes_up": 0.5})

    own, usual = fit(Counting(), 2).trace, fit(TopK(), 2).trace
    assert list(own["bytes_up"][1:]) == [0.5, 0.5]
    assert list(usual["bytes_up"]) == [0, 6 * 2 * 12, 2 * 6 * 2 * 12]
    assert list(own["bytes_down"]) == list(usual["bytes_down"]) == [0, 6 * 72, 2 * 6 * 72]


def direct_top_k(factor, rate, k):
    """On shards of 2 rows, where a worker's small basis would change with every call."""
    w, errors = np.zeros(9), np.zeros((6, 9))
    for _ in range(8):
        sent = np.zeros((6, 9))
        for i, (x, y) in enumerate(zip(X.view(6, 2, 9).numpy(), Y.view(6, 2).numpy(), strict=True)):
            errors[i] += factor * x.T @ (x @ w - y) / 2 + 0.1 * w
            largest = np.argsort(-abs(errors[i]))[:k]
            sent[i, largest] = errors[i, largest]
        errors -= sent
        w -= rate * sent.mean(0)
    return w


@pytest.mark.parametrize("derivatives", ["auto", "autograd"])
def test_top_k_through_minimize_is_the_direct_calculation(derivatives):
    result = fit(TopK, options={"k": 3, "learning_rate": 0.05}, derivatives=derivatives)
    assert result.weights == pytest.approx(direct_top_k(2, 0.05, 3), rel=1e-12)
    assert result.trace["bytes"][-1] == 8 * 6 * (9 * 8 + 3 * (8 + 4))
    assert (result.method, result.rounds) == ("TopK", 16)
    assert 3 <= result.trace["entries"][1] <= 9


def test_both_top_k_examples_agree_with_it_on_every_path_and_on_ranks(tmp_path):
    np.savez(tmp_path / "t.npz", X=X.numpy(), y=Y.numpy())
    factory = f"{ROOT}/examples/python/top_k.py:TopK"
    config = write_config(
        tmp_path,
        plugins=[str(BUILD / "lib" / "libexample_plugin.so")],
        data={"train": "t.npz"},
        model={"name": "least-squares", "l2": 0.1},
        cluster={"workers": 6, "partition": "contiguous"},
        stop={"iterations": 8},
        methods=["top-k", {"name": "python", "factory": factory}],
        sweep={"model.derivatives": ["auto", "tensor", "autograd"]},
    )
    run(config, tmp_path / "out", "--nproc", 2)
    results = dingo.load(tmp_path / "out")
    assert len(results) == 6
    for result in results:
        assert result.weights == pytest.approx(direct_top_k(1, 0.1, 2), rel=1e-12)
        assert result.trace["bytes"][-1] == 8 * 6 * (9 * 8 + 2 * (8 + 4))
        assert result.trace["entries"][1:].tolist() == results[0].trace["entries"][1:].tolist()


def test_a_python_method_resumes_after_a_kill_and_on_other_ranks(tmp_path):
    method = {"name": "python", "factory": f"{own_methods.__file__}:Everything"}
    config = write_config(tmp_path, methods=[method], checkpoint_seconds=0)
    killed, whole = tmp_path / "killed", tmp_path / "whole"
    with start(config, killed, "stop.iterations=100000") as process:
        wait_for_rows(process, killed / "python", 4)
        process.kill()
    rows = len(trace(killed / "python"))
    run(config, whole, f"stop.iterations={rows + 3}")
    run(config, killed, "--resume", f"stop.iterations={rows + 3}")
    assert_same_results(killed, whole)
    run(config, whole, "--resume", f"stop.iterations={rows + 9}")
    run(config, killed, "--resume", f"stop.iterations={rows + 9}", "--nproc", 3)
    assert_same_results(killed, whole, 1e-9, ignore={"objective_seen"})
    before, after = trace(whole / "python")[-2:]
    assert float(after["objective_seen"]) == pytest.approx(float(before["objective"]), rel=1e-12)


def test_arguments_are_tuned_and_an_own_ending_is_stored(tmp_path):
    method = {"name": "python", "factory": f"{own_methods.__file__}:Everything"}
    config = write_config(tmp_path, methods=[method | {"tune": {"arguments.last": [1, 2]}}])
    for words in ([], ["--resume"]):
        run(config, tmp_path / "out", *words)
        ended = [
            (r["reason"], r["iterations"], r["failed"]) for r in summary(tmp_path / "out")["runs"]
        ]
        assert ended == [("enough", 1, False), ("enough", 2, False)]


def method_of(driver, worker=None, shapes=None):
    members = {"driver_step": driver, "worker_state": lambda self, d: shapes or {}}
    return type("Mine", (dingo.Method,), members | ({"worker_step": worker} if worker else {}))


def asks(self, cluster, state):
    cluster.exchange(state.w)


@pytest.mark.parametrize(
    ("method", "fragment"),
    [
        (dingo.Method, "needs a driver_step"),
        (dict, "subclass of dingo_optim.Method"),
        (method_of(asks), "no function 'worker_step'"),
        (method_of(lambda self, cluster, state: state.w), "return None or a Step"),
        (method_of(lambda self, cluster, state: setattr(state, "w", state.w[1:])), r"shape \(9,\)"),
        (method_of(lambda self, cluster, state: state.update(a=[state.w])), "stack a list"),
        (method_of(asks, lambda self, worker, w: setattr(self, "e", w)), "use worker.state"),
        (method_of(asks, lambda self, worker, w: worker.state.update(e=w)), "declares"),
        (
            method_of(asks, lambda self, worker, w: worker.state.update(e=w), {"e": 2}),
            "keep the shape",
        ),
        (method_of(asks, lambda self, worker, w: "text"), "not str"),
        (method_of(asks, lambda self, worker, w: w, {"e": (10**6, 10**6)}), "48 TB in all"),
    ],
)
def test_a_mistake_in_a_method_is_named(method, fragment):
    with pytest.raises(dingo.InputError, match=fragment):
        fit(method)


def test_nothing_reaches_a_worker_but_through_the_ledger():
    kept = []

    def driver(self, cluster, state):
        self.secret = state.w
        cluster.exchange()

    def worker(self, worker):
        assert not hasattr(self, "secret")
        kept.append(worker)

    with pytest.warns(UserWarning, match="changes self.secret"):
        fit(method_of(driver, worker), 1)
    with pytest.raises(dingo.InputError, match="outside its own step"):
        kept[0].value(X[0])
    with pytest.raises(ZeroDivisionError):
        fit(method_of(asks, lambda self, worker, w: 1 / 0))


@pytest.mark.parametrize(
    ("value", "change"),
    [
        ({}, lambda held, w: held.update({0: w})),
        ([[0]], lambda held, w: held[0].append(1)),
        (torch.zeros(9), lambda held, w: held.add_(1)),
        (np.zeros(2), lambda held, w: held.fill(1)),
        (np.random.default_rng(0), lambda held, w: held.random()),
    ],
)
def test_a_worker_that_changes_an_attribute_in_place_is_refused(value, change):
    method = method_of(asks, lambda self, worker, w: [change(self.held, w)][1:])()
    method.held = value
    with pytest.raises(dingo.InputError, match="changes self.held"):
        fit(method)


@pytest.mark.parametrize("derivatives", ["auto", "autograd"])
def test_steps_in_inference_mode_get_true_derivatives_and_an_ending_keeps_its_step(derivatives):
    class OneShot(dingo.Method):
        def worker_state(self, d):
            self.d = d
            return {}

        @torch.inference_mode()
        def driver_step(self, cluster, state):
            spectrum, hessian = cluster.exchange(state.w)
            g = torch.fft.irfft(spectrum, self.d)
            assert g == pytest.approx(cluster.evaluate(state.w)[1])
            state.w -= torch.linalg.solve(hessian, g)
            return dingo.Step(ending="solved")

        @torch.inference_mode()
        def worker_step(self, worker, w):
            return torch.fft.rfft(worker.gradient(w + 0), self.d), worker.hessian(w + 0)

    result = fit(OneShot, derivatives=derivatives, stop={"gradient_norm": 0})
    assert (result.reason, result.rounds) == ("solved", 4)
    assert result.gradient_norm < 1e-12


def test_a_methods_own_error_is_not_blamed_on_a_missing_second_derivative():
    module = torch.nn.Sequential(torch.nn.Linear(9, 1), torch.nn.Hardsigmoid()).double()
    method = method_of(asks, lambda self, worker, w: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        dingo.minimize(module, torch.nn.MSELoss(), X, Y[:, None], method)
