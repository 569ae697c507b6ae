"""How the benchmark goes from part to part. Nothing here is timed."""

import sys

from harness import DINGO, ROOT, call


def test_a_part_whose_program_fails_does_not_end_the_run(tmp_path):
    printed = call("bench", "product", "nist", "--data", f"mnist={tmp_path}", status=2)
    assert "mnist, nist: " in printed and "nothing to do" in printed
    assert printed.endswith("these parts failed: product on mnist\n")


def test_nor_does_a_part_that_raises(tmp_path, monkeypatch):
    monkeypatch.setenv("DINGO_COMMAND", str(DINGO))
    words = ["libsvm", "nist", "--libsvm", tmp_path / "absent.svm"]
    printed = call(ROOT / "experiments/bench/main.py", *words, command=sys.executable, status=1)
    assert printed.index("absent.svm'") < printed.index("fashion-mnist, nist: ")
    assert printed.endswith("these parts failed: libsvm on fashion-mnist\n")
