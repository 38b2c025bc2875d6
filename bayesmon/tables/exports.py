"""Layouts that say which column plays which role: standard exports, and sites that are numbered within places.

The terms are those of Darwin Core, of the Water Quality Portal (its legacy and WQX 3 formats), and of the summary
tables of ICES's stock assessment graphs.
"""

from itertools import combinations

from bayesmon.errors import Message, Remedy, listing
from bayesmon.tables.columns import Columns
from bayesmon.tables.names import EXPORT_DATES, MONTH_NAMES, NUMBERING_WORDS, TIME_NAMES, words_of
from bayesmon.tables.numbers import is_missing
from bayesmon.tables.table import repeats

_DARWIN_CORE = ("eventid", "eventdate", "occurrenceid", "occurrencestatus", "scientificname", "locationid")
_DARWIN_COUNTS = ("individualcount", "organismquantity")
_DARWIN_SITES = (("locationid",), ("locality",), ("decimallatitude", "decimallongitude"))
_PORTAL_VALUES = ("resultmeasurevalue", "result_measure")
_PORTAL_SERIES = (
    ("monitoringlocationidentifier", "location_identifier"),
    ("characteristicname", "result_characteristic"),
    ("resultsamplefractiontext", "result_samplefraction"),
)
_PORTAL_MARKS = ("resultdetectionconditiontext", "result_resultdetectioncondition")
_PORTAL_LIMITS = ("detectionquantitationlimitmeasure_measurevalue", "detectionlimit_measurea")
_ICES_SIZES = ("ssb", "stocksize", "stock_size")
_ICES_OTHERS = ("tbiomass", "recruitment", "catches", "landings", "discards", "f", "fishingpressure")
_PLACES = (
    *("country", "state", "province", "county", "region", "area", "island", "river", "lake", "forest", "reserve"),
    *("locality", "location", "site", "square", "block", "route", "transect", "colony", "station", "plot", "point"),
)
"""From the largest to the smallest."""


def recognise(columns: Columns) -> None:
    """Presume the roles that the layout gives, among those that the analysis has and the user left open."""
    if len(columns.named(_DARWIN_CORE)) >= 2 and (counts := _filled(columns, _DARWIN_COUNTS)):
        _darwin_core(columns, counts[0])
    elif columns.named(EXPORT_DATES) and (values := columns.named(_PORTAL_VALUES)):
        _water_quality_portal(columns, values[0])
    elif _is_open(columns, "value") and columns.summed == "group" and not columns.saved:
        _ask_for_quantity(columns)
    if _is_open(columns, "site") and "site" not in columns.presumed:
        _nested_sites(columns)


def _darwin_core(columns: Columns, count: str) -> None:
    _presume(columns, "value", [count])
    for terms in _DARWIN_SITES:
        if len(found := _filled(columns, terms)) == len(terms):
            _presume(columns, "site", found)
            break
    columns.note("The table was read as Darwin Core.")


def _water_quality_portal(columns: Columns, value: str) -> None:
    _presume(columns, "value", [value])
    _presume(columns, "censored", columns.named(_PORTAL_MARKS))
    _presume(columns, "limit", _filled(columns, _PORTAL_LIMITS))
    columns.note("The table was read as an export from the Water Quality Portal.")
    varying = [name for terms in _PORTAL_SERIES for name in columns.named(terms) if _count(columns, name) > 1]
    if columns.apart == "group":
        _presume(columns, "group", varying)


def _ask_for_quantity(columns: Columns) -> None:
    """Stop at an ICES stock summary, whose columns would otherwise be added up."""
    sizes = _filled(columns, _ICES_SIZES)
    others = _filled(columns, _ICES_OTHERS)
    if sizes and len(others) >= 2:
        quantities = listing(map(repr, sizes + others))
        text = f"this is a stock's summary, whose columns are not parts of one whole: {quantities}."
        choices = [Remedy(f"For the trend in {name}", {"value": name}) for name in (sizes + others)[:3]]
        columns.stop(Message(text, *choices))


def _nested_sites(columns: Columns) -> None:
    """Two columns of places are the site if, with the time, they tell the rows apart and neither does alone."""
    kinds = {name: words_of(name) - NUMBERING_WORDS for name in columns.names}
    places = [name for place in _PLACES for name, words in kinds.items() if words == {place}]
    given = [name for role in ("time", "month") if (name := columns.settings.get(role)) in columns.names]
    times = [columns.table.cells[name] for name in given + columns.named([*TIME_NAMES, *MONTH_NAMES, "season", "date"])]

    def tell_apart(*names: str) -> bool:
        return not repeats([*times, *(columns.table.cells[name] for name in names)]).any()

    if len(places) < 2 or any(map(tell_apart, places)):
        return
    for outer, inner in reversed(list(combinations(places, 2))):
        if tell_apart(outer, inner):
            _presume(columns, "site", [outer, inner])
            columns.note(f"A site is named by columns {outer!r} and {inner!r} together.")
            return


def _is_open(columns: Columns, role: str) -> bool:
    """Whether the analysis has the role and no column was named for it. In a saved fit, None stays none."""
    given = columns.settings.get(role, True)
    return not given and not (columns.saved and given is None)


def _presume(columns: Columns, role: str, names: list[str]) -> None:
    """Give an open role to this column, or to these joined."""
    if names and _is_open(columns, role):
        columns.presumed[role] = names[0] if len(names) == 1 else columns.join(names)


def _filled(columns: Columns, terms: tuple[str, ...]) -> list[str]:
    """The columns of these terms that hold anything, in the terms' order."""
    return [name for term in terms for name in columns.named([term]) if _count(columns, name)]


def _count(columns: Columns, name: str) -> int:
    """The number of different values in a column."""
    return sum(not is_missing(cell) for cell in set(columns.table.cells[name]))
