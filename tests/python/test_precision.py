"""Reduced float32 precision is off during a call, however the caller has turned it on."""

import dingo_optim as dingo
import pytest
import torch
from torch import backends


def precisions():
    cuda = [backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn]
    cpu = [backends.mkldnn.matmul, backends.mkldnn.conv, backends.mkldnn.rnn]
    return [operation.fp32_precision for operation in cuda + cpu]


@pytest.mark.parametrize("parent", [backends, backends.cudnn])
def test_tf32_that_an_operation_inherits_is_turned_off_and_put_back(parent, monkeypatch):
    untouched, seen = precisions(), set()

    def loss(output, y):
        seen.update(precisions())
        return (output[:, 0] - y).square().mean()

    with monkeypatch.context() as patch:
        patch.setattr(parent, "fp32_precision", "tf32")
        before = precisions()
        module = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.Tanh())
        dingo.minimize(
            module,
            loss,
            torch.randn(9, 2),
            torch.randn(9),
            stop={"iterations": 1},
            callback=lambda row: seen.clear() if row["iteration"] == 0 else None,
        )
        assert seen == {"ieee"}
        assert "tf32" in before and precisions() == before
    assert precisions() == untouched
