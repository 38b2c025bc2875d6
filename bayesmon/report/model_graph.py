"""A picture of a model's graph, from the description that a fit keeps. It needs no Graphviz."""

from __future__ import annotations

from collections.abc import Sequence
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.own_model import Node
from bayesmon.core.sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES_A_ROW = 0.26
_LETTERS_ACROSS = 95


def section(nodes: Sequence[Node], text: str) -> Section:
    """The graph from left to right, and a table of the random variables."""
    columns = _columns(nodes)
    # Each column is as wide as its longest name.
    widths = np.array([max(len(canvas.short(name)) for name in column) + 5 for column in columns])
    middles = (widths.cumsum() - widths / 2) / widths.sum()
    places = {
        name: (x, 1 - (row + 0.5 + 0.2 * (-1) ** number) / len(column))
        for number, (x, column) in enumerate(zip(middles, columns, strict=True))
        for row, name in enumerate(column)
    }
    size = 8.5 * min(1, _LETTERS_ACROSS / widths.sum())

    def draw(ax: Axes) -> None:
        for node in nodes:
            style = {
                "boxstyle": "round,pad=0.3" if node.distribution else "square,pad=0.3",
                "facecolor": "#dddddd" if node.role == "observed" else "white",
                "edgecolor": canvas.CLASSICAL if node.added else canvas.BAYES,
                "linewidth": 1.8 if node.added else 0.8,
            }
            ax.text(*places[node.name], canvas.short(node.name), size=size, ha="center", va="center", bbox=style)
            for parent in node.parents:
                ax.plot(*zip(places[parent], places[node.name], strict=True), color=canvas.MUTED, lw=0.7)
        ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
        ax.spines[:].set_visible(False)

    rows = [[node.name, node.role, node.distribution] for node in nodes if node.distribution]
    key = " Each variable depends on those to its left that a line joins it to. Round ones are random,"
    key += " and grey ones observed."
    key += " Those with a heavy orange line were added." * any(node.added for node in nodes)
    return Section(
        "The model",
        text + key,
        table=pd.DataFrame(rows, columns=["variable", "role", "distribution"]),
        draw=draw,
        height=1 + _INCHES_A_ROW * max(map(len, columns)),
    )


def _columns(nodes: Sequence[Node]) -> list[list[str]]:
    """Each variable stands one column before the first of those that depend on it, and near them in height."""
    children = {node.name: [other.name for other in nodes if node.name in other.parents] for node in nodes}
    from_the_end: dict[str, int] = {}
    for name in TopologicalSorter(children).static_order():
        from_the_end[name] = max((1 + from_the_end[child] for child in children[name]), default=0)
    heights: dict[str, float] = {}
    columns = []
    for distance in range(1 + max(from_the_end.values())):
        column = [name for name in children if from_the_end[name] == distance]
        column.sort(key=lambda name: np.mean([heights[child] for child in children[name]] or [0]))
        heights |= {name: (row + 0.5) / len(column) for row, name in enumerate(column)}
        columns.append(column)
    return columns[::-1]
