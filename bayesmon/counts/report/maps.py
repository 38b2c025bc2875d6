"""The map of local trends, and of how sure they are."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.counts.data import CountData, Floats
from bayesmon.counts.data.places import EARTH_KM, Places
from bayesmon.counts.report.local import sureness

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 220
_SMALLEST_SCALE = 3.0
_CHANCES = (0, 0.05, 0.2, 0.8, 0.95, 1)
_SMALLEST_OUTLINED_KM = 150


def map_section(data: CountData, trends: pd.DataFrame) -> Section:
    assert data.places
    places = data.places
    text = (
        f"The change a year from {data.times[0]} to {data.times[-1]} around each site, without the site's own ups and "
        f"downs. Of {len(trends):,} sites' surroundings, {sureness(trends)} Dots are sites, and what lies far from any "
        "is blank. Read a colour on the left only where the right is sure of it. The map gives away where the sites "
        "are: leave it out of anything published about a species at risk of disturbance."
    )
    return Section("Trends over the map", text, draw=lambda ax: _draw(ax, places, trends), height=3.9)


def _draw(ax: Axes, places: Places, trends: pd.DataFrame) -> None:
    from matplotlib import colormaps, colors

    project = _projection(places)
    sites = project(places.points)
    painted, extent = _painter(sites)
    percent = 100 * trends["trend"].to_numpy()
    # A floor under the scale keeps differences that are too small to matter from showing as a pattern.
    most = max(np.quantile(abs(percent), 0.98), _SMALLEST_SCALE)
    panels = (
        (percent, colormaps["RdBu"], colors.Normalize(-most, most), "Change (% a year)"),
        (
            100 * trends["probability_of_decline"].to_numpy(),
            colors.ListedColormap(["#2166ac", "#92c5de", "#e3e3e3", "#f4a582", "#b2182b"]),
            colors.BoundaryNorm(100 * np.array(_CHANCES), 5),
            "Probability of decline (%)",
        ),
    )
    # The outlines are too coarse for a small area.
    outlined = places.geographic and extent[1] - extent[0] > _SMALLEST_OUTLINED_KM and find_spec("bqplot")
    lines = _within(project(_outlines()), extent) if outlined else np.empty((0, 2))
    for panel, (values, palette, scale, label) in zip(canvas.split(ax, 2, columns=2), panels, strict=True):
        image = panel.imshow(painted(values), palette, scale, extent=extent, origin="lower", interpolation="nearest")
        panel.plot(*lines.T, color=canvas.DATA, lw=0.5)
        panel.plot(*sites.T, ".", color=canvas.DATA, ms=1.2 if len(sites) > 200 else 2.5, mew=0, rasterized=True)
        panel.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[])
        panel.grid(False)
        if places.geographic:
            _scale_bar(panel, extent[1] - extent[0])
        panel.spines[:].set(visible=True, color=canvas.MUTED)
        panel.figure.colorbar(image, ax=panel, location="bottom", shrink=0.9, pad=0.02, label=label)


def _scale_bar(ax: Axes, width: float) -> None:
    """A round distance of up to a quarter of the map's width, which is in km."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    unit = 10 ** np.floor(np.log10(width / 4))
    length = max(step * unit for step in (1, 2, 5) if step * unit <= width / 4)
    ax.add_artist(AnchoredSizeBar(ax.transData, length, f"{length:,g} km", "lower left", pad=0.4, frameon=False))


def _projection(places: Places) -> Callable[[Floats], Floats]:
    """The azimuthal equidistant projection about the middle of the sites, from (point, 3) in km to (point, 2)."""
    if not places.geographic:
        return lambda points: points
    x, y, z = places.points.mean(axis=0)
    latitude = np.arctan2(z, np.hypot(x, y))
    longitude = np.arctan2(y, x)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])

    def project(points: Floats) -> Floats:
        flat = points @ np.column_stack([east, np.cross(up, east)])
        angle = np.arctan2(np.hypot(*flat.T), points @ up)
        return flat / np.maximum(np.sinc(angle / np.pi), 1e-9)[:, None]

    return project


def _painter(sites: Floats) -> tuple[Callable[[Floats], Floats], tuple[float, float, float, float]]:
    """A function from the sites' values to an image, and the image's extent. `sites` is (site, 2).

    A pixel is the inverse-distance weighted mean of its four nearest sites, or NaN if it is far from all.
    """
    from scipy.spatial import KDTree

    tree = KDTree(sites)
    width = np.ptp(sites, axis=0).max()
    reach = np.clip(1.5 * np.quantile(tree.query(sites, 2)[0][:, 1], 0.9), width / 35, width / 8)
    half = np.maximum(np.ptp(sites, axis=0), 0.75 * width) / 2 + 2 * reach
    low, high = ((sites.min(axis=0) + sites.max(axis=0)) / 2 + side * half for side in (-1, 1))
    pixels = np.stack(np.meshgrid(*np.linspace(low, high, _PIXELS).T), axis=-1)
    distances, nearest = tree.query(pixels, 4)
    weights = 1 / (distances + reach / 100) ** 3
    weights *= np.where(distances[..., :1] > reach, np.nan, 1 / weights.sum(axis=-1, keepdims=True))
    return lambda values: (weights * values[nearest]).sum(axis=-1), (low[0], high[0], low[1], high[1])


def _within(lines: Floats, extent: tuple[float, float, float, float]) -> Floats:
    """Lines broken by NaN, less what lies well outside the picture."""
    low = np.array(extent[::2])
    high = np.array(extent[1::2])
    near = (abs(lines - (low + high) / 2) < (high - low) / 2 + 500).all(axis=1) & (np.hypot(*lines.T) < 3 * EARTH_KM)
    return np.where(near[:, None], lines, np.nan)[near | np.roll(near, 1)]


@cache
def _outlines() -> Floats:
    """Natural Earth's public-domain coasts and borders at 1:110 million, as points in space with NaN between lines.

    They come with the extra `coastlines`, as TopoJSON: each arc is a run of whole-number steps from its first point.
    """
    world = json.loads(metadata.distribution("bqplot").locate_file("bqplot/map_data/WorldMap.json").read_text("utf-8"))
    scale = world["transform"]["scale"]
    shift = world["transform"]["translate"]
    east, north = np.vstack([[*(np.cumsum(arc, axis=0) * scale + shift), (np.nan,) * 2] for arc in world["arcs"]]).T
    # Land that crosses the date line, and Antarctica, are closed by edges that are no coast.
    return Places(np.where((abs(east) > 179.99) | (north < -85.7), np.nan, north), east, geographic=True).points
