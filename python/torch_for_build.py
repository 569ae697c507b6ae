"""Chooses the torch that a wheel is built for, and makes the wheel depend on that release.

pip's isolated build hides the environment's packages but runs on its Python, which still knows
where they are. So an environment's own torch is used, and the pinned one only if it has none.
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


def with_linked(folder: str) -> list[str]:
    """A folder of packages, and those that its .pth files name. Other lines name no folder."""
    files = sorted(Path(folder).glob("*.pth"))
    lines = [line for file in files for line in os.fsdecode(file.read_bytes()).splitlines()]
    return [folder, *filter(os.path.isdir, (os.path.join(folder, line.rstrip()) for line in lines))]


def torch_folder() -> Path | None:
    user = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    hidden = [path for folder in user + site.getsitepackages() for path in with_linked(folder)]
    spec = PathFinder.find_spec("torch", [*sys.path, *hidden])
    return Path(spec.origin).parent if spec and spec.origin else None


def get_requires_for_dynamic_metadata(settings: Mapping[str, Any]) -> list[str]:
    return [] if torch_folder() else [f"torch=={PINNED}"]


def dynamic_metadata(settings: Mapping[str, Any], project: Mapping[str, Any]) -> dict[str, Any]:
    folder = torch_folder()
    version = runpy.run_path(str(folder / "version.py"))["__version__"] if folder else PINNED
    return {"dependencies": [f"torch=={version.partition('+')[0]}", *settings["others"]]}


def dynamic_wheel(settings: Mapping[str, Any]) -> dict[str, bool]:
    return {"dependencies": True}


if __name__ == "__main__":
    print(torch_folder() or "")
