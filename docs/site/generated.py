"""Adds the sidebar's contents to the first page as Sphinx reads it."""

import re
from collections.abc import Iterator

from sphinx.application import Sphinx


def contents(page: str) -> Iterator[str]:
    """The sidebar has the page's headings, and the pages that each one links to."""
    for section in page.split("\n## ")[1:]:
        yield f"```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n"
        yield from re.findall(r"\]\(([\w/-]+)\.md\)", section)
        yield "```\n"


def complete(_app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] = "\n".join([source[0], *contents(source[0])])


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete)
