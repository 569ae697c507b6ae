"""GPUs against the CPU. Each test also runs on the CPU alone, which tests the test."""

import device_calls
import numpy as np
import pytest
import torch
import zoo
from harness import BUILD, FLOAT32, assert_same_results, every_method, run, summary, write_config
from launchers import launch, torchrun
from sklearn.datasets import dump_svmlight_file

GPUS = torch.cuda.device_count()


def needing(gpus, value):
    enough = pytest.mark.skipif(gpus > GPUS, reason=f"needs {gpus} GPU(s)")
    return pytest.param(value, marks=[pytest.mark.gpu, enough])


def on_gpus(ranks):
    return needing(ranks, ["--nproc", ranks, "device=cuda"])


@pytest.fixture(params=[["device=cpu"], on_gpus(1), on_gpus(2)], ids=["cpu", "1-gpu", "2-gpus"])
def there(request):
    return request.param


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-8), ("float32", FLOAT32)])
def test_every_method_gives_the_cpus_trace(dtype, tolerance, there, tmp_path):
    config, words = every_method(tmp_path), [f"dtype={dtype}", "stop.iterations=2", "sweep=null"]
    run(config, tmp_path / "cpu", *words)
    for path in ("tensor", "autograd"):
        run(config, tmp_path / path, *words, f"model.derivatives={path}", *there)
        assert f"device={summary(tmp_path / path)['hardware']['device']}".startswith(there[-1])
        assert_same_results(tmp_path / path, tmp_path / "cpu", tolerance)


def test_small_shards_of_byte_images_give_the_cpus_trace(there, tmp_path):
    pixels = torch.randint(256, (90, 1, 8, 8), generator=torch.Generator().manual_seed(0))
    np.save(tmp_path / "x.npy", pixels.to(torch.uint8))
    np.save(tmp_path / "y.npy", torch.arange(90) % 3)
    config = write_config(
        tmp_path,
        data={"train": "x.npy", "train_labels": "y.npy", "scale": 1 / 255},
        model={"name": "softmax", "l2": 0.1, "memory_budget_mb": 0.02},
        cluster={"workers": 20},
        methods=["dingo", "inexact-dane"],
    )
    run(config, tmp_path / "cpu")
    run(config, tmp_path / "there", "model.derivatives=tensor", *there)
    assert_same_results(tmp_path / "there", tmp_path / "cpu", 1e-7)


def test_an_own_model_gives_the_cpus_trace(there, tmp_path):
    plugins = [str(BUILD / "lib" / "libexample_plugin.so")]
    config = write_config(tmp_path, plugins=plugins, model="huber", methods=["dino", "heavy-ball"])
    run(config, tmp_path / "cpu")
    run(config, tmp_path / "there", *there)
    assert_same_results(tmp_path / "there", tmp_path / "cpu", 1e-8)


def test_a_python_module_gives_the_cpus_trace(there, tmp_path):
    config = write_config(
        tmp_path,
        model={"name": "python", "factory": f"{zoo.__file__}:twin"},
        solver={"iterations": 5},
    )
    run(config, tmp_path / "cpu")
    run(config, tmp_path / "there", *there)
    assert_same_results(tmp_path / "there", tmp_path / "cpu", 1e-8)


def test_a_run_resumes_on_its_own_and_on_another_device(there, tmp_path):
    config, tensor = every_method(tmp_path), "sweep={model.derivatives: [tensor]}"
    run(config, tmp_path / "whole", tensor, *there)
    rounding = 0 if there == ["device=cpu"] else 1e-8  # Some CUDA kernels add in no fixed order.
    for name, place, tolerance in [("same", there, rounding), ("other", ["device=cpu"], 1e-8)]:
        run(config, tmp_path / name, tensor, *place, "stop.iterations=1")
        run(config, tmp_path / name, tensor, *there, "--resume")
        assert_same_results(tmp_path / name, tmp_path / "whole", tolerance)


def test_sparse_rows_give_the_cpus_trace(there, tmp_path):
    random = np.random.default_rng(0)
    x = random.normal(size=(90, 200)) * (random.random((90, 200)) < 0.05)
    dump_svmlight_file(x, np.arange(90) % 3, str(tmp_path / "t.svm"))
    config = write_config(
        tmp_path,
        data={"train": "t.svm", "sparse": True},
        solver={"iterations": 5},
        methods=["dingo", "disco", "inexact-dane", "sync-sgd", "scaffold", "lbfgs", "newton"],
    )
    assert "sparse features" in run(config, tmp_path / "cpu")
    for path in ("tensor", "autograd"):
        run(config, tmp_path / path, f"model.derivatives={path}", *there)
        assert_same_results(tmp_path / path, tmp_path / "cpu", 1e-7)


@pytest.mark.parametrize("call", device_calls.CALLS)
@pytest.mark.parametrize("device", ["cpu", needing(1, "cuda")])
def test_a_python_call_gives_the_cpus_weights(call, device):
    device_calls.assert_gives_the_cpus_weights(call, device)


@pytest.mark.parametrize("device", ["cpu", needing(2, "cuda")])
def test_python_calls_under_torchrun_give_the_cpus_weights(device):
    printed = launch([*torchrun(), device_calls.__file__, device])
    assert printed.count("backends") == 2 and ("cuda:nccl" in printed) == (device == "cuda")


@pytest.mark.parametrize("device", ["cpu", needing(2, "cuda")])
def test_a_config_under_torchrun_gives_the_cpus_trace(device, tmp_path):
    config, out = write_config(tmp_path, methods=["dingo", "async-sgd"]), tmp_path / "out"
    run(config, tmp_path / "cpu")
    words = ["run", config, f"device={device}", "--out", out, "--no-figure"]
    launch([*torchrun(), "-m", "dingo_optim", *words])
    assert summary(out)["hardware"]["device"].startswith(device)
    assert_same_results(out, tmp_path / "cpu", 1e-8)
