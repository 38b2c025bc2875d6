"""What a report says about a count fit: the data behind it, its notices, and why TRIM differs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.counts.classical.options import period_text
from bayesmon.counts.data.design import Design
from bayesmon.counts.estimates.region import FEWEST_SITES
from bayesmon.counts.report.quantities import Support
from bayesmon.errors import listing
from bayesmon.questions.statement import Statement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_THIN = 0.8
_YEAR_EFFECTS = {
    "walk": "The change that sites share is a steady trend plus independent steps, which bridges years without counts.",
    "smooth": "The change that sites share is a smooth curve plus independent yearly fluctuations.",
    "linear": "The change that sites share is a constant percentage a year between changepoints.",
    "free": "Each year has a level of its own, and learns nothing from its neighbours.",
    "none": "Sites share no change over time, so any trend in the total comes from single sites.",
}


def assumptions(design: Design) -> list[str]:
    own = "apart from their own departures" if design.serial_correlation else "with no departures of their own"
    return [
        f"Sites that were not counted in a year changed like those that were, {own}. Whether a site was counted does "
        "not depend on what would have been found: if empty sites are given up, a decline is understated.",
        "The index and the totals are for the sites in the table. The index for the wider region takes those sites, "
        "with their weights, for a random sample of it. It does not hold if the best sites were picked.",
        "The same share of the animals is counted every year, apart from chance and any effects in the model.",
        f"{_YEAR_EFFECTS[design.years]} This is the Bayesian model; TRIM's is named with its result.",
    ]


def notices(
    design: Design, posterior: xr.Dataset, support: Support, base: tuple[int, int], indexed: list[str]
) -> list[str]:
    data = design.data
    years = support.by_year()
    found = []
    if design.unit != 1:
        found.append(
            f"The values are not whole numbers, so the Bayesian model counts them in units of {design.unit:.2g}. "
            "Totals are in the table's own units; the intercept, phi and the checks are in the model's."
        )
    elif not np.allclose(design.counts, design.by_visit(data.sums), rtol=0):
        found.append("The Bayesian model needs whole numbers, so counts were rounded for it.")
    if design.lacks_empty_sites and ("empty_listed" not in posterior or posterior["empty_listed"].median() < 0.5):
        found.append(
            f"{'Few sites have' if design.empty_sites else 'No site has'} only zeros, so the model allows for such "
            "sites having been left out of the table. If there are more, put them in."
        )
    found += _of_empty_years(design, base)
    if design.seasonal:
        part = (
            f"its peak, the highest {data.period}"
            if design.peak
            else "the area under it, which adds up the whole season"
        )
        other = "area" if design.peak else "peak"
        found.append(
            f"Each year has a seasonal curve of its own. Totals and indices are of {part}; "
            f"--season-index {other} gives the {other}."
        )
    if design.shape[0] < FEWEST_SITES:
        found.append(f"Fewer than {FEWEST_SITES} sites say nothing of the wider region, so it has no index.")
    standard = {
        f"an effort of {data.typical_effort:.4g} (the geometric mean)": data.effort is not None,
        "a typical observer": data.observers is not None,
        f"the mean of {listing(design.visit_covariates)}": bool(design.visit_covariates),
    }
    if any(standard.values()):
        found.append(
            f"Totals are for {listing(name for name, used in standard.items() if used)}. The imputed total keeps "
            "the real counts as they were made, so judge the trend by the index or the total."
        )
    unsurveyed = years["time"][years["sites_counted"] == 0]
    if design.years == "free" and len(unsurveyed):
        found.append(
            f"With free year effects, the values for {listing(unsurveyed)} are the prior's guess, which also blurs "
            "the trend. --year-effects walk bridges such years."
        )
    if design.years == "none":
        found.append("This model assumes that sites share no trend, so it is no evidence about whether they do.")
    in_base = years[years["time"].between(*base)]
    best = years.loc[years["share_imputed"].idxmin()]
    if in_base["share_imputed"].min() > _THIN and best["share_imputed"] < 0.6:
        found.append(
            f"The base, {period_text(base)}, is {in_base['share_imputed'].mean():.0%} imputed, which widens "
            f"the interval of every index but not of the trend. A better counted year is --base {best['time']}."
        )
    if lost := [repr(group) for group in design.groups if group not in indexed]:
        found.append(f"There is no index for {listing(lost)}: no site was in that category throughout the base.")
    return found


def _of_empty_years(design: Design, base: tuple[int, int]) -> list[str]:
    """For a species that arrives or dies out within the table."""
    times = design.data.times
    first, last = design.data.occupied_times[[0, -1]]
    found = []
    if first > times[0]:
        chosen = f", so the index is relative to {first}" if base == (first, first) else ""
        found.append(f"No animal was counted before {first}{chosen}.")
    if last < times[-1]:
        found.append(f"No animal was counted after {last}.")
    if found:
        found.append(
            "Counts of zero show that a total is near zero, but not how near. So the direction of a trend through such "
            "years is from the counts, and its size is mostly from the model."
        )
    return [" ".join(found)] if found else []


def data_behind(statements: list[Statement], support: Support) -> Section:
    rows = [
        {
            "trend of": each.group or "all sites",
            "years": f"{each.arguments['start']}-{each.arguments['end']}",
            "sites counted": each.details["sites_counted"],
            "imputed": f"{each.details['share_imputed']:.0%}",
            "sites above a tenth of the total": ", ".join(
                f"{site} ({share:.0%})" for site, share in each.details["dominant_sites"].items()
            )
            or "none",
        }
        for each in statements
        if each.quantity == statements[0].quantity
    ]
    years = support.by_year()

    def draw(ax: Axes) -> None:
        left, right = canvas.split(ax, 2, columns=2)
        width = 0.8 * support.design.data.step
        canvas.bars(left, years["time"], 0, years["sites_counted"], width, color=canvas.BAYES)
        canvas.bars(right, years["time"], 0, 100 * years["share_imputed"], width, color=canvas.MUTED)
        left.set(ylabel="Sites counted", ylim=(0, None))
        right.set(ylabel="Imputed (% of total)", ylim=(0, 100))
        canvas.year_axis(left, 4)
        canvas.year_axis(right, 4)

    text = "The imputed share is the part of the estimated total that lies where nobody counted."
    return Section("The data behind the trends", text, table=pd.DataFrame(rows), draw=draw, height=2.0)


def differences(design: Design, posterior: xr.Dataset, support: Support, paired: pd.DataFrame) -> list[str]:
    """The reasons that apply to these data."""
    if design.seasonal and "total" not in set(paired.get("quantity", ())):
        return [
            "The generalised abundance index fits each year's curve alone, and fills a gap from the site's average "
            "over all years. The Bayesian model draws the curves together, and follows the site's nearest years.",
            "Its intervals come from resampling the sites, so they are nearer to those of regional_index.",
        ]
    reasons = [
        "TRIM's index adds the real counts to imputed ones, so it carries each year's chance in counting. The Bayesian "
        "index is of the expected counts; total_imputed is the nearer twin of TRIM's totals."
    ]
    index = paired[(paired["quantity"] == "index") & (paired["group"] == "")] if len(paired) else paired
    if index.empty or not index["difference_in_sd"].abs().max() > 1:
        return reasons
    with np.errstate(divide="ignore"):
        gaps = np.log(index["classical_estimate"] / index["bayes_estimate"])
    if abs(gaps.median()) > (gaps - gaps.median()).abs().median() * 2:
        reasons.append(
            f"Much of the gap comes from the base: TRIM's index is typically {abs(np.expm1(gaps.median())):.0%} "
            f"{'higher' if gaps.median() > 0 else 'lower'} in all other years alike. A base of several well-counted "
            "years brings the two closer."
        )
    worst = support.by_year().set_index("time").loc[index.loc[index["difference_in_sd"].abs().idxmax(), "time"]]
    if design.serial_correlation and support.counted.min() < 1:
        reasons.append(
            f"Of a site's departure from the common trend, {float(posterior['rho'].median()):.0%} lasts to "
            "the next survey. The Bayesian model fills a gap from the site's nearest counts, and TRIM from its "
            f"average over all years. In {worst.name}, {worst['share_imputed']:.0%} of the total is filled in."
        )
        reasons.append(
            "To fill a gap TRIM follows the large sites, which weigh most in its fit. The Bayesian model expects "
            "each site to have its own fortunes, and follows "
            + (
                "the typical site of its size."
                if design.size_effect or design.changing_spread or design.buffering
                else "the typical one."
            )
        )
    if design.seasonal:
        reasons.append("TRIM has one seasonal pattern for all years, and the Bayesian model a curve for each year.")
    if design.years in ("walk", "smooth"):
        reasons.append(
            "A year with few counts is drawn towards its neighbours here, and stands alone in TRIM's model 3."
        )
    if empty := int((~(design.data.counts > 0).any(axis=(1, 2))).sum()):
        reasons.append(f"The sites with only zeros ({empty:,}) stay in the Bayesian model, and TRIM leaves them out.")
    if design.data.places or design.data.regions:
        reasons.append("The Bayesian model fills a gap by the trend nearby, and TRIM by that of all sites.")
    if design.data.observers is not None or design.data.continuous:
        reasons.append("Only the Bayesian model corrects for observers and continuous covariates.")
    return reasons
