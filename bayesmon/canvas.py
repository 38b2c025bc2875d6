"""The look that all pictures share. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAYES = "#1f5f99"
CLASSICAL = "#d55e00"
DATA = "#333333"
ALERT = "#b3261e"
MUTED = "#8a8f98"
PALETTE = (BAYES, CLASSICAL, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a51a3", "#7f7f7f")

# Narrow enough that the lettering can be read when a phone scales the picture down.
WIDTH = 5.8
HEIGHT = 3.1

# The letters that fit in a row of a legend, and the room that each entry's key takes.
_LEGEND_LETTERS = 76
_KEY_LETTERS = 7

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a label with dollar signs is text, not a formula
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "bayesmon",
}


@contextmanager
def styled(*, alone: bool = False) -> Iterator[None]:
    """Our style on top of the user's own settings or, if `alone`, in place of them."""
    import matplotlib

    with matplotlib.rc_context(), warnings.catch_warnings():
        if alone:
            matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # Lettering is left to the browser, whose fonts cover more scripts than the one used for layout.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


@contextmanager
def axes(ax: Axes | None, height: float = HEIGHT) -> Iterator[Axes]:
    """The caller's axes or new ones, with our style in force."""
    if ax is None:
        from matplotlib import pyplot

        # A notebook's backend sets itself up on first use, which the end of our style would undo.
        pyplot.close(pyplot.figure())
    with styled():
        if ax is None:
            _, ax = pyplot.subplots(figsize=(WIDTH, height), layout="constrained")
        yield ax


def split(ax: Axes, panels: int, *, columns: int = 1) -> list[Axes]:
    """Draw several panels in the place of `ax`."""
    if panels == 1:
        return [ax]
    place = ax.get_subplotspec()
    assert place is not None
    grid = place.subgridspec(math.ceil(panels / columns), columns)
    ax.set_visible(False)
    return [ax.figure.add_subplot(grid[i // columns, i % columns]) for i in range(panels)]


def year_axis(ax: Axes, ticks: int = 7) -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(nbins=ticks, integer=True, steps=[1, 2, 5, 10]))


def log_axis(ax: Axes, which: str = "y") -> None:
    """A logarithmic axis labelled with plain numbers, since formulas are switched off."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

    (ax.set_yscale if which == "y" else ax.set_xscale)("log")
    axis = ax.yaxis if which == "y" else ax.xaxis
    low, high = sorted(axis.get_view_interval())
    steps = (1, 2, 5) if high < 300 * low else (1,)
    axis.set_major_locator(MaxNLocator(nbins=5) if high < 8 * low else LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def bars(ax: Axes, places: Any, bottoms: Any, tops: Any, width: float, **style: Any) -> None:
    """Bars as one shape, which is several times quicker to draw than one for each."""
    edges = np.add.outer(np.asarray(places), (-width / 2, width / 2)).ravel()
    heights, baseline = np.full((2, len(edges) - 1), np.nan)
    heights[::2] = tops
    baseline[::2] = bottoms
    ax.stairs(heights, edges, baseline=baseline, fill=True, lw=0, **style)


def legend(ax: Axes, columns: int = 3) -> None:
    """A legend above the axes, where it hides no data."""
    lengths = sorted((len(label) + _KEY_LETTERS for label in ax.get_legend_handles_labels()[1]), reverse=True)
    while columns > 1 and sum(lengths[:columns]) > _LEGEND_LETTERS:
        columns -= 1
    if lengths:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2, columnspacing=1.2)


def axis_title(text: str) -> str:
    # A base such as (2000 = 1) stays on one line.
    joined = text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    lines = textwrap.fill(joined[:1].upper() + joined[1:], 36, max_lines=3, placeholder=" ...", break_on_hyphens=False)
    return lines.replace("\N{NO-BREAK SPACE}", " ")


def distinct(labels: Sequence[str]) -> list[str]:
    """Titles for panels: cut short, unless two would then be the same."""
    cut = [short(label) for label in labels]
    return cut if len(set(cut)) == len(cut) else [textwrap.fill(label, 30) for label in labels]


def short(label: str, most: int = 30) -> str:
    """A user's label, cut to fit a legend or a panel. Matplotlib would hide one that starts with an underscore."""
    label = " ".join(label.split())
    if len(label) > most:  # long names that are alike mostly differ at one of their ends
        label = f"{label[: most // 2]}\u2026{label[most // 2 + 1 - most :]}"
    return f" {label}" if label.startswith("_") else label
