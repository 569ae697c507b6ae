"""GPUs against the CPU. Each test also runs on the CPU alone, which tests the test."""

import numpy as np
import pytest
import torch
import zoo
from harness import BUILD, FLOAT32, assert_same_results, every_method, run, summary, write_config

GPUS = torch.cuda.device_count()


def on_gpus(ranks):
    enough = pytest.mark.skipif(ranks > GPUS, reason=f"needs {ranks} GPU(s)")
    return pytest.param(["--nproc", ranks, "device=cuda"], marks=[pytest.mark.gpu, enough])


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


def test_a_run_resumes_bit_for_bit_and_on_another_device(there, tmp_path):
    config, tensor = every_method(tmp_path), "sweep={model.derivatives: [tensor]}"
    run(config, tmp_path / "whole", tensor, *there)
    for name, place, tolerance in [("same", there, 0), ("other", ["device=cpu"], 1e-8)]:
        run(config, tmp_path / name, tensor, *place, "stop.iterations=1")
        run(config, tmp_path / name, tensor, *there, "--resume")
        assert_same_results(tmp_path / name, tmp_path / "whole", tolerance)
