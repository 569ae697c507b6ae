"""Small problems on which a device must give what the CPU gives by autograd."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dingo_optim as dingo
import numpy as np
import torch
from torch import Tensor, nn

Check = Callable[[str], str]
"""Takes the device, and says how it went. It raises if it fails."""
SHORT = {"iterations": 2, "gradient_norm": 0}
FEW_STEPS = {"solver": {"iterations": 4}}
TAMED: dict[str, Any] = {"dane": {"mu": 10}, "dino": FEW_STEPS}
"""Options without which a method magnifies rounding."""
COMPRESSORS = "top-k", "rand-k", "quantize", "natural", "sign", "low-rank", "float16", "bfloat16"


class Recurrent(nn.Module):
    def __init__(self, kind: Any) -> None:
        super().__init__()
        self.layer = kind(4, 3, batch_first=True)

    def forward(self, x: Tensor) -> Any:
        self.layer.flatten_parameters()
        lengths = [x.size(2)] * len(x)
        packed = nn.utils.rnn.pack_padded_sequence(x[:, 0], lengths, batch_first=True)
        return nn.utils.rnn.pad_packed_sequence(self.layer(packed)[0])[0][-1]


def convolutional(*more: nn.Module) -> nn.Module:
    return nn.Sequential(nn.Conv2d(1, 2, 3), *more, nn.Tanh(), nn.Flatten(), nn.Linear(8, 3))


def attention() -> nn.Module:
    layer = nn.TransformerEncoderLayer(4, 2, 5, dropout=0, activation="gelu", batch_first=True)
    return nn.Sequential(nn.Flatten(1, 2), layer, nn.Flatten(), nn.Linear(16, 3))


MODULES: dict[str, Callable[[], nn.Module]] = {
    "linear": lambda: nn.Linear(16, 3),
    "perceptron": lambda: nn.Sequential(nn.Linear(16, 5), nn.Tanh(), nn.Linear(5, 3)),
    "frozen": lambda: nn.Sequential(nn.Linear(16, 5).requires_grad_(False), nn.Linear(5, 3)),
    "CNN": convolutional,
    "attention": attention,
    "LSTM": partial(Recurrent, nn.LSTM),
    "GRU": partial(Recurrent, nn.GRU),
    "batch norm": lambda: convolutional(nn.BatchNorm2d(2)),
    "dropout": lambda: convolutional(nn.Dropout()),
}


def trained(
    name: str, device: str, dtype: torch.dtype, sparse: bool = False, **options: Any
) -> Any:
    torch.manual_seed(0)
    module = MODULES[name]().to(device, dtype)
    x = torch.randn(61, *((16,) if name in ("linear", "perceptron", "frozen") else (1, 4, 4)))
    x = (x * (x > 1)).to_sparse() if sparse else x
    given: Any = {"workers": 5, "l2": 0.1, "stop": SHORT, "distributed": False} | options
    result = dingo.minimize(module, nn.CrossEntropyLoss(), x, torch.arange(61) % 3, **given)
    return np.concatenate(
        [t.cpu().flatten() for t in module.state_dict().values()]
    ), result.derivatives


def agreement(ours: Any, theirs: Any, tolerance: float) -> str:
    gap = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    if not gap <= tolerance:
        raise ValueError(f"the weights differ by {gap:.2g} of their norm")
    return f"{gap:.1g}"


def same_weights(name: str, device: str, dtype: torch.dtype = torch.float64, **options: Any) -> str:
    # Dropout draws from the device's own generator, so there the run must only repeat.
    theirs = trained(
        name, device if name == "dropout" else "cpu", dtype, derivatives="autograd", **options
    )[0]
    tolerance = 1e-6 if dtype == torch.float64 else 5e-3
    found = [
        trained(name, device, dtype, derivatives=way, **options) for way in ("tensor", "autograd")
    ]
    return ", ".join(f"{path} {agreement(ours, theirs, tolerance)}" for ours, path in found)


def same_fit(device: str) -> str:
    def fitted(place: str) -> Any:
        torch.manual_seed(0)
        x, module = torch.randn(61, 16).double(), MODULES["perceptron"]().to(place, torch.float64)
        terms = (
            dingo.Squares(lambda x: module(x) - x[:, :3], x),
            dingo.Mean(lambda x: module(x).cosh().sum(1), torch.utils.data.DataLoader(x, 16)),  # type: ignore[arg-type]
        )
        return dingo.fit(
            module, *terms, method="gauss-newton", bounds=(-0.5, 0.5), l1=0.01, stop=SHORT
        ).weights

    return agreement(fitted(device), fitted("cpu"), 1e-6)


def command(*words: object, launcher: tuple[str, ...] = ()) -> str:
    line = [*(launcher or [os.environ["DINGO_COMMAND"]]), *map(str, words)]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise RuntimeError(done.stdout[-500:] + done.stderr[-1500:])
    return done.stdout


def same_after_resume(way: str, device: str) -> str:
    """A config begins on the CPU, and goes on twice on the device's ranks."""
    ranks = min(torch.cuda.device_count(), 2) if device == "cuda" else 2
    torchrun = (
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--standalone",
        "--local-addr=127.0.0.1",
    )
    launcher = (
        (*torchrun, f"--nproc-per-node={ranks}", "-m", "dingo_optim") if way == "torchrun" else ()
    )
    methods = ["dingo", "async-sgd", {"name": "scaffold", "participation": 0.5}, "ef21"]
    config = {"dtype": "float64", "data": {"name": "synthetic", "rows": 203, "features": 6}}
    with tempfile.TemporaryDirectory() as folder:
        file, moved, whole = (Path(folder) / name for name in ("config.yaml", "moved", "whole"))
        file.write_text(json.dumps(config | {"model": "softmax", "methods": methods}))
        run = partial(command, "run", file, "--no-figure", "--out")
        run(whole, "device=cpu", "stop.iterations=3")
        run(moved, "device=cpu", "stop.iterations=1")
        for iterations in (2, 3):
            words = "--resume", f"device={device}", f"stop.iterations={iterations}"
            run(moved, *words, *(() if launcher else ("--nproc", ranks)), launcher=launcher)
        files = (sorted(out.glob("*/weights.npy")) for out in (moved, whole))
        ours, theirs = (np.concatenate([*map(np.load, some)]) for some in files)
    return f"{ranks} rank(s), {agreement(ours, theirs, 1e-6)}"


