"""The quick layout of pictures, against Matplotlib's own."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.report.svg import drawn


def plain(ax):
    ax.plot([1990, 2020], [-3000, 10_000], label="A line")
    ax.set(xlabel="Year", ylabel="Total\nat these sites")
    canvas.year_axis(ax)
    canvas.legend(ax)


def on_logs(ax):
    ax.plot([0, 1], [0.02, 700])
    canvas.log_axis(ax)
    ax.set_xticks([0, 1], ["first", "$last$"])


def on_many_decades(ax):
    ax.plot([0, 1], [3e-7, 2000])
    canvas.log_axis(ax)


def long_labels(ax):
    ax.barh(["A name that takes much of the width", "b"], [-0.75, 0.75])


def with_a_common_factor(ax):
    ax.plot([0, 1], [1e12, 3e12])


def in_panels(ax):
    for panel, draw in zip(canvas.split(ax, 2, columns=2), (with_a_common_factor, on_logs), strict=True):
        draw(panel)


def lettering(svg):
    """Each text with its place, in points."""
    found = []
    for text in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text"):
        place = [text.get("x"), text.get("y")] if text.get("x") else re.findall(r"[\d.]+", text.get("transform"))[:2]
        found.append((text.text, *map(float, place)))
    return sorted(found)


@pytest.mark.parametrize("draw", [plain, on_logs, on_many_decades, long_labels, with_a_common_factor, in_panels])
def test_the_lettering_is_where_matplotlib_would_put_it(draw):
    section, svg = Section("", draw=draw), io.StringIO()
    with canvas.styled(alone=True):
        figure = Figure(figsize=(canvas.WIDTH, section.height), layout="constrained")
        section.plot(figure.add_subplot())
        figure.savefig(svg, format="svg")
    ours, theirs = lettering(drawn(section)), lettering(svg.getvalue())
    assert [text for text, *_ in ours] == [text for text, *_ in theirs]
    assert np.array([place for _, *place in ours]) == pytest.approx(np.array([place for _, *place in theirs]), abs=2)
