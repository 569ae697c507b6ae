"""`dingo hosts`, on network namespaces that it makes for itself. Nothing here is timed."""

import os
import re
import shutil
import subprocess

import pytest
from harness import assert_same_results, call, run, summary, write_config


def can_make_hosts():
    if not all(map(shutil.which, ("ip", "unshare", "nsenter"))):
        return False
    probe = subprocess.run(["unshare", "--net", "true"], capture_output=True)
    return probe.returncode == 0 and os.access("/dev/net/tun", os.W_OK)


@pytest.mark.skipif(not can_make_hosts(), reason="needs root and iproute2")
@pytest.mark.parametrize("launcher", ["mpirun", "torchrun"])
def test_hosts_give_the_trace_of_one_process_and_count_what_crosses(launcher, tmp_path):
    data = {"name": "synthetic", "rows": 90, "features": 5000, "classes": 4}
    given = {"data": data, "cluster": {"workers": 3}, "methods": ["lbfgs", "scaffold"]}
    config = write_config(tmp_path, **given, stop={"iterations": 8})
    out = tmp_path / "an; odd $name's"
    links = ["--hosts", 3, "--latency-ms", 1, "--bandwidth-mbps", 1000, "--launcher", launcher]
    printed = call("hosts", config, *links, "--out", out, "--no-figure")
    run(config, tmp_path / "alone")
    assert_same_results(out, tmp_path / "alone", 1e-9)

    runs = summary(out)["runs"]
    assert summary(out)["hardware"]["ranks"] == 3
    for entry in runs:
        assert entry["carried"]["topology"] == "star"
        assert entry["carried"]["messages"] == 2 * entry["rounds"]
        assert 1 < entry["carried"]["bytes"] / (entry["bytes"] * 2 / 3) < 1.001
    frames = sum(entry["carried"][key] for entry in runs for key in ("bytes", "other_bytes"))
    crossed = int(re.search(r"links carried ([\d,]+) bytes", printed)[1].replace(",", ""))
    assert frames < crossed < 1.5 * frames


@pytest.mark.parametrize(
    ("words", "fragment"),
    [
        (["--hosts", 1, "--latency-ms", 1], "--hosts is 1 but must be from 2"),
        (["--hosts", 2, "--latency-ms", "nan"], "--latency-ms is nan"),
        (["--hosts", 2, "--latency-ms", 1, "--bandwidth-mbps", 0], "must be positive"),
    ],
)
def test_impossible_links_are_refused(words, fragment):
    assert fragment in call("hosts", "config.yaml", *words, status=2)
