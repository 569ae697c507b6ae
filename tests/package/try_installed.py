"""What a new user does after `pip install`. Run it with that Python, in an empty folder."""

import csv
import math
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

README = Path(__file__).resolve().parents[2] / "README.md"
SHARE = Path(find_spec("dingo_optim").origin).parent / "share" / "dingo"


def dingo(*words):
    command = [Path(sys.executable).with_name("dingo"), *words]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(printed, end="", flush=True)
    return printed


def objectives(out):
    traces = sorted(Path(out).rglob("trace.csv"))
    rows = [row for trace in traces for row in csv.DictReader(trace.read_text().splitlines())]
    return [float(row["objective"]) for row in rows]


script = re.search(r"```python\n(.*?)```", README.read_text(), re.S)[1]
subprocess.run([sys.executable, "-c", script], check=True)
assert Path("figure.png").exists()

small = ["data=synthetic", "device=cpu", "dtype=float64", "stop.iterations=3"]
demo = [SHARE / "configs" / "demo.yaml", *small]
dingo("run", *demo, "--out", "one")
assert Path("one/figure.png").exists()
assert "on cpu, 2 x" in dingo("run", *demo, "--out", "two", "--nproc", "2")
assert len(objectives("one")) > 3
for one, two in zip(objectives("one"), objectives("two"), strict=True):
    assert math.isclose(one, two, rel_tol=1e-9), (one, two)
assert "on cpu, 2 x" in dingo("run", SHARE / "examples/python/config.yaml", *small, "--nproc", "2")
print("The README's script ran, and two ranks gave the trace of one")
