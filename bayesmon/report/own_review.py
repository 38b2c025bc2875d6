"""The review of a fit whose model the user changed or wrote. Its checks need only the draws, and never a refit."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon import canvas
from bayesmon.core.draws import effective_size, flat, normalised, resample, taken
from bayesmon.core.own_model import OwnModel
from bayesmon.core.run import Alternative
from bayesmon.core.sections import Section
from bayesmon.errors import listing
from bayesmon.questions.caution import Caution
from bayesmon.questions.statement import Statement
from bayesmon.report import plots, robustness
from bayesmon.report.checks import predictive_check
from bayesmon.report.review import Review
from bayesmon.report.safeguard import agreement, findings, leaving_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.fit import Fit

_POWERS = {"half as wide": 4.0, "twice as wide": 0.25}
"""Raising a normal density to these powers gives these widths."""
_FEATURES: dict[str, Callable[..., np.ndarray]] = {"mean": np.mean, "SD": np.std, "lowest": np.min, "highest": np.max}
_LEAST_EFFECTIVE_SHARE = 0.1
_BEYOND_CHANCE = 0.001
_MOST_PANELS = 4
_MOST_PICTURES = 6


class OwnModelReview(Review):
    @property
    def model(self) -> OwnModel:
        assert self.fit.run.model
        return self.fit.run.model

    @cached_property
    def notices(self) -> tuple[str, ...]:
        notices = super().notices
        return notices if self.stored or self.fit.analysis.name == "custom" else (self.what_changed, *notices)

    @property
    def what_changed(self) -> str:
        if self.fit.analysis.name == "custom":
            return "The model was written for this analysis."
        added = [node.name for node in self.model.nodes if node.added]
        opening = f"The model of the {self.fit.analysis.name} analysis was changed"
        if not self.model.extends:
            return f"{opening} in its structure, so only its quantities over time are reported, and not forecast."
        return f"{opening}: it also has {listing(added)}." if added else f"{opening} in its priors, if at all."

    def pictures(self) -> list[Section]:
        sections = super().pictures()
        for name in [name for name in self.model.quantities if name != self.fit.quantities[0]][:_MOST_PICTURES]:
            trajectory = self.fit.trajectory(name)
            sections.append(plots.panels(trajectory) or Section(trajectory.label.capitalize(), draw=trajectory.plot))
        return sections

    @cached_property
    def alternatives(self) -> tuple[Alternative, ...]:
        """The fit moved to any years whose observations it does not follow."""
        if self.stored or not self.checked:
            return super().alternatives
        moved = agreement.as_observed(self.fit) if self.model.extends else None
        return (moved,) if moved else ()

    @cached_property
    def _safeguard(self) -> list[Section]:
        return [findings.section(self.fit, self.alternatives, self.statements())] if self.alternatives else []

    @cached_property
    def _data_checks(self) -> list[Section]:
        """Of the analysis's own checks, which assume its model, only those that raise a caution."""
        cautions = [check for check in super()._data_checks if check.doubts]
        return [*_predictive(self.model.draws), *cautions, *_wild_values(self.fit)]

    def _missing_tables(self, refit: bool) -> dict[str, pd.DataFrame]:
        return {} if "priors" in self.refits else {"priors": _power_scaled(self.fit, self.model, self.answers)}

    def _robustness_sections(self) -> list[Section]:
        text = (
            "Retrospective peels, and answers without any wild values, need the model to be built again from other "
            "data. Only its own code can do that, so they were not made."
        )
        return [Section("Retrospective peels", text, verdict="skipped"), *self._prior_sections()]

    def _prior_sections(self) -> list[Section]:
        table = self.refits["priors"]
        tables = {"peels": pd.DataFrame(), "priors": table[table["statement"] >= 0]}
        sections = robustness.sections(self.fit, self.answers, tables)
        if (untried := table[table["statement"] < 0]).empty:
            return sections
        others = listing(f"{row.parameter} ~ {row.prior}" for row in untried.itertuples())
        section = sections[0] if sections else Section("Sensitivity to the priors", verdict="skipped")
        return [dataclasses.replace(section, text=f"{section.text} Only a refit could assess {others}.".strip())]


