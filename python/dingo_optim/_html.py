"""The table that results show in a notebook."""

from collections.abc import Iterable
from html import escape
from itertools import islice

MOST_RUNS = 30


def html_table(rows: Iterable[dict[str, str]], count: int) -> str:
    """Of the first few among so many runs, each with its cells by their headings."""
    runs = list(islice(rows, MOST_RUNS))
    headings = [heading for heading in (runs[0] if runs else ()) if any(r[heading] for r in runs)]

    def line(tag: str, texts: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(line("td", [run[heading] for heading in headings]) for run in runs)
    left_out = count - len(runs)
    # The classes keep MathJax from reading a label's dollar signs as a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"
        + (f"<p>and {left_out:,} more</p>" if left_out else "")
    )
