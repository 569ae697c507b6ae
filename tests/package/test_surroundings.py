"""How a build finds torch and the other libraries, and what an installed command loads."""

import os
import re
import sys

import pytest
from harness import BUILD, ROOT, call

CHOOSER = str(ROOT / "python" / "torch_for_build.py")
PLAIN = {name: value for name, value in os.environ.items() if name not in ("LIBTORCH", "UV")}


def environment(folder):
    """Makes one, and returns its Python and its folder of packages."""
    call("-m", "venv", "--without-pip", folder, command=sys.executable)
    return folder / "bin" / "python", next(folder.glob("lib/*/site-packages"))


def stand_in_torch(packages):
    torch = packages / "torch"
    torch.mkdir(parents=True)
    (torch / "__init__.py").touch()
    (torch / "version.py").write_text("__version__ = '2.9.1+cu128'")
    return torch


def ask_chooser(python, question, status=0, **variables):
    code = f"import runpy; globals().update(runpy.run_path({CHOOSER!r})); print({question})"
    return call("-I", "-c", code, command=python, status=status, env=PLAIN | variables).strip()


def cached(name):
    found = re.search(rf"^{name}:\w+=(.*)", (BUILD / "CMakeCache.txt").read_text(), re.M)
    return found[1] if found else ""


def configure(folder, *options, status=0, **variables):
    words = ["-S", ROOT, "-B", folder / "build", "-DDINGO_BUILD_TESTS=OFF"]
    words += [f"-DLibTorch_ROOT={cached('LibTorch_ROOT')}"]
    printed = call(*words, *options, command="cmake", status=status, env=os.environ | variables)
    return " ".join(printed.split())


def test_an_isolated_build_finds_a_torch_that_a_pth_file_links(tmp_path):
    python, packages = environment(tmp_path / "venv")
    torch = stand_in_torch(tmp_path / "elsewhere")
    (packages / "mine.pth").write_text(f"# linked\nimport os\n{torch.parent}\n")
    # pip's isolation takes the environment's folders off sys.path.
    hide = f"import runpy, sys; sys.path[:] = [p for p in sys.path if {str(tmp_path)!r} not in p]"
    code = f"{hide}; runpy.run_path({CHOOSER!r}, run_name='__main__')"
    assert call("-I", "-c", code, command=python, env=PLAIN).strip() == str(torch)


def test_a_build_by_uv_finds_the_users_torch_or_says_how(tmp_path):
    python, _ = environment(tmp_path / "build")
    users_python, packages = environment(tmp_path / "user")
    torch = str(stand_in_torch(packages))
    alone = {"UV": "uv", "PATH": str(python.parent)}
    activated = alone | {"PATH": f"{python.parent}:{users_python.parent}"}
    assert ask_chooser(python, "torch_folder()", **activated) == torch
    assert ask_chooser(python, "torch_folder()", **alone, LIBTORCH=torch) == torch
    needs = "get_requires_for_dynamic_metadata({})"
    assert "set LIBTORCH" in ask_chooser(python, needs, status=1, **alone)
    assert "torch==2." in ask_chooser(python, needs, PATH=activated["PATH"])


def test_a_wheels_version_shows_its_torch_if_asked(tmp_path):
    python, packages = environment(tmp_path)
    stand_in_torch(packages)
    question = "*dynamic_metadata({'others': []}, {'version': '1.0'}).values()"
    assert ask_chooser(python, question) == "1.0 ['torch==2.9.1']"
    labelled = ask_chooser(python, question, DINGO_VERSION_SHOWS_TORCH="1")
    assert labelled == "1.0+torch2.9.1.cu128 ['torch==2.9.1']"


def test_a_libtorch_with_the_old_abi_is_refused(tmp_path):
    torch = tmp_path / "torch"
    header = torch / "include/torch/csrc/api/include/torch/version.h"
    header.parent.mkdir(parents=True)
    header.write_text('#define TORCH_VERSION "2.5.1"')
    (torch / "lib").mkdir()
    (torch / "lib" / "libtorch_cpu.so").touch()
    (torch / "lib" / "libc10.so").write_bytes(b"\0_ZNK3c106Device3strEv\0")
    assert "has the pre-C++11 ABI" in configure(tmp_path, f"-DLibTorch_ROOT={torch}", status=1)


def test_a_missing_library_is_named_and_then_found_in_a_conda_environment(tmp_path):
    found = cached("cxxopts_DIR")
    hidden = f"-DCMAKE_IGNORE_PATH={found};{found.removeprefix('/usr')}"
    printed = configure(tmp_path, hidden, status=1)
    assert "apt-get install libcxxopts-dev Without root" in printed
    assert "CMAKE_PREFIX_PATH" in printed
    config = tmp_path / "conda" / "share" / "cxxopts" / "cxxoptsConfig.cmake"
    config.parent.mkdir(parents=True)
    config.write_text("add_library(cxxopts::cxxopts INTERFACE IMPORTED)")
    configure(tmp_path, hidden, CONDA_PREFIX=str(tmp_path / "conda"))


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="MKL is for x86-64")
@pytest.mark.parametrize("start", ["dingo", "-m dingo_optim", "script.py"])
def test_mkl_gets_our_dispatch_in_the_command_and_not_in_a_script(start, tmp_path):
    # pip's `dingo` is such a file.
    for name in ("dingo", "script.py"):
        (tmp_path / name).write_text("from dingo_optim.__main__ import main; main()")
    traced = os.environ | {"LD_DEBUG": "bindings", "LD_BIND_NOW": "1"}
    printed = call(*start.split(), "--version", command=sys.executable, cwd=tmp_path, env=traced)
    givers = re.findall(r"libtorch_cpu.so \[0\] to \S*/(\S+) .*`mkl_serv_cpu_detect'", printed)
    assert set(givers) == {
        "libtorch_cpu.so" if start == "script.py" else "libdingo_mkl_dispatch.so"
    }
