"""What a new user does after `pip install`. Run it with that Python, in an empty folder."""

import csv
import math
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "docs"))
from blocks import ROOT, TUTORIALS, follow, steps_of

PROGRAMS = Path(sys.executable).parent
SHARE = Path(find_spec("dingo_optim").origin).parent / "share" / "dingo"


def dingo(*words):
    command = [PROGRAMS / "dingo", *words]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(printed, end="", flush=True)
    return printed


def objectives(out):
    traces = sorted(Path(out).rglob("trace.csv"))
    lines = [line for trace in traces for line in csv.DictReader(trace.read_text().splitlines())]
    return [float(line["objective"]) for line in lines]


for page in [ROOT / "README.md", *TUTORIALS]:
    (folder := Path(page.stem).absolute()).mkdir()
    # The scripts are for a checkout.
    steps = [step for step in steps_of(page.read_text()) if not step.code.startswith("scripts/")]
    follow(steps, folder, PROGRAMS)
    print(f"{page.name} printed what it shows", flush=True)

small = ["data=synthetic", "device=cpu", "dtype=float64", "stop.iterations=3"]
demo = [SHARE / "configs" / "demo.yaml", *small]
dingo("run", *demo, "--out", "one")
assert Path("one/figure.png").exists()
assert "on cpu, 2 x" in dingo("run", *demo, "--out", "two", "--nproc", "2")
assert len(objectives("one")) > 3
for one, two in zip(objectives("one"), objectives("two"), strict=True):
    assert math.isclose(one, two, rel_tol=1e-9), (one, two)
assert "on cpu, 2 x" in dingo("run", SHARE / "examples/python/config.yaml", *small, "--nproc", "2")
print("Two ranks gave the trace of one")
