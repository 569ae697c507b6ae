"""The example of federated LoRA. It downloads a model, so it runs only where its packages are."""

import runpy

import pytest
import torch
from harness import ROOT


@pytest.mark.slow
def test_its_loss_falls_as_in_a_plain_loop():
    pytest.importorskip("peft")
    example = runpy.run_path(ROOT / "examples" / "python" / "federated_lora.py")
    ours = example["train"](example["adapted_model"](), 4).trace["objective"]

    model, (inputs, tokens, owners) = example["adapted_model"](), example["padded_texts"]()
    shards = [torch.tensor(owners).eq(worker).nonzero()[:, 0] for worker in set(owners)]
    own, options = [p for p in model.parameters() if p.requires_grad], example["OPTIONS"]

    def loss(rows):
        return example["token_loss"](model(**{k: x[rows] for k, x in inputs.items()}), tokens[rows])

    theirs = []
    for _ in range(4):
        start, ends = torch.nn.utils.parameters_to_vector(own).detach(), []
        for shard in shards:
            torch.nn.utils.vector_to_parameters(start.clone(), own)
            optimiser = torch.optim.SGD(own, options["learning_rate"])
            model.train()
            for _ in range(options["steps"]):
                optimiser.zero_grad()
                loss(shard[torch.randperm(len(shard))[: options["batch_size"]]]).backward()
                optimiser.step()
            ends.append(torch.nn.utils.parameters_to_vector(own).detach())
        torch.nn.utils.vector_to_parameters(torch.stack(ends).mean(0), own)
        model.eval()
        theirs.append(sum(loss(shard).item() for shard in shards) / len(shards))
    assert ours[-1] < 0.7 * ours[0] and ours[1:] == pytest.approx(theirs, rel=0.08)
