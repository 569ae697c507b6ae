"""Where the package's parts are. Importing this loads the compiled one, or says why it cannot."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

import torch

HERE = Path(__file__).absolute().parent
PREFIX = HERE if (HERE / "share").is_dir() else HERE.parents[1]
COMMAND = PREFIX / "bin" / "dingo"
SYSTEM_PACKAGES = {
    "libhwy": "libhwy-dev",
    "libarchive": "libarchive-dev",
    "libyaml-cpp": "libyaml-cpp-dev",
    "libspdlog": "libspdlog-dev",
    "libfmt": "libfmt-dev",
    "libcurl": "libcurl4",
    "libcrypto": "libssl-dev",
    "libmpi": "openmpi-bin",
}


def load_core() -> None:
    stamp = HERE / "torch_version.txt"
    if not stamp.exists():
        raise ImportError(f"{HERE} is DINGO's source; install it with `pip install .` at its root")
    if (built_for := stamp.read_text().strip()) != torch.__version__:
        raise ImportError(
            f"dingo_optim was built for torch {built_for}, but this is torch {torch.__version__}. "
            "Build it again in this environment, from its source folder or git URL: "
            "pip install --force-reinstall --no-deps --no-cache-dir ."
        )
    try:
        importlib.import_module("._core", __package__)
    except ImportError as error:
        package = SYSTEM_PACKAGES.get(str(error).partition(".so")[0])
        if package is None:
            raise
        raise ImportError(f"{error}. On Debian or Ubuntu: sudo apt-get install {package}") from None


def figure_module(name: str) -> ModuleType:
    """A module of the program behind `dingo plot`."""
    package = f"{__package__}._figures"
    if package not in sys.modules:
        spec = importlib.util.spec_from_file_location(
            package, PREFIX / "share/dingo/plot/__init__.py"
        )
        assert spec is not None
        sys.modules[package] = importlib.util.module_from_spec(spec)
    return importlib.import_module(f"{package}.{name}")


load_core()