def _predictive(tree: xr.DataTree) -> list[Section]:
    """Each observed variable beside its replicates. A caution, if far too many values lie outside their intervals."""
    from scipy.special import bdtrc

    if "posterior_predictive" not in tree:
        return [Section("Predictive check", "PyMC cannot simulate data from this model.", verdict="skipped")]
    statistics: dict[str, tuple[float | np.ndarray, np.ndarray]] = {}
    limits = {}
    cautions = []
    for name, replicates in tree["posterior_predictive"].data_vars.items():
        observed = tree["observed_data"].dataset[name].to_numpy().ravel().astype(float)
        replicated = flat(replicates).reshape(-1, len(observed)).astype(float)
        for label, feature in list(_FEATURES.items())[: None if len(observed) > 2 else 1]:
            statistics[f"{label} of {name}"] = float(feature(observed)), feature(replicated, axis=1)
        lower, median, upper = np.quantile(replicated, [0.025, 0.5, 0.975], axis=0)
        limits[str(name)] = observed, lower, median, upper
        outside = int(((observed < lower) | (observed > upper)).sum())
        if outside and bdtrc(outside - 1, len(observed), 0.05) < _BEYOND_CHANCE:
            text = (
                f"The model does not describe {name}: {outside} of its {len(observed)} values lie outside their 95% "
                "predictive intervals. Any answer may be wrong by more than its interval."
            )
            cautions.append(Caution(text))
    shown = list(limits)[:_MOST_PANELS]

    def draw(ax: Axes) -> None:
        for panel, name in zip(canvas.split(ax, len(shown)), shown, strict=True):
            observed, lower, median, upper = limits[name]
            places = 1 + np.arange(len(observed))
            panel.fill_between(places, lower, upper, color=canvas.BAYES, alpha=0.2, lw=0, step="mid")
            panel.plot(places, median, color=canvas.BAYES, lw=1, drawstyle="steps-mid")
            panel.plot(places, observed, "o", ms=3 if len(places) < 200 else 1, color=canvas.DATA)
            panel.set_ylabel(canvas.short(name))
        panel.set_xlabel("Observation")

    check = predictive_check(statistics)
    text = " ".join([check.text, *(caution.text for caution in cautions)])
    text += " The dots are the data, and the band holds 95% of the simulated values."
    check = dataclasses.replace(check, text=text, draw=draw, height=0.6 + 1.6 * len(shown))
    return [dataclasses.replace(check, verdict="caution", caution=tuple(cautions)) if cautions else check]


def _wild_values(fit: Fit) -> list[Section]:
    """A caution for each group's wild values, since there can be no refit to say how far they move its answers."""
    analysis = fit.analysis
    cautions = []
    for group, found in leaving_out.find_outliers(fit, fit.trajectory().groups[: 1 + plots.MOST_PANELS]).items():
        if not analysis.presenter.reports_outliers_in(np.concatenate([each.rows["time"] for each in found])):
            named = listing(leaving_out.described(analysis, each) for each in found)
            text = f"Check {named}: the rest of the table makes that very surprising, and the answer may hang on it."
            cautions.append(Caution(text, groups=(group,)))
    text = " ".join(caution.text for caution in cautions)
    return [Section("Wild values", text, verdict="caution", caution=tuple(cautions))] if cautions else []


def _power_scaled(fit: Fit, model: OwnModel, answers: Sequence[Statement]) -> pd.DataFrame:
    """The statements' probabilities when each single parameter's prior is raised to a power (Kallioinen et al. 2024).

    The draws are reweighted. The table is that of `robustness`; a statement of -1 means that too few had any weight.
    """
    rows = []
    for node in (node for node in model.nodes if node.role == "free" and not node.parents):
        log_prior = flat(model.draws["log_prior"].dataset[node.name])
        if log_prior.ndim > 1 and node.name.rpartition("::")[2] not in fit.analysis.fitter.priors:
            continue
        for label, power in _POWERS.items():
            weights = normalised((power - 1) * log_prior.reshape(len(log_prior), -1).sum(axis=1))
            row = [node.name, f"{node.distribution} made {label}", "reweighted"]
            if effective_size(weights) < _LEAST_EFFECTIVE_SHARE * len(weights):
                rows.append([*row, -1, np.nan])
                continue
            other = _resampled(fit, model, resample(weights, len(weights), fit.run.sampling.rng("priors")))
            rows += [[*row, *found] for found in robustness.probabilities_in(other, answers)]
    return pd.DataFrame(rows, columns=["parameter", "prior", "route", "statement", "probability"])


def _resampled(fit: Fit, model: OwnModel, chosen: np.ndarray) -> Fit:
    """The fit made of the draws with these numbers."""
    groups = {name: fit.tree[name].to_dataset() for name in ("posterior", "summaries") if name in fit.tree}
    groups["posterior"] = taken(groups["posterior"], chosen)
    draws = xr.DataTree.from_dict({"posterior": taken(model.posterior[list(model.quantities)], chosen)})
    run = dataclasses.replace(fit.run, model=dataclasses.replace(model, draws=draws), beside_classical=False)
    return dataclasses.replace(fit, tree=xr.DataTree.from_dict(groups), run=run, _shared=None)
