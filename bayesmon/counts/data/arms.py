"""The treated sites and the controls as two groups, so that each has a course of its own beside the intervention."""

from dataclasses import replace

import numpy as np

from bayesmon.core.drivers import Terms
from bayesmon.counts.data import Categorical, CountData, Flags


def with_arms(data: CountData, terms: Terms) -> tuple[CountData, Terms]:
    """The data with such a covariate, unless they have one; and the terms, with its groups named after their sites."""
    intervention = terms.with_controls
    if intervention is None:
        return data, terms
    is_control = np.broadcast_to(np.isin(data.sites, intervention.controls)[:, None, None], data.counts.shape)
    if _group_of(data, is_control) is None or _group_of(data, ~is_control) is None:
        arms = Categorical(("treated", "controls"), is_control.astype(np.int64))
        data = replace(data, covariates={**data.covariates, "intervention": arms})
    treated, controls = (str(_group_of(data, cells)) for cells in (~is_control, is_control))
    named = replace(intervention, treated=(*intervention.treated, treated), controls=(*intervention.controls, controls))
    return data, Terms([*terms[:-1], named])


def _group_of(data: CountData, cells: Flags) -> str | None:
    """The group that has exactly these (site, time, month) cells, if there is one."""
    return next((name for name, own in data.groups() if (own == cells).all()), None)
