"""The archive, FetchContent and pip, used from outside the checkout."""

import os
import re
import shutil
import sys
import tarfile

import pytest
from harness import BUILD, ROOT, call, summary


def build(source, folder, *options):
    call("-S", source, "-B", folder, *options, command="cmake")
    call("--build", folder, "--parallel", 2, command="cmake")


def test_an_isolated_build_finds_a_torch_that_a_pth_file_links(tmp_path):
    call("-m", "venv", "--without-pip", tmp_path / "venv", command=sys.executable)
    torch = tmp_path / "elsewhere" / "torch"
    torch.mkdir(parents=True)
    (torch / "__init__.py").touch()
    packages = next((tmp_path / "venv").glob("lib/*/site-packages"))
    (packages / "mine.pth").write_text(f"# linked\nimport os\n{torch.parent}\n")
    # pip's isolation takes the environment's folders off sys.path.
    hide = f"import runpy, sys; sys.path[:] = [p for p in sys.path if {str(tmp_path)!r} not in p]"
    script = str(ROOT / "python" / "torch_for_build.py")
    code = f"{hide}; runpy.run_path({script!r}, run_name='__main__')"
    assert call("-I", "-c", code, command=tmp_path / "venv/bin/python").strip() == str(torch)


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
    """The wheel is built for this environment's torch and without MPI, and the last commit for the
    pinned one. Each goes into a new environment, with a torch of its own."""
    wanted = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        without_mpi = "--config-settings=cmake.define.CMAKE_DISABLE_FIND_PACKAGE_MPI=ON"
        call(
            "-m",
            "pip",
            "wheel",
            "--no-deps",
            without_mpi,
            "-w",
            tmp_path,
            ROOT,
            command=sys.executable,
        )
        wanted = next(tmp_path.glob("*.whl"))
    programs = tmp_path / "venv" / "bin"
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": ""}}
    call("-m", "venv", programs.parent, command=sys.executable)
    call("install", "--no-compile", wanted, command=programs / "pip", **outside)

    script = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    call("-c", script, command=programs / "python", **outside)
    assert (tmp_path / "figure.png").exists()
    share = next(programs.parent.glob("lib/*/site-packages/dingo_optim/share/dingo"))
    call("run", share / "configs" / "demo.yaml", command=programs / "dingo", **outside)
    assert (tmp_path / "results" / "demo" / "figure.png").exists()
    words = [
        "run",
        share / "examples/python/config.yaml",
        "data=synthetic",
        "device=cpu",
        "--nproc",
        2,
    ]
    printed = call(*words, command=programs / "dingo", status=2 * (source == "wheel"), **outside)
    assert ("without MPI" if source == "wheel" else "on cpu, 2 x") in printed
    shutil.rmtree(programs.parent)
