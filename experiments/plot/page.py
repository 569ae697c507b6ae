"""Lays the panels out on a page, with the title and the shared legend, and saves it."""

import textwrap
from collections import Counter
from pathlib import Path

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .curves import Curve, Quantity, curve_of, quantities
from .files import replacing
from .fonts import use_fonts_for
from .panel import draw_panel, failure_properties, line_properties
from .results import InputError, Results
from .styles import Style, assign_styles, failure_mark, heading
from .sweep import MOST_COLUMNS, against_swept_value

PANEL_INCHES = (3.0, 2.15)


def use_paper_style() -> None:
    """Replaces the user's matplotlibrc, which might, for one, hand the labels to TeX."""
    settings = {
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.linewidth": 0.6,
        "axes.formatter.useoffset": False,
        "xtick.labelsize": 8,
        "ytick.labelsize": 8,
        "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    }
    matplotlib.style.use(["default", settings])


def add_legend(figure: Figure, results: Results, styles: dict[str, Style]) -> None:
    names = {run.label: run.legend for run in results.runs}
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], **line_properties(style)), textwrap.fill(names[label], 50))
        for label, style in styles.items()
    ]
    for reason in dict.fromkeys(run.reason for run in results.runs if run.failed):
        mark = Line2D([], [], **failure_properties(reason, "0.6"))
        entries.append((mark, failure_mark(reason)[1]))
    counts = set(Counter((run.label, run.column) for run in results.runs).values()) - {1}
    if counts:
        seeds = f"{min(counts)} seeds" if len(counts) == 1 else "seeds"
        words = {"deviation": f"standard deviation of {seeds} (line: mean)"}
        entries.append(
            (Patch(color="0.8"), words.get(results.band, f"range of {seeds} (line: median)"))
        )

    # The widest legend that fits. Its texts are set afterwards, because matplotlib would drop a
    # label that starts with an underscore and read one with dollar signs as a formula.
    handles = [handle for handle, _ in entries]
    for rows in range(1, len(entries) + 1):
        legend = figure.legend(
            handles,
            ["-"] * len(entries),
            loc="outside lower center",
            ncols=-(-len(entries) // rows),
            frameon=False,
            handlelength=3,
            columnspacing=1.4,
        )
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, parse_math=False)
        extent = legend.get_window_extent()
        if extent.width <= 0.98 * figure.bbox.width or rows == len(entries):
            figure.set_figheight(figure.get_figheight() + extent.height / figure.dpi)
            return
        legend.remove()


def drawable_curves(views: list[Results]) -> list[tuple[Results, Quantity, list[Curve]]]:
    """The curves of each quantity that has any, along each view's axis."""
    found = []
    for view in views:
        for quantity in quantities(view):
            curves = [curve_of(run, quantity, view) for run in view.runs]
            drawable = [curve for curve in curves if curve.x.size > 0]
            if drawable and (view is views[0] or not quantity.per_step):
                found.append((view, quantity, drawable))
    if not found:
        raise InputError("the traces hold no finite value to draw")
    return found


def draw(results: Results, *other_axes: Results) -> Figure:
    """`other_axes` are the same results, to be drawn again along their own axes."""
    use_paper_style()
    if len({run.column for run in results.runs}) > MOST_COLUMNS:
        results, other_axes = against_swept_value(results), ()
    names = [name for run in results.runs for name in (run.label, run.column, run.reason)]
    use_fonts_for([results.title, results.x, *results.only, *names])
    curves = drawable_curves([results, *other_axes])
    styles = assign_styles(results.runs)
    columns = list(dict.fromkeys(run.column for run in results.runs))
    swept = len(columns) > 1
    across = len(columns) if swept else {4: 2, 5: 3}.get(len(curves), len(curves))
    down = len(curves) if swept else -(-len(curves) // across)
    zoom = 1.6 if len(styles) > 11 else 1  # Many curves need room.
    size = (max(across * zoom * PANEL_INCHES[0] + 0.4, 5), down * zoom * PANEL_INCHES[1] + 0.5)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(down, across)

    headed = set()
    for row, (view, quantity, in_row) in enumerate(curves):
        title = quantity.title
        for place, column in enumerate(columns):
            here = [curve for curve in in_row if curve.run.column == column]
            if not here:
                continue
            axes = figure.add_subplot(grid[row * len(columns) + place])
            draw_panel(axes, here, quantity, view, styles)
            axes.set_ylabel(title)
            title = ""
            if swept and column not in headed:
                headed.add(column)
                axes.set_title(textwrap.fill(heading(column), 34), parse_math=False)

    title = ", ".join(filter(None, [results.title, "" if swept else heading(columns[0])]))
    if title:
        figure.suptitle(textwrap.fill(title, int(11 * size[0])), fontsize=11, parse_math=False)
    figure.align_ylabels()
    add_legend(figure, results, styles)
    return figure


def save(figure: Figure, stem: Path) -> None:
    """Writes STEM.pdf and STEM.png."""
    for suffix, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
        with replacing(stem.with_name(f"{stem.name}.{suffix}")) as partial:
            figure.savefig(partial, dpi=170, metadata=metadata)
        figure.set_layout_engine("none")  # The layout is the slow part, and it is now done.
