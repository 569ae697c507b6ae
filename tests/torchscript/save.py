"""Saves the zoo beside this file. It needs torch 2.9.1; later releases cannot write TorchScript."""

import io
import sys
import zipfile
from pathlib import Path

import torch

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "support"))

import zoo  # noqa: E402

for name in zoo.MODULES:
    torch.manual_seed(0)
    module = zoo.make(name).eval()
    traced = name in zoo.TRACED
    script = torch.jit.trace(module, torch.zeros(4, 4)) if traced else torch.jit.script(module)
    torch.jit.save(script, whole := io.BytesIO())
    # The debugging records hold source files and their paths.
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(HERE / f"{name}.pt", "w") as new:
        for member in old.namelist():
            if not member.endswith(".debug_pkl"):
                new.writestr(zipfile.ZipInfo(member), old.read(member), zipfile.ZIP_DEFLATED)
