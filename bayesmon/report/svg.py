"""A section's picture as SVG.

Matplotlib takes longer to make and measure ticks than to draw everything else, and a batch draws thousands of
pictures. So the ticks are fixed before the layout, and a single axes is then laid out in one pass. That halves the
time to make a page.
"""

import io
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import compress
from typing import cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, Tick
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import NullLocator
from matplotlib.transforms import Bbox

from bayesmon import canvas
from bayesmon.core.sections import Section

_POINTS = 72
_IMAGE_DPI = 150
_PAD = 3
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_USUAL_MARGINS = (20, 25), (-5, -20)


def drawn(section: Section) -> str:
    """The text of the SVG file."""
    text = io.StringIO()
    width = canvas.WIDTH
    height = section.height
    with canvas.styled(alone=True):
        figure = FigureCanvasSVG(Figure(figsize=(width, height), dpi=_POINTS, layout="constrained")).figure
        ax = section.plot(figure.add_subplot())
        metadata = dict.fromkeys(["Date", "Creator", "Type", "Format"])
        vector = _Renderer(_POINTS * width, _POINTS * height, text, image_dpi=_IMAGE_DPI, metadata=metadata)
        if figure.axes == [ax]:
            figure.set_layout_engine("none")
            _lay_out(figure, ax, vector)
        else:
            for panel in filter(_stands_alone, figure.axes):
                _fix_ticks(panel, panel.xaxis, vector)
                _fix_ticks(panel, panel.yaxis, vector)
        renderer = MixedModeRenderer(figure, width, height, _IMAGE_DPI, vector)
        figure.draw(renderer)  # type: ignore[arg-type]
        renderer.finalize()
    return _NOT_IN_XML.sub("", text.getvalue())


def as_png(section: Section) -> bytes:
    """The same picture at 300 dots an inch, for print."""
    image = io.BytesIO()
    with canvas.styled(alone=True):
        figure = Figure(figsize=(canvas.WIDTH, section.height), layout="constrained")
        section.plot(figure.add_subplot())
        figure.savefig(image, format="png", dpi=300)
    return image.getvalue()


def _stands_alone(ax: Axes) -> bool:
    """Whether it is a plain panel, whose ticks are shown and are its own."""
    shared = ax.get_shared_x_axes().get_siblings(ax) + ax.get_shared_y_axes().get_siblings(ax)
    return ax.get_visible() and ax.axison and ax.get_subplotspec() is not None and len(shared) == 2


def _lay_out(figure: Figure, ax: Axes, renderer: RendererBase) -> None:
    """Fill the figure. How many ticks fit along the bottom depends on the room that those at the side take."""

    def place(corners: np.ndarray) -> None:
        if (corners[1] > corners[0]).all():
            ax.set_position(Bbox(corners).transformed(figure.transFigure.inverted()))

    place(figure.bbox.get_points() + _USUAL_MARGINS)
    place(ax.bbox.get_points() + np.array([(_fix_ticks(ax, ax.yaxis, renderer), 0), (0, 0)]))
    _fix_ticks(ax, ax.xaxis, renderer)
    for inset in cast(list[Axes], ax.child_axes):
        inset.apply_aspect(inset.get_axes_locator()(inset, renderer))
        _fix_ticks(inset, inset.yaxis, renderer)
    with_labels = ax.get_tightbbox(renderer, for_layout_only=True)
    assert with_labels
    place(ax.bbox.get_points() + figure.bbox.padded(-_PAD).get_points() - with_labels.get_points())


def _fix_ticks(ax: Axes, axis: Axis, renderer: RendererBase) -> float:
    """Put `_FixedTicks` in the place of the axis's own, and return the room that they take beside the axes."""
    ticks = _FixedTicks(axis)
    if axis.get_major_formatter().get_offset():  # only the axis itself can write a common factor
        return 0.0
    ax.add_artist(ticks).set_clip_on(False)
    axis.set_major_locator(NullLocator())
    beyond = abs(ticks.get_window_extent(renderer).get_points() - ax.bbox.get_points())
    room = float(beyond[:, int(axis is ax.xaxis)].max())
    axis.labelpad += room
    return room


class _FixedTicks(Artist):
    """An axis's major ticks, all drawn by its first one."""

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self._axis = axis
        self._tick = axis.majorTicks[0]
        self._beyond: np.ndarray | None = None
        places = np.asarray(axis.get_majorticklocs())
        labels = axis.get_major_formatter().format_ticks(list(places))
        on_scale = axis.get_transform().transform
        low, high = sorted(on_scale(axis.get_view_interval()))
        inside = abs(on_scale(places) - (low + high) / 2) <= (0.5 + 1e-10) * (high - low)
        self._shown = list(compress(zip(places, labels, strict=True), inside))
        self.set_zorder(axis.get_zorder())

    def draw(self, renderer: RendererBase) -> None:
        for tick in self._each():
            tick.draw(renderer)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        """The axes with these labels. They are measured once, and then move with its edges."""
        box = self._axis.axes.bbox
        if self._beyond is None:
            labels = (label for tick in self._each() for label in (tick.label1, tick.label2) if label.get_visible())
            whole = Bbox.union([box, *(label.get_window_extent(renderer) for label in labels)])
            self._beyond = whole.get_points() - box.get_points()
        return Bbox(box.get_points() + self._beyond)

    def _each(self) -> Iterator[Tick]:
        for place, label in self._shown:
            self._tick.update_position(place)
            self._tick.label1.set_text(label)
            self._tick.label2.set_text(label)
            yield self._tick


class _Renderer(RendererSVG):
    """Remembers the sizes of texts from one picture to the next."""

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: bool) -> tuple[float, float, float]:  # type: ignore[override]
        return _measured(s, prop.copy(), ismath)


_measured = lru_cache(4096)(text_to_path.get_text_width_height_descent)
