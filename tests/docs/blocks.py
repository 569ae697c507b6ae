"""Follows a page of the manual as its reader would, and compares what is printed with the page.

A page's fenced blocks mean this:

- A block after a paragraph that ends in "as `NAME`:" is saved as that file.
- An `sh` block is run by bash.
- `python` blocks with no other step between them are run as one script.
- A `text` block is the output of the step before it. Its lines must be printed one after the other,
  and a line `...` stands for any number of lines.

Python runs as it is written, so its numbers must agree, to 2% or 1e-6. Commands run on small
generated images in the place of the published sets, so their lines must agree only up to the
first number.

This file needs only what the wheel installs.
"""

import gzip
import math
import os
import re
import shlex
import struct
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
BLOCK = re.compile(
    r"(?:as\s`(?P<name>[^`]+)`:\n\n)?^```(?P<kind>\w*)\n(?P<code>.*?)^```$", re.S | re.M
)
NUMBER = re.compile(r"(?<![\w.=])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


@dataclass
class Step:
    kind: str
    code: str
    name: str | None = None
    shown: list[str] = field(default_factory=list)


def steps_of(page):
    steps = []
    for block in BLOCK.finditer(page):
        if block["name"]:
            steps.append(Step("file", block["code"], block["name"]))
        elif block["kind"] == "text":
            steps[-1].shown += ["...", *block["code"].splitlines()]
        elif block["kind"] == "python" and steps and steps[-1].kind == "python":
            steps[-1].code += block["code"]
        else:
            assert block["kind"] in ("python", "sh"), f"nothing would run this:\n{block[0]}"
            steps.append(Step(block["kind"], block["code"]))
    return steps


def agree(shown, printed, with_numbers):
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    if not with_numbers:
        return ours[0] == theirs[0]
    return ours[::2] == theirs[::2] and all(
        math.isclose(float(a), float(b), rel_tol=0.02, abs_tol=1e-6)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def shows(shown, printed, with_numbers):
    if not shown:
        return True
    if shown[0] == "...":
        return any(shows(shown[1:], printed[k:], with_numbers) for k in range(len(printed) + 1))
    return (
        bool(printed)
        and agree(shown[0], printed[0], with_numbers)
        and shows(shown[1:], printed[1:], with_numbers)
    )


def write_images(folder):
    """Noisy images of ten classes, under the names of MNIST's files."""
    random = np.random.default_rng(0)
    patterns = random.uniform(100, 150, (10, 4, 4))
    folder.mkdir()
    for part, rows in (("train", 3200), ("t10k", 200)):
        labels = np.arange(rows) % 10
        images = random.normal(patterns[labels], 40).clip(0, 255)
        for kind, array in (("images-idx3", images), ("labels-idx1", labels)):
            head = struct.pack(f">{1 + array.ndim}i", 0x800 + array.ndim, *array.shape)
            packed = gzip.compress(head + array.astype(np.uint8).tobytes())
            (folder / f"{part}-{kind}-ubyte.gz").write_bytes(packed)


def as_run_here(commands):
    """With no network and no GPU, and without writing into the checkout."""
    scripts = shlex.quote(str(ROOT / "scripts"))
    for written, run in (
        (r"^dingo fetch ([\w-]+)", r"dingo fetch \1 --from images"),
        (r"--nproc gpus", "--nproc 2"),
        (r"^scripts/demo", f"dingo fetch fashion-mnist --from images; {scripts}/demo --out demo"),
        (r"^scripts/test", f"{scripts}/test --help"),  # It is what runs this file.
    ):
        commands = re.sub(written, run, commands, flags=re.M)
    return commands


def follow(steps, folder, programs, environment=os.environ):
    """`programs` is the folder of the `dingo` command."""
    write_images(folder / "images")
    environment = dict(environment) | {
        "PATH": f"{programs}:{environment['PATH']}",
        "DINGO_DATA": str(folder / "data"),
        "CUDA_VISIBLE_DEVICES": "",
    }
    for step in steps:
        if step.name:
            (folder / step.name).write_text(step.code)
            continue
        python = step.kind == "python"
        words = (
            [sys.executable, "-c", step.code] if python else ["bash", "-ec", as_run_here(step.code)]
        )
        done = subprocess.run(
            words,
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        account = "\n".join([step.code, "printed:", done.stdout, "The page shows:", *step.shown])
        assert done.returncode == 0, account
        assert shows(step.shown, done.stdout.splitlines(), python), account
        assert "warning" not in done.stdout.lower(), account
