"""The archive, FetchContent and pip, used from outside the checkout."""

import os
import re
import shutil
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
from harness import BUILD, ROOT, call, summary


def build(source, folder, *options):
    call("-S", source, "-B", folder, *options, command="cmake")
    call("--build", folder, "--parallel", 2, command="cmake")


def test_the_archive_runs_draws_and_builds_the_plugin(tmp_path):
    call("--config", BUILD / "CPackConfig.cmake", "-B", tmp_path / "packed", command="cpack")
    with tarfile.open(next((tmp_path / "packed").glob("*.tar.gz"))) as archive:
        archive.extractall(tmp_path / "unpacked", filter="data")
    prefix = next((tmp_path / "unpacked").iterdir())
    dingo = prefix / "bin" / "dingo"
    assert [path.name for path in (prefix / "include").iterdir()] == ["dingo"]
    assert str(BUILD) not in call(dingo, command="ldd")

    demo = prefix / "share" / "dingo" / "configs" / "demo.yaml"
    call("run", demo, "data=synthetic", command=dingo, cwd=tmp_path)
    assert (tmp_path / "results" / "demo" / "figure.png").exists()
    call("report", "results/demo", command=dingo, cwd=tmp_path)
    assert (tmp_path / "results" / "demo" / "report.html").exists()

    plugin = shutil.copytree(prefix / "share" / "dingo" / "examples" / "plugin", tmp_path / "mine")
    build(plugin, plugin / "build", f"-DCMAKE_PREFIX_PATH={prefix}")
    call("run", "config.yaml", "--out", "out", "--no-figure", command=dingo, cwd=plugin)
    reasons = [entry["reason"] for entry in summary(plugin / "out")["runs"]]
    assert reasons == ["gradient_norm", "gradient_norm", "rounds"]


@pytest.mark.slow
def test_the_library_example_builds_through_fetch_content(tmp_path):
    """It builds the last commit, not the working tree."""
    origin = tmp_path / "origin"
    call("clone", "--quiet", ROOT, origin, command="git")
    call("checkout", "-B", "main", command="git", cwd=origin)
    example = ROOT / "examples" / "library"
    torch = re.search(r"^LibTorch_ROOT:\w+=(.*)", (BUILD / "CMakeCache.txt").read_text(), re.M)
    where = [f"-DLibTorch_ROOT={torch[1]}"] if torch else []
    build(example, tmp_path / "build", f"-DDINGO_URL={origin.as_uri()}", *where)
    assert "the gradient norm reached" in call(command=tmp_path / "build" / "fit")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_gives_the_module_and_the_command(source, tmp_path):
    """The wheel is built for this environment's torch, and the last commit for the pinned one.
    Each goes into a new environment, with a torch of its own."""
    wanted = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        call(tmp_path, command=ROOT / "scripts" / "wheel", env=os.environ | path)
        wanted = next(tmp_path.glob("dingo_optim-*+torch2.*-manylinux*.whl"))
        names = zipfile.ZipFile(wanted).namelist()
        assert any(".libs/libyaml-cpp" in name for name in names)
        assert any("licenses/libyaml-cpp" in name for name in names)
        assert not [name for name in names if re.search(r"lib(torch|c10|gomp|nccl|mpi|icu)", name)]
    programs = tmp_path / "venv" / "bin"
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": ""}}
    call("-m", "venv", programs.parent, command=sys.executable)
    call("install", "--no-compile", wanted, "plotly", command=programs / "pip", **outside)
    call(Path(__file__).with_name("try_installed.py"), command=programs / "python", **outside)
    shutil.rmtree(programs.parent)
