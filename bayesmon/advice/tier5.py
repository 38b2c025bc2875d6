"""The North Pacific Fishery Management Council's rule for Tier 5 stocks.

    OFL = M x biomass in the last year,    ABC = 0.75 x OFL

The official biomass is that of a random walk fitted by maximum likelihood with the defaults of the R package rema: a
process SD and a further survey's scale for each stratum, the stated CVs alone, no drift, and zeros left out.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from bayesmon.advice import pictures
from bayesmon.advice.reported import final_zeros, main_index, table_rows, zeros_are_ignored
from bayesmon.advice.result import Step
from bayesmon.advice.rule import Outcome, Rule, Subject, read_again
from bayesmon.errors import InputError, Message, Remedy, listing
from bayesmon.periods import year_text
from bayesmon.questions.statement import Chance
from bayesmon.questions.wording import amount
from bayesmon.survey.analysis import Survey

BUFFER = 0.75
_NOT_IN_REMA = {"drift": False, "min_cv": None, "theta": None}
_REMA_DEFAULTS: dict[str, Any] = {
    "process": "separate",
    "process_groups": {},
    "scale": "by_stratum",
    "extra_error": None,
}


@dataclass(frozen=True, kw_only=True)
class Tier5(Rule):
    """The overfishing limit and the acceptable catch, which is split among strata by their shares of the biomass.

    Parameters
    ----------
    mortality
        Natural mortality M, a year.
    pooled
        Take the official biomass from one random walk through the strata's summed estimates, as the Gulf of Alaska
        skate assessment does, and not from the sum of the strata's walks.
    as_fitted
        Share process SDs and scales, and add an extra error, as the fit's settings say, in place of rema's defaults.
    """

    mortality: Annotated[float, Field(gt=0, le=2)]
    pooled: bool = False
    as_fitted: bool = False

    name = "tier5"
    title = "North Pacific Tier 5 rule"
    source = "North Pacific Fishery Management Council, Amendment 56; Sullivan et al. (2022) for the random walk"
    analyses = ("survey",)
    needs = "survey estimates of biomass"
    on_total = True

    def apply(self, subject: Subject) -> Outcome:
        last = subject.series.last
        strata = [] if subject.group else [group for group in subject.trajectory.groups if group]
        empty = _empty_strata(subject)
        biomass, *by_stratum = [math.nan] * (1 + len(strata)) if empty else self._biomasses(subject, strata)
        draws = subject.at([last])[:, 0]
        ofls = self.mortality * draws
        ofl = subject.step("OFL, the overfishing limit", self.mortality * biomass, ofls)
        main = subject.step("ABC, the acceptable catch", BUFFER * ofl.classical, BUFFER * ofls)
        working = [
            subject.step(f"biomass in {year_text(last)}", biomass, draws),
            Step("M (taken as exact)", self.mortality),
            ofl,
            main,
        ]
        shares = {stratum: own / sum(by_stratum) for stratum, own in zip(strata, by_stratum, strict=True)}
        parts = {stratum: Subject(subject.fit, subject.trajectory, stratum).at([last])[:, 0] for stratum in strata}
        for stratum, share in shares.items():
            drawn = parts[stratum] / sum(parts.values())
            working.append(subject.step(f"share of {stratum}", share, drawn))
            working.append(subject.step(f"ABC for {stratum}", main.classical * share, BUFFER * ofls * drawn))
        subject.notices.append("The rule takes the survey to measure the whole biomass, not an index of it.")

        official = not empty and _has_errors(subject)
        posterior = f"On the true biomass the ABC would be {amount(main.estimate)} ({subject.interval(main, amount)})."
        chances = {}
        if empty:
            findings = [
                f"The rule gives no catch: the survey has found nothing {empty}, and the random walk that the rule "
                "prescribes would pass over those zeros.",
                "If the survey failed there, leave the cells empty and fit the table again.",
                posterior,
            ]
        else:
            word = "official" if official else "classical"
            chances["abc_above_true_ofl"] = Chance.of(main.classical > ofls)
            findings = [
                f"The {word} OFL is {ofl.official} and the ABC {main.official}, a year until the next survey.",
                posterior,
                f"A catch of the {word} ABC is {chances['abc_above_true_ofl']} to exceed the true overfishing limit.",
            ]
        details = {"biomass": biomass, "ofl": ofl.classical, "abc": main.classical, "shares": shares}
        return Outcome(
            figure="ABC",
            main=main,
            working=working,
            findings=findings,
            chances=chances,
            draw=pictures.spread(BUFFER * ofls, "acceptable biological catch (ABC)", main.classical, official=official),
            details=details | {"abc_by_stratum": {name: main.classical * share for name, share in shares.items()}},
            official=official,
        )

    def _biomasses(self, subject: Subject, strata: list[str]) -> list[float]:
        """The classical biomass in the last year: that of the subject, and then that of each stratum."""
        analysis = subject.fit.analysis
        twin = read_again(analysis, **_NOT_IN_REMA, **({} if self.as_fitted else _REMA_DEFAULTS)).classical()
        biomasses = [float(subject.classical_estimates(twin, group).iloc[-1]) for group in (subject.group, *strata)]
        assert isinstance(analysis, Survey)
        if self.as_fitted:
            subject.notices.append(
                "The classical walk has the fit's process SDs, scales and extra error (--as-fitted)."
            )
        elif analysis.process == "shared" or analysis.process_groups or analysis.extra_error:
            subject.cautions.append(
                Message(
                    "The classical walk has rema's defaults: a process SD for each stratum, and no extra error.",
                    Remedy("If the assessment uses the fit's settings", {"as_fitted": True}),
                )
            )
        if self.pooled:
            biomasses[0] = _pooled_biomass(subject)
        elif strata:
            subject.notices.append("The biomass is the sum of the strata's. --pooled smooths their sum instead.")
        return biomasses


def _empty_strata(subject: Subject) -> str:
    """Where and since when the survey has found nothing, or "" if the last one found something everywhere."""
    since = final_zeros(subject)
    several = len(subject.trajectory.groups) > 1
    where = listing(f"in {group} " * several + f"since {year_text(time)}" for group, time in since.items())
    if since and zeros_are_ignored(subject):
        raise InputError(
            f"The survey has found nothing {where}, and the fit leaves those zeros out, so it gives no catch. Fit the "
            "table again without --zeros missing or, if the survey failed there, with those cells empty."
        )
    return where


def _has_errors(subject: Subject) -> bool:
    """Whether every estimate states its error, which rema needs. A caution says so if not."""
    rows = table_rows(subject).dropna(subset="value")
    if len(bare := rows["time"][rows["variance"].isna()].unique()):
        subject.cautions.append(
            f"rema needs a CV for every estimate, and there is none in {listing(map(year_text, sorted(bare)))}. Add "
            "them to the table for an official figure."
        )
    return not len(bare)


def _pooled_biomass(subject: Subject) -> float:
    """The last year's biomass from one maximum-likelihood walk through the strata's summed estimates."""
    index = main_index(subject)
    if index.index[-1] != subject.series.last:
        raise InputError("--pooled needs every stratum to be surveyed in the last year. Leave it out.")
    table = pd.DataFrame({"year": index.index, "biomass": index["value"], "se": np.sqrt(index["variance"])})
    table = table[table["biomass"] > 0].reset_index(drop=True).dropna(axis="columns", how="all")
    twin = Survey(table).classical()
    subject.notices.append("The biomass is that of one walk through the strata's summed estimates.")
    subject.cautions.extend(f"The classical fit is not reliable. {problem}" for problem in twin.problems)
    return float(twin.estimates["estimate"].iloc[-1])
