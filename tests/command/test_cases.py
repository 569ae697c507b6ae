"""Small problems whose traces are known from dense linear algebra."""

import csv

import pytest
import yaml
from harness import ROOT, run, trace

CASES = sorted((ROOT / "tests" / "cases").iterdir())


@pytest.mark.parametrize(
    ("name", "ranks"), [*((c.name, 1) for c in CASES), ("worker-state", 3), ("rivals", 2)]
)
def test_the_trace_is_the_known_one(name, ranks, tmp_path):
    case = ROOT / "tests" / "cases" / name
    methods = yaml.safe_load((case / "config.yaml").read_text())["methods"]
    schedules = [f"methods.{m['label']}.schedule" for m in methods if m["name"] == "dingo"]
    points = [
        {"model.derivatives": path} | dict.fromkeys(schedules, schedule)
        for path in ("auto", "autograd", "tensor")
        for schedule in ("lazy", "paper")[: 2 if schedules else 1]
    ]
    run(case / "config.yaml", tmp_path, f"sweep={points}", "device=cpu", "--nproc", ranks)
    with (case / "expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    folders = list(tmp_path.glob("model.derivatives=*"))
    assert len(folders) == len(points)
    assert {row["label"] for row in expected} == {method["label"] for method in methods}
    for folder in folders:
        for wanted in expected:
            row = trace(folder / wanted["label"])[int(wanted["iteration"])]
            place = f"{folder.name}, {wanted['label']}, {wanted['iteration']}"
            assert row["case"] == wanted["case"], place
            assert bool(row["step_size"]) == bool(wanted["step_size"]), place
            for column in ("objective", "gradient_norm", "step_size"):
                value = float(wanted[column] or 0)
                assert abs(float(row[column] or 0) - value) <= 1e-6 * abs(value) + 1e-12, place
