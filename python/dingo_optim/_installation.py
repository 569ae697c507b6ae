"""Where the package's parts are. Importing this loads the compiled one, or says why it cannot."""

import ctypes
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

HERE = Path(__file__).absolute().parent
PREFIX = HERE if (HERE / "share").is_dir() else HERE.parents[1]
COMMAND = PREFIX / "bin" / "dingo"
SYSTEM_PACKAGES = {
    "libhwy": "libhwy-dev",
    "libarchive": "libarchive-dev",
    "libyaml-cpp": "libyaml-cpp-dev",
    "libspdlog": "libspdlog-dev",
    "libfmt": "libfmt-dev",
    "libmpi": "openmpi-bin",
}


def is_command() -> bool:
    """Whether Python was started as `dingo` or with `-m dingo_optim`."""
    started = sys.orig_argv[-len(sys.argv) :][:1]
    return any(Path(word).name in ("dingo", "dingo_optim") for word in started)


def load_mkl_dispatch() -> None:
    """It must come before torch. It changes all of torch's MKL, so a user's script is spared it."""
    library = PREFIX / "lib" / "libdingo_mkl_dispatch.so"
    if is_command() and library.exists():
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)


def load_core() -> None:
    import torch

    stamp = HERE / "torch_version.txt"
    if not stamp.exists():
        raise ImportError(f"{HERE} is DINGO's source; install it with `pip install .` at its root")
    if (built_for := stamp.read_text().strip()) != torch.__version__:
        raise ImportError(
            f"dingo_optim was built for torch {built_for}, but this is torch {torch.__version__}. "
            "Install a wheel for this torch, or build again from DINGO's source folder or git URL: "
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


load_mkl_dispatch()
load_core()
