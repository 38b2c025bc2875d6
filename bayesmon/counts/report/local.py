"""The trends of single places and of regions, as tables and as GeoJSON."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon.core.draws import flat
from bayesmon.core.sections import Section
from bayesmon.counts.data import CountData, Floats
from bayesmon.errors import InputError
from bayesmon.questions.changes import slope_weights

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit

_SURE = 0.95
_SHOWN = 10


def site_trends(data: CountData, fit: Fit) -> pd.DataFrame:
    """A row for each site: its coordinates, and the posterior of the change a year around it."""
    if (places := data.places) is None or "local_slope" not in fit.draws:
        raise InputError("Only a fit with spatial=True has a trend for each site's place.")
    north, east = ("latitude", "longitude") if places.geographic else ("northing", "easting")
    where = {"site": data.sites, north: places.north, east: places.east}
    return pd.DataFrame(where | _summary(fit.draws["local_slope"].to_numpy(), fit.analysis.interval))


def region_trends(data: CountData, fit: Fit) -> pd.DataFrame:
    """A row for each region: the posterior of the least-squares trend in its log total, as a share a year."""
    if (regions := data.regions) is None or "total_by_region" not in fit.draws:
        raise InputError("Only a fit with a region column has a trend for each region.")
    totals = flat(fit.draws["total_by_region"])
    shares = totals[:, :, -1].mean(axis=0)
    which = {
        "region": regions.labels,
        "sites": np.bincount(regions.codes),
        "share_of_last_total": shares / shares.sum(),
    }
    slopes = np.log(totals) @ slope_weights(data.times).astype(totals.dtype)
    return pd.DataFrame(which | _summary(slopes, fit.analysis.interval))


def files(data: CountData, fit: Fit) -> dict[str, pd.DataFrame | str]:
    found: dict[str, pd.DataFrame | str] = {}
    if data.places:
        sites = site_trends(data, fit)
        found["sites.csv"] = sites
        if data.places.geographic:  # GeoJSON knows no other coordinates
            found["sites.geojson"] = _geojson(sites)
    if data.regions:
        found["regions.csv"] = region_trends(data, fit)
    return found


def region_section(data: CountData, fit: Fit) -> Section:
    table = region_trends(data, fit)
    text = f"Of {len(table):,} regions, {sureness(table)} A region with few counts is drawn towards the others. "
    text += f"These are the {_SHOWN} with most animals; " if len(table) > _SHOWN else ""
    largest = table.nlargest(_SHOWN, "share_of_last_total")
    shown = {
        "region": largest["region"],
        "sites": largest["sites"],
        f"share in {data.times[-1]}": largest["share_of_last_total"].map("{:.0%}".format),
        "change a year": largest["trend"].map("{:+.1%}".format),
        f"{fit.analysis.interval:.0%} interval": [f"{r.lower:+.1%} to {r.upper:+.1%}" for r in largest.itertuples()],
    }
    return Section("The trend in each region", text + "regions.csv has them all.", table=pd.DataFrame(shown))


def sureness(trends: pd.DataFrame) -> str:
    falling, rising = (
        (chance >= _SURE).sum() for chance in (trends["probability_of_decline"], 1 - trends["probability_of_decline"])
    )
    return f"a fall is at least {_SURE:.0%} likely in {falling:,}, and a rise in {rising:,}."


def _summary(slopes: Floats, interval: float) -> dict[str, Floats]:
    """From log slopes as (draw, place), to shares a year."""
    limits = np.expm1(np.quantile(slopes.astype(float), [0.5, (1 - interval) / 2, (1 + interval) / 2], axis=0))
    return dict(zip(("trend", "lower", "upper"), limits.round(6), strict=True)) | {
        "probability_of_decline": (slopes < 0).mean(axis=0)
    }


def _geojson(sites: pd.DataFrame) -> str:
    features = [
        {
            "type": "Feature",
            "geometry": {
                "type": "Point",
                "coordinates": [row["longitude"] - 360 * (row["longitude"] > 180), row["latitude"]],
            },
            "properties": row,
        }
        for row in sites.to_dict("records")
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"
