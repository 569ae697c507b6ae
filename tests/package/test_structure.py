"""What the headers promise, and which way the includes point."""

import os
import re
from pathlib import Path

import pytest
from harness import BUILD, DINGO, ROOT, call

LAYERS = [
    "solvers",
    "dingo/core",
    "dingo/data",
    "dingo/models",
    "dingo/derivatives",
    "dingo/transport",
    "dingo/placement",
    "dingo/problem",
    "dingo/cluster",
    "dingo/methods",
    "dingo/library",
    "baselines",
]


def included(path):
    return re.findall(r'#include ["<](dingo/.*)[">]', path.read_text())


@pytest.mark.parametrize("layer", LAYERS)
def test_includes_point_one_way(layer):
    allowed = {Path(name).name for name in LAYERS[: LAYERS.index(layer) + 1]}
    sources = [path for path in (ROOT / layer).rglob("*") if path.is_file()]
    assert sources
    for path in sources:
        assert {name.split("/")[1] for name in included(path)} <= allowed, path


def test_every_released_header_is_installed_with_all_that_it_includes(tmp_path):
    call("--install", BUILD, "--prefix", tmp_path, command="cmake")
    include = tmp_path / "include"
    for name in (Path(__file__).parent / "released_headers.txt").read_text().split():
        assert (include / "dingo" / name).exists(), name
    for path in include.rglob("*.h"):
        assert all((include / name).exists() for name in included(path)), path


def test_the_wheels_cuda_libraries_win_over_the_library_path(tmp_path):
    def loaded(**options):
        return dict(re.findall(r"(\S+) => (\S+)", call(DINGO, command="ldd", **options)))

    wheels = {name: Path(path) for name, path in loaded().items() if "/nvidia/" in path}
    if not wheels:
        pytest.skip("needs a CUDA wheel of torch")
    assert {"libnccl", "libcudart", "libnvrtc", "libnvJitLink"} <= {n.split(".")[0] for n in wheels}
    for name, path in wheels.items():
        (tmp_path / name).symlink_to(path)
    found = loaded(env=os.environ | {"LD_LIBRARY_PATH": str(tmp_path)})
    assert [path for path in found.values() if str(tmp_path) in path] == []
