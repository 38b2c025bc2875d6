"""A table of strata and their areas."""

import pandas as pd

from bayesmon.errors import listing
from bayesmon.tables.abundance import STRATA
from bayesmon.tables.columns import Columns

_AREA_NAMES = ("area", "area_km2", "area_nm2", "area_ha", "stratum_area", "stratum_area_km2", "size", "weight")


def read_areas(columns: Columns, stratum: str) -> pd.Series:
    """Each stratum's area, from a table whose strata column is named like that of the data, or is the first of two."""
    given = stratum if stratum in columns.names else None
    if given is None and len(columns.names) == 2 and not columns.named(STRATA):
        given = next((name for name in columns.names if name not in columns.named(_AREA_NAMES)), None)
    name = columns.require("group", given, STRATA)
    others = [column for column in columns.names if column != name]
    size = others[0] if len(others) == 1 else columns.find("area", None, _AREA_NAMES)
    if size is None:
        raise columns.error(
            f"none of {listing(map(repr, others))} is known as the strata's size. Name that column 'area'."
        )
    strata = columns.labels(name)
    areas = columns.numbers(size, required=True)
    columns.reject(areas <= 0, size, "the area is not positive", "Correct it or remove the stratum.")
    columns.reject_repeats({name: strata}, "Give each stratum once.")
    return pd.Series(areas, index=strata)
