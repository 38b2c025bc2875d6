"""A section's picture as SVG. Measuring its lettering takes longer than drawing it, so that is done sparingly."""

import io
from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from bayesmon import canvas
from bayesmon.core.sections import Section

_POINTS, _IMAGE_DPI = 72, 150
_PAD = 3
_USUAL_MARGINS = (45, 25), (-5, -20)
_MOST_PASSES = 3


def drawn(section: Section) -> str:
    text, width, height = io.StringIO(), canvas.WIDTH, section.height
    with canvas.styled(alone=True):
        figure = FigureCanvasSVG(Figure(figsize=(width, height), dpi=_POINTS, layout="constrained")).figure
        ax = section.plot(figure.add_subplot())
        metadata = dict.fromkeys(["Date", "Creator", "Type", "Format"])
        vector = _Renderer(_POINTS * width, _POINTS * height, text, image_dpi=_IMAGE_DPI, metadata=metadata)
        if figure.axes == [ax]:
            figure.set_layout_engine("none")
            _fill(figure, ax, vector)
        renderer = MixedModeRenderer(figure, width, height, _IMAGE_DPI, vector)
        figure.draw(renderer)  # type: ignore[arg-type]
        renderer.finalize()
    return text.getvalue()


def _fill(figure: Figure, ax: Axes, renderer: RendererBase) -> None:
    """The constrained layout of a single axes, which needs a second pass only if the first changes the ticks."""

    def ticks() -> list[list[float]]:
        return [list(axis.get_majorticklocs()) for axis in (ax.xaxis, ax.yaxis)]

    def place(corners: np.ndarray) -> None:
        ax.set_position(Bbox(corners).transformed(figure.transFigure.inverted()))

    place(figure.bbox.get_points() + _USUAL_MARGINS)
    for _ in range(_MOST_PASSES):
        before, lettered = ticks(), ax.get_tightbbox(renderer, for_layout_only=True)
        assert lettered
        corners = ax.bbox.get_points() + figure.bbox.padded(-_PAD).get_points() - lettered.get_points()
        if (corners[1] <= corners[0]).any():
            return
        place(corners)
        if ticks() == before:
            return


class _Renderer(RendererSVG):
    """Remembers the sizes of texts from one picture to the next."""

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: bool) -> tuple[float, float, float]:  # type: ignore[override]
        return _measured(s, prop.copy(), ismath)


_measured = lru_cache(4096)(text_to_path.get_text_width_height_descent)