def all_checks() -> Iterator[tuple[str, Check]]:
    for method in sorted(
        json.loads(command("list", "--json"))["methods"].keys() - {"python", "gauss-newton"}
    ):
        for dtype in (torch.float64, torch.float32):
            chosen: dict[str, Any] = {
                "method": method,
                "options": TAMED.get(method),
                "dtype": dtype,
            }
            yield f"{method}, {dtype}", partial(same_weights, "linear", **chosen)
    for name in MODULES:
        mode = "train" if name in ("batch norm", "dropout") else "eval"
        for method, options in (("fedavg", {}), ("lbfgs", {}), ("subspace-newton", FEW_STEPS)):
            yield (
                f"{name}, {method}",
                partial(same_weights, name, method=method, options=options, mode=mode),
            )
    for method in ("dingo", "inexact-dane", "scaffold", "lbfgs"):
        rows: dict[str, Any] = {"sparse": True, "weights": np.arange(61) % 4}
        yield f"sparse rows, {method}", partial(same_weights, "linear", method=method, **rows)
    for name in COMPRESSORS:
        link = dict.fromkeys(("up", "down"), {"name": name, "shift": 0.1})
        yield f"compressor {name}", partial(same_weights, "linear", method="gd", compress=link)
    yield "terms, a DataLoader and bounds", same_fit
    for way in ("--nproc", "torchrun"):
        yield f"a resume under {way}", partial(same_after_resume, way)
