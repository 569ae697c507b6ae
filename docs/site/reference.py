"""Writes the two reference pages from the product itself: python reference.py"""

import ast
import inspect
import json
import re
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import dingo_optim

FOLDER = Path(__file__).parents[1] / "reference"
NOTICE = "<!-- scripts/docs writes this page. Change the source that it describes instead. -->\n"


def prose(docstring: str) -> Iterator[str]:
    """A section such as "Args:" becomes a list."""
    for paragraph in docstring.split("\n\n"):
        title, _, rest = paragraph.partition(":\n")
        if title not in ("Args", "Attributes", "Returns", "Raises"):
            yield paragraph + "\n"
            continue
        yield f"{title.replace('Args', 'Arguments')}:\n"
        for entry in re.split(r"\n(?=\w+: )", textwrap.dedent(rest)):
            yield "- " + re.sub(r"^(\w+): ", r"`\1`: ", " ".join(entry.split()))
        yield ""


def parsed(thing: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def call(name: str, node: ast.FunctionDef) -> str:
    """Without the types, which differ in how they print between versions of Python."""
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    return f"{name}({re.sub(r'^(self|cls)(, )?', '', ast.unparse(node.args))})"


def as_code(line: str) -> str:
    return (
        "```text\n"
        + textwrap.fill(line, 96, subsequent_indent="    ", break_on_hyphens=False)
        + "\n```\n"
    )


def members(name: str, node: ast.ClassDef) -> Iterator[str]:
    """Its documented fields, and then its public functions."""
    inner = [part.body for part in node.body if getattr(part, "name", "") == "__init__"]  # type: ignore[attr-defined]
    for before, after in pairwise(sum(inner, node.body)):
        if (
            isinstance(before, ast.Assign | ast.AnnAssign)
            and isinstance(after, ast.Expr)
            and isinstance(after.value, ast.Constant)
        ):
            field = ast.unparse(
                before.target if isinstance(before, ast.AnnAssign) else before.targets[0]
            ).removeprefix("self.")
            if not field.startswith("_"):
                yield f"- `{field}`: {' '.join(str(after.value.value).split())}"
    yield ""
    for part in node.body:
        if isinstance(part, ast.FunctionDef) and not part.name.startswith("_"):
            yield f"#### `{name}.{part.name}`\n"
            if "property" not in map(ast.unparse, part.decorator_list):
                yield as_code(call(part.name, part))
            yield from prose(ast.get_docstring(part) or "")


def python_page() -> Iterator[str]:
    yield "# The Python package\n"
    yield "The manual imports the package as `import dingo_optim as dingo`.\n"
    public = {name: getattr(dingo_optim, name) for name in dingo_optim.__all__ if name[0] != "_"}
    for title, classes in (("Functions", False), ("Classes", True)):
        yield f"## {title}\n"
        for name, thing in public.items():
            if isinstance(thing, type) != classes:
                continue
            yield f"### `{name}`\n"
            node = None if thing is dingo_optim.InputError else parsed(thing)
            maker = getattr(thing, "__init__", None) if classes else thing
            if (
                inspect.isfunction(maker)
                and maker.__code__.co_filename.endswith(".py")
                and "handle" not in inspect.signature(maker).parameters
            ):
                yield as_code(call(name, parsed(maker)))
            yield from prose(inspect.getdoc(thing) or "")
            yield from members(name, node) if classes and node else ()


def as_text(words: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]$])", r"\\\1", words)


def key_table(keys: dict[str, dict[str, str]]) -> Iterator[str]:
    if keys:
        yield "| Key | Default | Meaning |\n|---|---|---|"
    for key, about in keys.items():
        yield f"| `{key}` | {as_text(about['default'])} | {as_text(about['meaning'])} |"
    yield ""


def config_page() -> Iterator[str]:
    yield """# Config keys

A dotted key such as `cluster.workers` is the key `workers` within `cluster`. A method's keys go in
its entry of `methods`, and a model's in `model`. [Commands and configs](../config.md) has an
example. `dingo list` prints the same tables in a terminal.
"""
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


def pages() -> dict[Path, str]:
    made = {"python.md": python_page(), "config.md": config_page()}
    return {
        FOLDER / name: re.sub(r"\n{3,}", "\n\n", "\n".join([*lines, NOTICE]))
        for name, lines in made.items()
    }


if __name__ == "__main__":
    for path, page in pages().items():
        path.write_text(page)
