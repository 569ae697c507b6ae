"""Chooses the torch that a wheel is built for, and makes the wheel depend on that release.

pip's isolated build hides the environment's packages but runs on its Python, which still knows
where they are. So an environment's own torch is used, and the pinned one only if it has none.
uv builds in an environment of its own, from which the user's shows only if it is activated.
"""

import os
import runpy
import site
import sys
from collections.abc import Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

PINNED = "2.16.0"
HIDDEN_BY_UV = """\
DINGO must be built for the torch that it will run with, and finds none from within uv's build.
Install torch first. Then activate its environment, or set LIBTORCH to the folder that this prints:
  uv run --no-sync python -c "import torch; print(torch.__path__[0])"
"""


def built_by_uv() -> bool:
    return "UV" in os.environ


def with_linked(folder: str) -> list[str]:
    """A folder of packages, and those that its .pth files name. Other lines name no folder."""
    files = sorted(Path(folder).glob("*.pth"))
    lines = [line for file in files for line in os.fsdecode(file.read_bytes()).splitlines()]
    return [folder, *filter(os.path.isdir, (os.path.join(folder, line.rstrip()) for line in lines))]


def activated_packages() -> list[str]:
    """Those of the first virtual or conda environment on the PATH, after the build's own."""
    for prefix in (Path(folder).parent for folder in os.get_exec_path()):
        is_environment = any(os.path.exists(prefix / name) for name in ("pyvenv.cfg", "conda-meta"))
        if is_environment and not prefix.samefile(sys.prefix):
            return site.getsitepackages([str(prefix)])
    return []


def torch_folder() -> Path | None:
    folders = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    folders += site.getsitepackages()
    if named := os.environ.get("LIBTORCH"):
        folders.append(str(Path(named).parent))
    if built_by_uv():
        folders += activated_packages()
    hidden = [path for folder in folders for path in with_linked(folder)]
    spec = PathFinder.find_spec("torch", [*sys.path, *hidden])
    return Path(spec.origin).parent if spec and spec.origin else None


def get_requires_for_dynamic_metadata(settings: Mapping[str, Any]) -> list[str]:
    if torch_folder():
        return []
    if built_by_uv():  # The pinned torch would replace the one that the user may have.
        sys.exit(HIDDEN_BY_UV)
    return [f"torch=={PINNED}"]


def dynamic_metadata(settings: Mapping[str, Any], project: Mapping[str, Any]) -> dict[str, Any]:
    folder = torch_folder()
    torch = runpy.run_path(str(folder / "version.py"))["__version__"] if folder else PINNED
    # scripts/wheel asks for this. A build from an sdist must keep the sdist's version.
    label = f"+torch{torch.replace('+', '.')}" if "DINGO_VERSION_SHOWS_TORCH" in os.environ else ""
    return {
        "version": project["version"] + label,
        "dependencies": [f"torch=={torch.partition('+')[0]}", *settings["others"]],
    }


def dynamic_wheel(settings: Mapping[str, Any]) -> dict[str, bool]:
    return {"dependencies": True}


if __name__ == "__main__":
    print(torch_folder() or "")
