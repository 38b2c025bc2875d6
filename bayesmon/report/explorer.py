"""What the report's explorer needs in order to answer questions offline: thinned draws, packed small."""

import base64
import dataclasses
from typing import Any

import numpy as np

from bayesmon.core.classical import critical_z
from bayesmon.core.fit import Fit
from bayesmon.core.storage import json_ready
from bayesmon.periods import Period, Years, year_text
from bayesmon.questions import changes, projection, wording
from bayesmon.questions.series import Series
from bayesmon.questions.statement import UNRELIABLE
from bayesmon.questions.trajectory import WHOLE
from bayesmon.report.plots import MOST_PANELS
from bayesmon.report.safeguard import holding

type Other = tuple[Series, dict[str, Any]]

MOST_VALUES = 192_000
"""Draws x times over all series. At two bytes each, in base 64, that is 512 kB."""

_FEWEST_DRAWS = 400
_STEPS = 2**16 - 1
_NOT_OFFERED = ("total_imputed", "intercept", "contribution", "factor", "predicted")
"""Quantities for the analyst, which would take room from those that the page talks about."""


def explorer(fit: Fit) -> dict[str, Any] | None:
    """The series that there is room for: the headline's whole and groups first, and then the other quantities'."""
    trajectories = {name: fit.as_reported(name) for name in fit.quantities if name not in _NOT_OFFERED}
    headline = fit.quantities[0]
    wanted = [(name, group) for name, each in trajectories.items() for group in each.groups[: 1 + MOST_PANELS]]
    wanted.sort(key=lambda pair: 0 if pair[1] == WHOLE else 1 if pair[0] == headline else 2)
    wanted.sort(key=lambda pair: pair != (headline, trajectories[headline].groups[0]))

    offered: list[tuple[Series, list[Other]]] = []
    size = 0
    for name, group in wanted:
        series = trajectories[name].series(group)
        if len(series.times) > 1 and np.isfinite(series.values).all():
            others = _alternatives(fit, series)
            more = len(series.times) + sum(len(other.times) for other, _ in others)
            if (size + more) * _FEWEST_DRAWS <= MOST_VALUES:
                offered.append((series, others))
                size += more
    if not offered or offered[0][0].quantity != headline:
        return None

    def pack(series: Series) -> dict[str, Any]:
        return _packed(series, MOST_VALUES // size, trajectories[series.quantity].reference)

    interval = trajectories[headline].interval
    data = {
        "series": [
            pack(series) | {"others": [pack(other) | words for other, words in others], "flags": _flags(fit, series)}
            for series, others in offered
        ],
        "omitted": sum(len(each.groups) for each in trajectories.values()) - len(offered),
        "interval": interval,
        "unreliable": "" if fit.reliable else UNRELIABLE,
        "cautions": [dataclasses.asdict(caution) for caution in fit.review.cautions()],
        "likelihood": wording.LIKELIHOOD,
        "steep": wording.STEEP,
        "manyFold": wording.MANY_FOLD,
        "negligible": changes.NEGLIGIBLE,
        "worthSaying": projection.WORTH_SAYING,
        "longGap": projection.LONG_GAP,
        "materialShift": holding.MATERIAL_SHIFT,
        "materialShare": holding.MATERIAL_SHARE,
        "z": critical_z(interval),
    }
    return dict(json_ready(data))


def _alternatives(fit: Fit, series: Series) -> list[Other]:
    """The same series in each alternative that bears on it, with the reason and the remedy."""
    found = []
    for number, alternative in enumerate(fit.review.alternatives):
        key = alternative.bearing_on(series.group)
        if key is None or series.quantity not in alternative.fit.quantities:
            continue
        other = alternative.fit.as_reported(series.quantity)
        if series.group in other.groups:
            near = series.last - other.series(series.group).last <= projection.LONG_GAP
            until = Period.of(series.times[-1]) if near and fit.analysis.fitter.forecasts else None
            words = {"number": number, "reason": alternative.reasons[key], "remedy": alternative.remedies.get(key, "")}
            found.append((other.series(series.group, until), words))
    return found


def _flags(fit: Fit, series: Series) -> dict[str, str] | None:
    """Where the page flags unusual years, a sentence on each year that it judges, in the data's units."""
    about = ("flags", series.quantity, series.group)
    said = next((said for said in fit.statements if (said.kind, said.quantity, said.group) == about), None)
    if said is None or "years" not in said.details:
        return None
    sentences = {}
    for row in said.details["years"]:
        year = year_text(row["year"])
        value, lower, upper = (wording.amount(row[name]) for name in ("value", "lower_limit", "upper_limit"))
        verdict = (
            f"flagged as unusually {'low' if row['departure'] < 0 else 'high'}" if row["flagged"] else "not flagged"
        )
        sentences[year] = (
            f"{year} is {verdict}{f' for {series.group}' * bool(series.group)}: its value is {value}, and the normal "
            f"range is {lower} to {upper}. Under baseline conditions, {wording.frequency(row['tail_probability'])} "
            "years would lie as far out."
        )
    return sentences


def _packed(series: Series, draws: int, reference: Years | None) -> dict[str, Any]:
    """A series as the script unpacks it, thinned evenly to so many `draws`.

    The draws are quantised to 16 bits between each time's lowest and highest; of the logarithm, for an amount.
    """
    values = series.values[np.linspace(0, len(series.values) - 1, min(draws, len(series.values))).astype(int)]
    logged = bool(series.positive and (values > 0).all())
    values = np.log(values) if logged else values
    lowest = values.min(axis=0)
    width = np.ptp(values, axis=0)
    steps = np.rint(_STEPS * (values - lowest) / np.where(width > 0, width, 1)).astype("<u2")
    period = Period.of(reference or (series.first, series.last))
    return {
        "quantity": series.quantity,
        "label": series.label,
        "unit": series.unit,
        "timeLabel": series.time_label,
        "group": series.group,
        "name": series.name,
        "positive": series.positive,
        "logged": logged,
        "times": series.times,
        "labels": [year_text(time) for time in series.times],
        "first": int(np.searchsorted(series.times, series.first)),
        "last": int(np.searchsorted(series.times, series.last)),
        "reference": {"name": str(period), "steps": np.flatnonzero(period.covers(series.times))},
        "priorFrom": series.prior_from,
        "priorLabel": year_text(series.prior_from),
        "allDraws": len(series.values),
        "projected": series.projected_shares,
        "ceiling": series.ceiling,
        "pecbms": series.pecbms,
        "lowest": lowest,
        "step": width / _STEPS,
        "draws": base64.b64encode(steps.tobytes()).decode(),
    }
