"""`minimize` on two ranks, which talk over the loopback interface alone."""

from pathlib import Path

import numpy as np
import pytest
from harness import run, write_config
from launchers import launch, mpirun, torchrun


@pytest.mark.parametrize("launcher", [torchrun, mpirun])
def test_ranks_pass_the_transports_suite_and_give_the_twins_trace(launcher, tmp_path):
    random = np.random.default_rng(0)
    np.save(tmp_path / "x.npy", random.normal(size=(60, 5)))
    np.save(tmp_path / "y.npy", np.r_[random.integers(0, 3, 40), random.integers(0, 2, 20)])
    config = write_config(
        tmp_path,
        data={"train": "x.npy", "train_labels": "y.npy", "test": "x.npy", "test_labels": "y.npy"},
        model={"name": "mlp", "hidden": 4},
        cluster={"workers": 3, "partition": "contiguous"},
        solver={"iterations": 5},
        methods=["dingo", "subspace-newton", "sync-sgd", "async-sgd"],
    )
    run(config, tmp_path / "twin")
    launch([*launcher(), Path(__file__).with_name("on_ranks.py"), tmp_path])
    assert len(list(tmp_path.glob("done-*"))) == 2


@pytest.mark.parametrize("how", ["well", "badly"])
def test_a_group_on_gpus_is_bound_to_the_modules_and_destroyed_only_together(how, tmp_path):
    script = Path(__file__).with_name("leaving.py")
    launch([*torchrun(), script, tmp_path, how], status=int(how == "badly"))
    assert [path.read_text() for path in tmp_path.glob("bound-*")] == [
        "cpu:gloo,cuda:nccl cuda:5"
    ] * 2
    assert len(list(tmp_path.glob("destroying-*"))) == (2 if how == "well" else 0)
