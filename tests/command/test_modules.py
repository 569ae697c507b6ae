"""PyTorch modules in a config, live and as TorchScript, held against PyTorch itself."""

import re

import numpy as np
import pytest
import torch
import zoo
from harness import ROOT, assert_same_results, call, run, summary, trace, write_config
from torch.nn import functional

RANDOM = np.random.default_rng(0)
NUMBERS, SEQUENCES = RANDOM.normal(size=(24, 4)), RANDOM.normal(size=(24, 5, 4))
WORDS, CLASSES = RANDOM.integers(0, 10, (24, 5)), np.arange(24) % 3


@pytest.fixture(params=["python", "torchscript"])
def config(request, tmp_path):
    def write(name, x=None, y=CLASSES, **model):
        if request.param == "python":
            model |= {"factory": f"{zoo.__file__}:make", "arguments": {"name": name}}
        else:
            model["path"] = str(ROOT / "tests" / "torchscript" / f"{name}.pt")
        changes = {"model": model | {"name": request.param}, "stop": {"iterations": 2}}
        if x is not None:
            np.save(tmp_path / "x.npy", x)
            np.save(tmp_path / "y.npy", y)
            changes["data"] = {
                "train": "x.npy",
                "train_labels": "y.npy",
                "test": "x.npy",
                "test_labels": "y.npy",
            }
        return write_config(tmp_path, solver={"iterations": 5}, cluster={"workers": 2}, **changes)

    return write


@pytest.fixture
def float64():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


def of_probabilities(p, y):
    return (
        -(torch.cat([1 - p, p], 1) if p.size(1) == 1 else p)[torch.arange(len(y)), y].log().mean()
    )


@pytest.mark.parametrize(
    ("name", "x", "y", "loss", "reference"),
    [
        ("attention", SEQUENCES, CLASSES, "cross-entropy", functional.cross_entropy),
        ("embedding", WORDS, CLASSES, "cross-entropy", functional.cross_entropy),
        ("zero-state", SEQUENCES, CLASSES, "cross-entropy", functional.cross_entropy),
        ("two-outputs", NUMBERS, 2 * NUMBERS[:, :2], "mse", functional.mse_loss),
        ("sigmoid", NUMBERS, (NUMBERS[:, 0] > 0) * 1, "binary-cross-entropy", of_probabilities),
        ("softmax", NUMBERS, CLASSES, "cross-entropy", of_probabilities),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_objective_is_pytorchs(name, x, y, loss, reference, config, float64, tmp_path):
    changes = "methods=[subspace-newton]", f"model.l2={1 / 24}", "model.mode=eval"
    printed = run(config(name, x, y, loss=loss), tmp_path / "out", *changes)
    assert (
        printed.count("warning")
        == printed.count("taken as probabilities")
        == (reference is of_probabilities)
    )
    module, (result,) = zoo.make(name).eval(), summary(tmp_path / "out")["runs"]
    w = torch.from_numpy(np.load(tmp_path / "out" / "subspace-newton" / "weights.npy"))
    torch.nn.utils.vector_to_parameters(w, module.parameters())
    output = module(torch.from_numpy(x))
    assert result["objective"] == pytest.approx(
        (reference(output, torch.from_numpy(y)) + w @ w / 48).item(), rel=1e-10
    )
    assert result["objective"] < float(trace(tmp_path / "out" / "subspace-newton")[0]["objective"])
    if name == "sigmoid":
        assert result["test_accuracy"] == np.mean((output[:, 0] > 0.5).numpy() == y) > 0.8


@pytest.mark.parametrize(
    ("name", "x", "cause"),
    [
        ("hardsigmoid", NUMBERS, "no second derivative"),
        ("fixed-batch", NUMBERS, "a batch of 4 rows but not on one of 8"),
    ],
    ids=["hardsigmoid", "fixed-batch"],
)
def test_a_refusal_names_the_cause_before_any_file_is_written(name, x, cause, config, tmp_path):
    assert cause in run(config(name, x), tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()


def test_max_norm_is_refused_or_said_to_be_missing_from_the_saved_module(config, tmp_path):
    file = config("max-norm", WORDS)
    status = 0 if "name: torchscript" in file.read_text() else 2
    assert "max_norm" in run(file, tmp_path / "out", status=status)


def test_lbfgs_needs_no_second_derivative_even_at_its_end(config, tmp_path):
    words = ["methods=[lbfgs]", "dtype=float32", "stop={rounds: 5000, gradient_norm: 0}"]
    run(config("hardsigmoid", NUMBERS), tmp_path / "out", *words)
    assert summary(tmp_path / "out")["runs"][0]["gradient_norm"] < 1e-3


def test_a_wrong_second_derivative_is_warned_of_with_its_cause(config, tmp_path):
    v, g = (torch.rand(3, k, dtype=torch.double, requires_grad=True) for k in (4, 1))
    right = torch.autograd.gradgradcheck(torch._weight_norm, (v, g), raise_exception=False)
    assert ("weight_norm" in run(config("weight-norm", NUMBERS), tmp_path / "out")) == (not right)


def test_padding_passes_the_check_unless_its_row_would_move(config, tmp_path):
    assert "padding_idx" in call("check", config("padding", WORDS))
    assert "padding_idx hides" in run(config("stray-padding", WORDS), tmp_path / "out")


def test_a_pretrained_classifier_keeps_the_numbers_of_its_classes(config, tmp_path):
    y = np.array([3, 8] * 6)
    printed = run(config("pretrained", np.eye(10)[y], y, l2=0), tmp_path / "out")
    first = trace(tmp_path / "out" / "dingo")[0]
    assert float(first["objective"]) == pytest.approx(np.log1p(9 * np.exp(-3)))
    assert float(first["test_accuracy"]) == 1 and "10 outputs" in printed
    run(config("pretrained", np.eye(10)[y], y, labels="sorted"), tmp_path / "sorted")
    assert float(trace(tmp_path / "sorted" / "dingo")[0]["test_accuracy"]) == 0


def test_a_module_with_its_own_loss_equals_the_built_in_model(config, tmp_path):
    file = config("squares", loss="own", targets="numbers")
    run(file, tmp_path / "own", "stop.iterations=1")
    run(file, tmp_path / "built-in", "stop.iterations=1", "model=least-squares")
    assert_same_results(tmp_path / "own", tmp_path / "built-in", 1e-8)


def test_check_fails_a_wrong_model_and_says_why(config):
    printed = call("check", config("hidden-squares", loss="own", targets="numbers"), status=1)
    assert "FAILED" in printed and "'weight'" in printed


def test_check_says_what_is_known_of_the_loss_and_how(tmp_path):
    def facts(**changes):
        lines = call("check", write_config(tmp_path, **changes)).split("\n\n")[1].splitlines()
        return {name: rest for name, *rest in (re.split(r"  +", line) for line in lines)}

    assert facts()["linear"] == ["yes", "declared"]
    network = facts(model={"name": "mlp", "hidden": 2})
    assert network["linear"] == network["a sum of squares"] == ["no", "read from its operations"]
    assert network["a mean over rows"][0] == network["twice differentiable"][0] == "yes"


def test_a_state_dict_in_place_of_torchscript_is_explained(tmp_path):
    torch.save(zoo.make("squares").state_dict(), tmp_path / "m.pt")
    config = write_config(tmp_path, model={"name": "torchscript", "path": "m.pt"})
    assert "'python' takes a module" in run(config, tmp_path / "out", status=2)
