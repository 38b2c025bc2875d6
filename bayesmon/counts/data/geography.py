"""Reading where the sites are: their coordinates, their regions, and the regions' areas."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.counts.data import Categorical, Floats
from bayesmon.counts.data.grid import Grid
from bayesmon.counts.data.places import Places
from bayesmon.errors import listing
from bayesmon.tables import Columns
from bayesmon.tables.abundance import STRATA
from bayesmon.tables.areas import read_areas

COORDINATES = {
    "latitude": ("latitude", "lat", "decimallatitude", "decimal_latitude", "lat_dd", "breite"),
    "longitude": ("longitude", "lon", "long", "lng", "decimallongitude", "decimal_longitude", "lon_dd", "laenge"),
    "northing": ("northing", "north", "y", "y_coord", "ycoord", "utm_y", "utm_n"),
    "easting": ("easting", "east", "x", "x_coord", "xcoord", "utm_x", "utm_e"),
}
FEWEST_PLACES = 5
MOST_REGIONS = 500
_DEGREES = {"latitude": (-90, 90), "longitude": (-180, 360)}


def read_places(grid: Grid, given: Mapping[str, str | None]) -> Places:
    """Latitude and longitude, unless the table has none or a projected coordinate is named."""
    columns = grid.columns
    roles = ("latitude", "longitude")
    if given["northing"] or given["easting"] or not any(columns.find(r, given[r], COORDINATES[r]) for r in roles):
        roles = "northing", "easting"
    names = [columns.find(role, given[role], COORDINATES[role]) for role in roles]
    if None in names:
        columns.stop(
            "--spatial needs the sites' coordinates. Name their columns with --latitude and --longitude, in degrees, "
            "or with --easting and --northing."
        )
    north, east = (_coordinate(grid, role, str(name)) for role, name in zip(roles, names, strict=True))
    places = Places(north, east, geographic=roles[0] == "latitude")
    if (distinct := len(np.unique(places.points.round(9), axis=0))) < FEWEST_PLACES:
        columns.stop(f"a map needs sites at {FEWEST_PLACES} places or more, and has {distinct}. Leave out --spatial.")
    if places.geographic and (nowhere := (north == 0) & (east == 0)).any():
        columns.caution(
            f"Site {listing(np.array(grid.sites)[nowhere], most=5)} lies at latitude 0 and longitude 0, in the sea. If "
            "that stands for an unknown place, fill it in or leave the site out."
        )
    return places


def read_regions(grid: Grid, given: str | None) -> Categorical:
    columns = grid.columns
    name = columns.require("region", given, ("region", *STRATA))
    labels = columns.labels(name, required=False)
    grid.require(name, labels == "")
    codes, names = pd.factorize(pd.Series(labels).mask(labels == ""), sort=True)
    kept, codes = np.unique(_one_a_site(grid, name, np.where(codes < 0, np.nan, codes)), return_inverse=True)
    limits.refuse_above(MOST_REGIONS, len(kept), f"Column {name!r} has {{}} regions", "Merge some.")
    if len(kept) < 2:
        columns.stop(f"column {name!r} has only one region. Leave out --region and --areas.")
    return Categorical(tuple(names[kept.astype(int)]), codes)


def area_weights(table: Columns, regions: Categorical, column: str) -> Floats:
    """Each site's region's area over the number of its sites, which makes a total the sum of area times mean count."""
    areas = read_areas(table, column)
    table.stop()
    if lacking := [repr(label) for label in regions.labels if label not in areas.index]:
        table.stop(f"there is no area for region {listing(lacking)}. Add it, or leave its sites out with --where.")
    if (unsampled := ~areas.index.isin(regions.labels)).any():
        table.note(
            f"No site lies in region {listing(areas.index[unsampled], most=5)}, so the totals leave out that "
            f"{areas[unsampled].sum() / areas.sum():.0%} of the area."
        )
    table.note("Each site is weighted by its region's area over the number of sites there.")
    return (areas[list(regions.labels)].to_numpy() / np.bincount(regions.codes))[regions.codes]


def _coordinate(grid: Grid, role: str, column: str) -> Floats:
    values = grid.columns.numbers(column)
    if role in _DEGREES:
        lowest, highest = _DEGREES[role]
        remedy = "Give decimal degrees, or name projected coordinates with --easting and --northing."
        grid.columns.reject((values < lowest) | (values > highest), column, f"that is no {role}", remedy)
    return _one_a_site(grid, column, values)


def _one_a_site(grid: Grid, column: str, values: Floats) -> Floats:
    """From a value in some or all of each site's rows."""
    by_site = pd.Series(values).groupby(grid.site_of_row).agg(["min", "max"]).loc[0:]
    for wrong, problem, remedy in (
        (by_site["min"].isna(), "the site has no value", "Fill it in, or leave the site out with --where."),
        (by_site["min"] < by_site["max"], "the site has several values", "Give each site one."),
    ):
        grid.columns.reject(np.isin(grid.site_of_row, by_site.index[wrong]), column, problem, remedy)
    grid.columns.stop()
    return by_site["min"].to_numpy()
