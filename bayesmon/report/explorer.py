"""What the report's explorer needs in order to answer questions offline: thinned draws, packed small."""

import base64
import dataclasses
import math
from typing import Any

import numpy as np

from bayesmon.core.fit import Fit
from bayesmon.core.storage import json_ready
from bayesmon.periods import Period, year_text
from bayesmon.questions import changes, wording
from bayesmon.questions.series import Series
from bayesmon.questions.statement import UNRELIABLE
from bayesmon.questions.trajectory import WHOLE
from bayesmon.report.plots import MOST_PANELS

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
    draws = MOST_VALUES // sum(len(series.times) for series in offered)
    cautions = [each for each in fit.review.cautions() if not each.quantities or trajectory.quantity in each.quantities]
    data = {
        "groups": [_packed(series, draws, trajectory.reference) for series in offered],
        "omitted": len(trajectory.groups) - len(offered),
        "interval": trajectory.interval,
        "timeLabel": trajectory.time_label,
        "unreliable": "" if fit.reliable else UNRELIABLE,
        "cautions": [dataclasses.asdict(caution) for caution in cautions],
        "likelihood": wording.LIKELIHOOD,
        "steep": changes.STEEP,
        "noticeable": changes.NOTICEABLE,
        "slight": changes.SLIGHT,
        "negligible": changes.NEGLIGIBLE,
    }
    return dict(json_ready(data))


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
        "priorFrom": getattr(series, "prior_from", math.inf),
        "lowest": lowest,
        "step": width / _STEPS,
        "draws": base64.b64encode(steps.tobytes()).decode(),
    }
