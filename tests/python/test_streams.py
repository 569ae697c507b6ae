"""A DataLoader or a Dataset as the rows."""

import weakref
from dataclasses import dataclass

import dingo_optim as dingo
import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import (
    DataLoader,
    DistributedSampler,
    IterableDataset,
    RandomSampler,
    Subset,
    TensorDataset,
)

pytestmark = pytest.mark.filterwarnings("error")
X = torch.randn(43, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
Y = X.argmax(1)
ROWS = TensorDataset(X, Y)


class Generated(IterableDataset):
    def __init__(self, make):
        self.make = make

    def __iter__(self):
        return iter(self.make())


def network():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(3, 4), nn.Tanh(), nn.Linear(4, 3)).double()


SOURCES = {
    "uneven": lambda: DataLoader(ROWS, batch_size=10),
    "shuffled": lambda: DataLoader(ROWS, batch_size=7, shuffle=True),
    "last of one row": lambda: DataLoader(ROWS, batch_size=21),
    "tensors": lambda: ROWS,
    "dataset": lambda: Subset(ROWS, range(43)),
    "iterable": lambda: Generated(lambda: zip(X, Y, strict=True)),
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("method", ["lbfgs", "newton", "dingo"])
def test_minimize_gives_the_trace_of_the_rows_in_memory(method, source):
    loss = nn.CrossEntropyLoss(torch.tensor([1.0, 2, 5], dtype=torch.float64))
    given = {"method": method, "stop": {"iterations": 2}, "test": (X[:9], Y[:9]), "l2": 0.1}
    given["options"] = {"solver": {"iterations": 4}} if method == "dingo" else None
    held = dingo.minimize(network(), loss, X, Y, workers=1, **given)
    net = network()
    streamed = dingo.minimize(net, loss, SOURCES[source](), **given)
    for column in ("objective", "gradient_norm", "test_accuracy", "rounds"):
        assert streamed.trace[column] == pytest.approx(held.trace[column], rel=1e-6), column


@dataclass
class Batch:
    x: torch.Tensor
    words: list


def test_batches_may_be_any_objects_and_are_not_kept():
    alive, most = weakref.WeakSet(), []

    def collate(items):
        batch = Batch(torch.stack([x for x, _ in items]), ["a" * int(y) for _, y in items])
        alive.add(batch.x)
        most.append(len(alive))
        return batch

    w = torch.zeros(3, dtype=torch.float64)
    term = dingo.Squares(
        lambda batch: batch.x @ w - torch.tensor([len(word) for word in batch.words]),
        DataLoader(ROWS, batch_size=2, collate_fn=collate),
    )
    for method in ("gauss-newton", "newton", "subspace-newton"):
        w.zero_()
        result = dingo.fit(w, term, method=method, stop={"gradient_norm": 1e-9})
        assert w.numpy() == pytest.approx(np.linalg.lstsq(X, Y)[0])
    assert result.standard_errors() == pytest.approx(
        dingo.fit(w, dingo.Squares(lambda x, y: x @ w - y, X, Y)).standard_errors()
    )
    assert max(most) <= 6


def test_a_batchs_mean_is_weighed_by_its_rows_and_mini_batches_are_batches():
    net = network()
    term = dingo.Mean(lambda x, y: nn.functional.cross_entropy(net(x), y), SOURCES["uneven"]())
    result = dingo.fit(net, term, method="sync-sgd", stop={"iterations": 20})
    assert result.objective == pytest.approx(term.function(X, Y).item(), rel=1e-12)
    assert result.objective < result.trace["objective"][0]


ONCE = zip(X, Y, strict=True)


@pytest.mark.parametrize(
    ("source", "given", "fragment"),
    [
        (DataLoader(ROWS, batch_size=10, shuffle=True, drop_last=True), {}, "drop_last=False"),
        (DataLoader(ROWS, 10, sampler=RandomSampler(ROWS, replacement=True)), {}, "samples rows"),
        (Generated(lambda: zip(X + torch.randn_like(X) / 100, Y, strict=True)), {}, "at random"),
        (DataLoader(Generated(lambda: ONCE), 5), {}, "only once"),
        (ROWS, {"loss": nn.CrossEntropyLoss(reduction="sum")}, "as with a sum"),
        (ROWS, {"workers": 2}, "each rank is one worker"),
        (ROWS, {"y": Y}, "takes no y"),
    ],
)
def test_what_cannot_be_streamed_is_refused_with_the_cause(source, given, fragment):
    with pytest.raises(dingo.InputError, match=fragment):
        dingo.minimize(network(), **{"loss": nn.CrossEntropyLoss(), "x": source} | given)


def test_a_sampler_that_pads_gets_a_warning():
    loader = DataLoader(ROWS, 10, sampler=DistributedSampler(ROWS, 2, 1))
    with pytest.warns(UserWarning, match="repeats 1 rows"):
        dingo.minimize(network(), nn.CrossEntropyLoss(), loader, l2=1)
