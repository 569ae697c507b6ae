"""What the headers promise, and which way the includes and the imports point."""

import ast
import os
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from harness import BUILD, DINGO, ROOT, call

LAYERS = [
    "solvers",
    "dingo/core",
    "dingo/data",
    "dingo/libtorch",
    "dingo/models",
    "dingo/derivatives",
    "dingo/transport",
    "dingo/placement",
    "dingo/inspect",
    "dingo/problem",
    "dingo/compression",
    "dingo/cluster",
    "dingo/run",
    "dingo/methods/parts",
    "dingo/methods",
    "baselines",
    "dingo/library",
    "experiments",
    "python",
]
INTERNALS = (
    r"torch/csrc|ATen/(functorch|detail|record_function|core/dispatch)|(at::detail|\w+::impl)::"
)


def included(path):
    return re.findall(r'#include ["<]((?:dingo|experiments|python)/.*)[">]', path.read_text())


def layer_of(name):
    name = re.sub(r"^dingo/(solvers|baselines)/", r"\1/", name)
    return next(k for k, layer in enumerate(LAYERS) if name.startswith(layer + "/"))


def sources(*folders):
    """By their names from the root."""
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    found = {str(path.relative_to(ROOT)): path for path in paths if path.suffix in (".h", ".cpp")}
    assert found
    return found


def imports(folder):
    """For each module, the names that it imports, with a dot before those of its own package."""
    found = {}
    for path in (ROOT / folder).glob("*.py"):
        names = found[path.stem] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                whole = [node.module] if node.module else [alias.name for alias in node.names]
                names |= {"." * node.level + name for name in whole}
    assert found
    return found


@pytest.mark.parametrize("layer", LAYERS)
def test_includes_point_one_way(layer):
    for name, path in sources(layer).items():
        for header in included(path):
            assert layer_of(header) <= layer_of(name), f"{name} includes {header}"


def test_every_folder_is_a_layer_and_none_includes_what_is_only_kept_for_a_release():
    assert {f"dingo/{path.name}" for path in (ROOT / "dingo").glob("*/") if path.is_dir()} <= {
        *LAYERS
    }
    for name, path in sources(*LAYERS).items():
        for header in included(path):
            places = (header, header.removeprefix("dingo/"))
            assert any((ROOT / place).exists() for place in places), f"{name} includes {header}"


def test_imports_point_one_way():
    package = imports("python/dingo_optim")
    own = {name: {n[1:] for n in names if n.startswith(".")} for name, names in package.items()}
    below = {}
    for name in TopologicalSorter(own).static_order():  # It raises an error at a cycle.
        below[name] = set().union(*({other} | below[other] for other in own.get(name, ())))
    assert "_result" in below["_minimize"]
    assert not below["_estimator"] & {"_installation", "_experiments", "_plot"}
    for program in ("plot", "report", "table", "fetch", "hosts"):
        assert not any(
            "dingo_optim" in names for names in imports(f"experiments/{program}").values()
        )


def test_libtorchs_internals_are_used_in_one_folder():
    found = sources("solvers", "dingo", "baselines", "experiments", "compat")
    users = {
        str(Path(name).parent)
        for name, path in found.items()
        if re.search(INTERNALS, path.read_text())
    }
    assert users == {"dingo/libtorch"}


def test_only_its_assembly_writes_to_a_problem():
    found = sources("dingo", "baselines", "experiments", "python")
    writable = r"(?<!const )\bProblem[&*]|\bProblem \w+ = \*?problem_?;"
    writers = {
        str(Path(name).parent)
        for name, path in found.items()
        if re.search(writable, path.read_text())
    }
    assert writers == {"dingo/problem/assembly"}


def test_the_manual_names_only_headers_of_the_interface():
    interface = (ROOT / "cmake" / "public_headers.txt").read_text().split("\n#")[0].split()
    pages = [page for page in (ROOT / "docs").rglob("*.md") if page.name != "contributing.md"]
    named = {name for page in pages for name in re.findall(r"dingo/[\w/]+\.h\b", page.read_text())}
    assert "dingo/dingo.h" in named
    assert named | {*included(ROOT / "dingo" / "dingo.h")} <= {*interface}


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
