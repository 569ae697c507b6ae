"""Completes three pages as Sphinx reads them: the contents, and the two references."""

import json
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

import dingo_optim
from sphinx.application import Sphinx


def contents(page: str) -> Iterator[str]:
    """The sidebar has the page's headings, and the pages that each one links to."""
    for section in page.split("\n## ")[1:]:
        yield f"```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n"
        yield from re.findall(r"\]\(([\w/-]+)\.md\)", section)
        yield "```\n"


def python_reference(_page: str) -> Iterator[str]:
    names = [name for name in dingo_optim.__all__ if not name.startswith("_")]
    classes = [name for name in names if isinstance(getattr(dingo_optim, name), type)]
    functions = [name for name in names if name not in classes]
    for title, directive, group in (
        ("Functions", "autofunction", functions),
        ("Classes", "autoclass", classes),
    ):
        yield f"## {title}\n\n```{{eval-rst}}"
        yield from (f".. {directive}:: dingo_optim.{name}" for name in group)
        yield "```\n"


def as_text(words: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]$])", r"\\\1", words)


def key_table(keys: dict[str, dict[str, str]]) -> Iterator[str]:
    if keys:
        yield "| Key | Default | Meaning |\n|---|---|---|"
    for key, about in keys.items():
        yield f"| `{key}` | {as_text(about['default'])} | {as_text(about['meaning'])} |"
    yield ""


def config_reference(_page: str) -> Iterator[str]:
    command = [sys.executable, "-m", "dingo_optim", "list", "--json"]
    known: dict[str, Any] = json.loads(subprocess.check_output(command))
    groups: dict[str, dict[str, dict[str, str]]] = {}
    for key, about in known.pop("keys").items():
        first, dot, _ = key.partition(".")
        groups.setdefault(f"`{first}`" if dot else "The top level", {})[key] = about
    yield "## Keys\n"
    for title, keys in groups.items():
        yield f"### {title}\n"
        yield from key_table(keys)
    for kind, entries in known.items():
        yield f"## {kind.replace('_', ' ').capitalize()}\n"
        for name, entry in entries.items():
            yield f"### `{name}`\n\n{as_text(entry['summary'])}\n"
            yield from key_table(entry["keys"])


ADDITIONS: dict[str, Callable[[str], Iterator[str]]] = {
    "index": contents,
    "reference/python": python_reference,
    "reference/config": config_reference,
}


def complete(_app: Sphinx, name: str, source: list[str]) -> None:
    if name in ADDITIONS:
        source[0] = "\n".join([source[0], *ADDITIONS[name](source[0])])


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete)
