"""What the report's explorer needs in order to answer questions offline: thinned draws, packed small."""

import base64
import dataclasses
from typing import Any

import numpy as np

from bayesmon.core.classical import critical_z
from bayesmon.core.fit import Fit
from bayesmon.core.storage import json_ready
from bayesmon.periods import Period, year_text
from bayesmon.questions import changes, projection, wording
from bayesmon.questions.series import Series
from bayesmon.questions.statement import UNRELIABLE
from bayesmon.questions.trajectory import WHOLE
from bayesmon.report.plots import MOST_PANELS
from bayesmon.report.safeguard import holding

MOST_VALUES = 96_000
"""Draws x times over all groups. At two bytes each, in base 64, that is 256 kB."""

_FEWEST_DRAWS = 400
_STEPS = 2**16 - 1


def explorer(fit: Fit) -> dict[str, Any] | None:
    """The headline quantity for the whole, and for those groups that the page draws and that there is room for."""
    trajectory = fit.as_reported()
    groups = [group for group in trajectory.groups if group != WHOLE][:MOST_PANELS]
    offered: list[Series] = []
    for series in map(trajectory.series, [WHOLE, *groups] if WHOLE in trajectory.groups else groups):
        usable = len(series.times) > 1 and np.isfinite(series.values).all()
        if usable and sum(len(each.times) for each in [*offered, series]) * _FEWEST_DRAWS <= MOST_VALUES:
            offered.append(series)
    if not offered:
        return None
    others = {series.group: _alternatives(fit, series) for series in offered}
    packed = [*offered, *(other for each in others.values() for other, _ in each)]
    draws = max(MOST_VALUES // sum(len(series.times) for series in packed), _FEWEST_DRAWS)

    def pack(series: Series) -> dict[str, Any]:
        return _packed(series, draws, trajectory.reference)

    cautions = [each for each in fit.review.cautions() if not each.quantities or trajectory.quantity in each.quantities]
    data = {
        "groups": [
            pack(series) | {"others": [pack(other) | words for other, words in others[series.group]]}
            for series in offered
        ],
        "omitted": len(trajectory.groups) - len(offered),
        "interval": trajectory.interval,
        "timeLabel": trajectory.time_label,
        "unreliable": "" if fit.reliable else UNRELIABLE,
        "cautions": [dataclasses.asdict(caution) for caution in cautions],
        "likelihood": wording.LIKELIHOOD,
        "steep": wording.STEEP,
        "negligible": changes.NEGLIGIBLE,
        "worthSaying": projection.WORTH_SAYING,
        "longGap": projection.LONG_GAP,
        "materialShift": holding.MATERIAL_SHIFT,
        "materialShare": holding.MATERIAL_SHARE,
        "z": critical_z(trajectory.interval),
    }
    return dict(json_ready(data))


def _alternatives(fit: Fit, series: Series) -> list[tuple[Series, dict[str, str]]]:
    """The same group in each alternative that bears on it, with the reason and the remedy."""
    found = []
    for alternative in fit.review.alternatives:
        key, other = alternative.bearing_on(series.group), alternative.fit.as_reported()
        if key is not None and series.group in other.groups:
            near = series.last - other.series(series.group).last <= projection.LONG_GAP
            until = Period.of(series.times[-1]) if near and fit.analysis.fitter.forecasts else None
            words = {"reason": alternative.reasons[key], "remedy": alternative.remedies.get(key, "")}
            found.append((other.series(series.group, until), words))
    return found


def _packed(series: Series, draws: int, reference: Any) -> dict[str, Any]:
    """Each time's draws as 16-bit steps between its lowest and highest; of the logarithm, for an amount."""
    values = series.values[np.linspace(0, len(series.values) - 1, min(draws, len(series.values))).astype(int)]
    logged = bool(series.positive and (values > 0).all())
    values = np.log(values) if logged else values
    lowest, width = values.min(axis=0), np.ptp(values, axis=0)
    steps = np.rint(_STEPS * (values - lowest) / np.where(width > 0, width, 1)).astype("<u2")
    period = Period.of(reference or (series.first, series.last))
    return {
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
        "projected": series.projected_shares,
        "ceiling": series.ceiling,
        "pecbms": series.pecbms,
        "lowest": lowest,
        "step": width / _STEPS,
        "draws": base64.b64encode(steps.tobytes()).decode(),
    }
