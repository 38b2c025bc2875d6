"""Values that are not what they seem: a count of years, logarithms, counts without their zeros."""

import re
from collections.abc import Iterator

import numpy as np

from bayesmon.errors import Message, Remedy
from bayesmon.tables.inspection.evidence import Evidence, Finding, means
from bayesmon.tables.names import words_of

_CONTROL = re.compile(r"^quality control.*(blank|spike|reference|standard)|^(field|lab|trip) blank$", re.IGNORECASE)
_EXPECTED_ZEROS = 7
"""No zero at all then has a chance of one in a thousand."""


def counter(evidence: Evidence) -> Iterator[Finding]:
    """A column of values that only numbers the years."""
    counts = np.ptp(evidence.values - evidence.time) == 0 or np.ptp(evidence.values - evidence.years) == 0
    counts = counts or (evidence.kind == "specimens" and np.ptp(evidence.values) > 0 and _is_line(evidence))
    numeric = [column for column in evidence.unused if column.numbers is not None and len(column.labels) > 2]
    if counts and evidence.years.max() >= 3 and evidence.value not in evidence.columns.made:
        found = f"Column {evidence.value!r} only counts the years"
        others = [Remedy(f"To analyse {column.name!r}", {"value": column.name}) for column in numeric[:1]]
        text = Message(f"{found}, so its trend means nothing.", *others)
        if numeric and evidence.guessed("value") and evidence.guessed("weight"):
            ignore = (*evidence.columns.settings.get("ignore", ()), evidence.value)
            yield Finding(text, "stop", {"ignore": ignore}, f"{found}, and was not taken as the value.")
        else:
            yield Finding(text)


def _is_line(evidence: Evidence) -> bool:
    """Whether the values lie exactly on a straight line in time."""
    return evidence.regression(evidence.trend, on=evidence.values).squares < 1e-6 * evidence.values.var()


def logarithms(evidence: Evidence) -> Iterator[Finding]:
    """Values that the analysis takes the logarithm of, which are logarithms already."""
    if (
        not evidence.can_set("value_scale")
        or evidence.columns.settings.get("log") is False
        or evidence.columns.settings.get("response") == "raw"
        or evidence.values.max() > 30
    ):
        return
    reasons = _scales_shown(evidence) or dict.fromkeys(_scales_named(evidence.value), "its name says so")
    if reasons:
        text = (
            f"The values in column {evidence.value!r} look like logarithms ({next(iter(reasons.values()))}), but were "
            "read as they are, which shrinks every change."
        )
        bases = {"log": "If they are natural logarithms", "log10": "If they are to base 10", "natural": "If not"}
        yield Finding(Message(text, *(Remedy(bases[scale], {"value_scale": scale}) for scale in (*reasons, "natural"))))


def _scales_shown(evidence: Evidence) -> dict[str, str]:
    """Each scale on which the values are an index with a base of 100, or another column, and which of those."""
    values = evidence.values
    in_order = values[np.lexsort((evidence.time, evidence.series))]
    firsts = in_order[np.unique(np.sort(evidence.series), return_index=True)[1]]
    reasons = {}
    for scale, base in (("log10", 10), ("log", np.e)):
        hundred = np.log(100) / np.log(base)
        start_there = abs(firsts - hundred).max() < 0.011
        average_there = abs(means(values, evidence.series) - hundred).max() < 0.011
        if len(firsts) > 1:
            anchored = start_there or average_there
        else:  # one series could do so by chance
            anchored = abs(values.mean() - hundred) < 0.002 and np.ptp(values) > 0
        if anchored and evidence.kind == "estimates":
            verb = "start at" if start_there else "average"
            reasons[scale] = f"the series {verb} {hundred:.3g}, the logarithm of 100"
        for other in evidence.unused:
            if other.numbers is not None and np.isfinite(other.numbers).any() and np.ptp(values) > 0.1:
                error = abs(other.numbers / base**values - 1)
                if np.nanmax(error) < 0.02:
                    reasons[scale] = f"they are the logarithms of column {other.name!r}"
    return reasons


def _scales_named(heading: str) -> list[str]:
    words = words_of(heading)
    if words & {"log10", "lg"}:
        return ["log10"]
    if words & {"ln", "loge"}:
        return ["log"]
    return ["log", "log10"] if "log" in words else []


def no_zeros(evidence: Evidence) -> Iterator[Finding]:
    """Small counts among which there is no zero, and no rows where the zeros would be.

    A table that lists every site and year has said which were not counted.
    """
    if evidence.kind != "counts" or evidence.values.min() <= 0 or (evidence.values % 1 > 0).any():
        return
    absent = (evidence.series.max() + 1) * len(np.unique(evidence.time)) - len(evidence.kept)
    # Poisson counts around each site's mean. Real counts vary more, and the means lack their zeros, so this is low.
    expected = np.exp(-means(evidence.values, evidence.series))[evidence.series].sum()
    if absent > 0 and expected > _EXPECTED_ZEROS and not evidence.columns.settings.get("absent"):
        what = "The table" if evidence.value in evidence.columns.made else f"Column {evidence.value!r}"
        text = (
            f"{what} has no zero at all, though counts this small would give {expected:.0f} or more. A gap counts as "
            "not visited, so if visits that found nothing were left out, a decline is understated. Enter them as 0 "
            "(bayesmon batch does so from --visits)."
        )
        remedy = Remedy("If every site was visited every year", {"absent": "zero"})
        yield Finding(Message(text, remedy if "absent" in evidence.columns.settings else None))


def quality_controls(evidence: Evidence) -> Iterator[Finding]:
    """Blanks and spiked samples among the specimens, as the Water Quality Portal lists them."""
    for column in evidence.unused if evidence.kind == "specimens" else ():
        if controls := [label for label in column.labels if _CONTROL.search(label)]:
            found = f"Column {column.name!r} lists {column.rows(controls).sum():,} quality controls ({controls[0]!r})"
            remedy = Remedy("To leave them out", {"where": f"{column.name}!={','.join(controls)}"})
            otherwise = evidence.columns.ignoring("To keep them", column.name)
            yield Finding(
                Message(f"{found}, which were taken as specimens.", remedy, otherwise),
                settings=evidence.adding(remedy),
                done=Message(f"{found}, which are left out.", otherwise),
            )
