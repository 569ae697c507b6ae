"""The tables and the figures of the manual's page on the paper."""

import re
from dataclasses import replace
from pathlib import Path

from plot.files import replacing
from plot.page import draw, save
from plot.results import InputError, read_text

from . import claims, network
from .evidence import Evidence
from .rounding import rounding_table

OPTIMA = {"figure2": 0.2434459243, "figure2-letters": 0.9880257142}
"""The least objectives, from long runs in float64."""


def markdown(table: list[list[str]]) -> str:
    header, *rows = (f"| {' | '.join(row)} |" for row in table)
    return "\n".join([header, "|---" * len(table[0]) + "|", *rows])


def on_seeds(found: Evidence) -> str:
    seeds = len(found.contests("figure1", 10))
    return (
        f"This is from `dingo paper --seeds {seeds}`. A *comparison* is one number of workers with "
        "one seed, and a number is the median over the seeds."
    )


def tables_of(found: Evidence) -> dict[str, str]:
    findings = [claim(found) for claim in (*claims.CLAIMS, *network.CLAIMS)]
    rows = [[finding.claim, finding.here, finding.verdict] for finding in findings]
    return {
        "claims": f"{on_seeds(found)}\n\n{markdown([['The paper', 'Here', 'Reproduced'], *rows])}",
        "rounding": markdown(rounding_table(found)),
        "iterations": markdown(network.iterations_table(found)),
    }


def draw_figures(found: Evidence, folder: Path) -> list[Path]:
    """Returns the PNG files. Each has a PDF beside it."""
    figures = {name: found.results[name] for name in (*claims.SETS, "figure2-theta")}
    figures["figure3"] = network.figure3(found)
    for name, results in figures.items():
        save(draw(replace(results, optimum=OPTIMA.get(name))), folder / name)
    return [folder / f"{name}.png" for name in figures]


def with_tables(page: Path, tables: dict[str, str]) -> str:
    """The page's text, with each table between `<!-- table: NAME -->` and `<!-- end -->`."""
    text = read_text(page)
    for name, table in tables.items():
        place = re.search(rf"<!-- table: {name} -->\n(.*?)<!-- end -->", text, flags=re.DOTALL)
        if not place:
            raise InputError(f"{page}: no <!-- table: {name} --> with an <!-- end --> after it")
        text = f"{text[: place.start(1)]}\n{table}\n\n{text[place.end(1) :]}"
    return text


def update(page: Path, tables: dict[str, str], figures: list[Path]) -> None:
    contents = {page: with_tables(page, tables).encode()}
    contents |= {page.parent / "figures" / figure.name: figure.read_bytes() for figure in figures}
    for path, data in contents.items():
        with replacing(path) as partial:
            partial.write_bytes(data)
