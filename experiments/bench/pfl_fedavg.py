"""FedAvg by Apple's simulator pfl, an optional peer."""

import time
from typing import Any

import numpy as np
import torch
from pfl.aggregate.simulate import SimulatedBackend
from pfl.algorithm import FederatedAveraging, NNAlgorithmParams
from pfl.data.dataset import Dataset
from pfl.data.federated_dataset import FederatedDataset
from pfl.data.sampling import get_user_sampler
from pfl.hyperparam import NNTrainHyperParams
from pfl.model.pytorch import PyTorchModel
from torch import Tensor


def pfl_rounds(
    module: Any, x: Tensor, y: Tensor, steps: int, size: int, rate: float, rounds: int
) -> list[float]:
    """The seconds of each round but the first. Its batches are not shuffled, which is cheaper."""
    module.loss = lambda rows, labels: torch.nn.functional.cross_entropy(module(rows), labels)
    module.metrics = lambda *_, **__: {}
    server, ends = torch.optim.SGD(module.parameters(), 1.0), []
    server.register_step_post_hook(lambda *_: ends.append(time.perf_counter()))
    sampler = get_user_sampler("minimize_reuse", list(range(len(x))))
    users = FederatedDataset(lambda i: Dataset([x[i], y[i]]), sampler)
    FederatedAveraging().run(
        NNAlgorithmParams(rounds + 1, 10**9, train_cohort_size=len(x), val_cohort_size=0),
        SimulatedBackend(users, None),
        PyTorchModel(module, torch.optim.SGD, server),
        NNTrainHyperParams(
            local_num_epochs=None,
            local_learning_rate=rate,
            local_batch_size=size,
            local_num_steps=steps,
        ),
        send_metrics_to_platform=False,
    )
    return [float(seconds) for seconds in np.diff(ends)]
