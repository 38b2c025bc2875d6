"""The site by time picture of the counts, with or without the values that a model fills in."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmon import canvas
from bayesmon.counts.data import CountData, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HEIGHT = 4.2
MOST_SITE_LABELS = 25
NOT_COUNTED = "#d9d9d9"


def heatmap(data: CountData, ax: Axes | None = None, *, filled: Floats | None = None) -> Axes:
    """Draw counts in orange and, where there are none, `filled` values in blue. Zero is white and a gap is grey.

    Sites are ordered by when they were first counted and then by size, which shows how the scheme grew.
    """
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, LogNorm, to_rgba
    from matplotlib.patches import Patch
    from matplotlib.ticker import FuncFormatter, LogLocator

    counts = _by_occasion(data, data.counts)
    values = counts if filled is None else np.where(np.isnan(counts), _by_occasion(data, filled), counts)
    order = np.lexsort((-np.nansum(counts, axis=1), np.isnan(counts).argmin(axis=1) // data.counts.shape[2]))
    counts = counts[order]
    values = values[order]
    highest = np.nanmax(values, initial=0) or 1
    scale = LogNorm(min(1, highest / 10), max(highest, 10) if highest >= 1 else highest, clip=True)
    oranges, blues = (ListedColormap(colormaps[name](np.linspace(0.25, 1, 64))) for name in ("Oranges", "Blues"))
    shade = scale(np.where(values > 0, values, highest))
    image = np.where(np.isnan(counts)[..., None], blues(shade, bytes=True), oranges(shade, bytes=True))
    image[values == 0] = 255
    image[np.isnan(values)] = np.round(255 * np.array(to_rgba(NOT_COUNTED)))

    with canvas.axes(ax, HEIGHT) as ax:
        extent = (data.times[0] - data.step / 2, data.times[-1] + data.step / 2, len(order) + 0.5, 0.5)
        ax.imshow(image, aspect="auto", extent=extent, interpolation="none")
        ax.spines[:].set_visible(True)
        canvas.year_axis(ax)
        if len(order) <= MOST_SITE_LABELS:
            ax.set_yticks(np.arange(1, len(order) + 1), [data.sites[site][:20] for site in order], fontsize=7)
        else:
            ax.set_ylabel("Sites, by first year counted")
        bar = ax.figure.colorbar(ScalarMappable(scale, oranges), cax=ax.inset_axes((1.03, 0, 0.035, 1)), label="Count")
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if highest < 300 else (1,)))
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        bar.minorticks_off()
        gap = (NOT_COUNTED, "Not counted") if filled is None else (blues(0.5), "Imputed (darker is more)")
        keys: list[tuple[Any, str]] = [(oranges(0.5), "Counted"), ("white", "Zero"), gap]
        patches = [Patch(facecolor=colour, edgecolor=canvas.MUTED, label=label) for colour, label in keys]
        ax.legend(handles=patches, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
    return ax


def _by_occasion(data: CountData, values: Floats) -> Floats:
    """A row for each site, and a column for each month of each time, times that the data skip included."""
    steps = (data.times - data.times[0]) // data.step
    spread = np.full((len(data.sites), steps[-1] + 1, values.shape[2]), np.nan)
    spread[:, steps] = values
    return spread.reshape(len(data.sites), -1)
