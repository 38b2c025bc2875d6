"""The priors of the count model. All effects are on the log scale: 0.1 is about 10%, and 0.7 a doubling."""

import numpy as np

from bayesmon.core.drivers import EFFECT
from bayesmon.core.priors import Prior, PriorSlot
from bayesmon.counts.data.design import Design

type Priors = dict[str, Prior]

VARIANCE_PARAMETERS: tuple[str, ...] = ("site_sd", "site_year_sd", "rho", "phi", "power", "year_sd", "smooth_sd")
VARIANCE_PARAMETERS += ("group_sd", "size_sd", "spread_change", "empty_listed", "buffering", "observer_sd")
VARIANCE_PARAMETERS += ("spatial_sd", "spatial_trend_sd", "spatial_range", "region_sd", "region_trend_sd", "passing_sd")
ESTIMATED_POWER = Prior("Uniform", 1, 2)


def prior_slots(design: Design) -> dict[str, PriorSlot]:
    """The priors that a design uses."""
    data = design.data
    years = design.years
    visited = design.by_visit(np.ones(data.counts.shape) if data.replicates is None else data.replicates)
    level = round(float(np.log(design.season_length * design.counts / visited + 0.5).mean()), 1)
    reach = round(float(np.log(data.places.typical_range)), 1) if data.places else 0.0
    grouped = any(len(category.labels) > 1 for category in data.covariates.values())
    slots = {
        "intercept": (True, _normal(3, "The log count at a typical site, centred on the data", level)),
        "site_sd": (True, _spread(2, "How much sites differ; 1 is a factor of 2.7")),
        "site_timing": (True, _normal(2, "How much richer a site counted last is than one counted first")),
        "size_slope": (design.size_effect, _normal(0.5, "How far sites of different sizes part over all the years")),
        "size_sd": (
            design.size_effect and years != "linear",
            _spread(0.1, "How far sites of different sizes part in one year"),
        ),
        "spread_change": (
            design.changing_spread,
            _normal(0.5, "The log of how many times more the sites differ in the last year than in the first"),
        ),
        "buffering": (
            design.buffering,
            PriorSlot(
                Prior("Beta", 1, 2), "The share of any change that the best sites are spared", families=("Beta",)
            ),
        ),
        "site_year_sd": (design.serial_correlation, _spread(0.5, "A site's own change from one year to the next")),
        "rho": (
            design.serial_correlation,
            PriorSlot(Prior("Beta", 2, 2), "The share of a site's departure that lasts to the next year"),
        ),
        "extrapolation_bias": (
            design.has_extrapolation_bias,
            _normal(0.25, "An error shared by the years before or after sites' counts, in SDs of a site's departure"),
        ),
        "phi": (
            design.overdispersion,
            PriorSlot(Prior("LogNormal", 0, 2.5), "Variance beyond Poisson, as a multiple of the mean; flock size"),
        ),
        "power": (
            design.overdispersion and design.power is None,
            PriorSlot(ESTIMATED_POWER, "The power of the mean to which that variance is proportional"),
        ),
        "year_slope": (
            years in ("walk", "smooth", "linear"),
            _normal(0.2 if years == "linear" else 0.1, "The steady change a year at a typical site", varied=True),
        ),
        "year_sd": (years in ("walk", "smooth"), _spread(0.3, "The yearly fluctuation that all sites share")),
        "passing_sd": (design.driven, _spread(0.3, "A shared fluctuation that passes within the year")),
        "term_coefficient": (design.driven, EFFECT),
        "smooth_sd": (years == "smooth", _spread(0.03, "The change in the smooth's slope from year to year")),
        "year_contrast": (years == "free", _normal(2, "How far a free year effect lies from their mean")),
        "group_level": (grouped, _normal(2, "How far a category's typical site lies from the others'")),
        "group_sd": (grouped and years != "none", _spread(0.1, "A category's own change a year")),
        "site_coefficient": (design.site_covariates, _normal(1, "The effect of one SD of a covariate of sites")),
        "visit_coefficient": (design.visit_covariates, _normal(1, "The effect of one SD of a covariate of visits")),
        "month_contrast": (len(data.months) > 1, _normal(2, "How far a month lies from the mean of the months")),
        "season_contrast": (
            len(data.months) > 1 and design.site_seasons,
            _normal(0.15, "How much a month's effect differs at a site that holds 2.7 times as many"),
        ),
        "season_trend": (design.seasonal, _normal(2, "How many periods later the last season is than the first")),
        "season_shift_sd": (design.seasonal, _of_season(1, "By how many periods a season comes early or late")),
        "season_sd": (design.seasonal, _of_season(0.5, "A season's own change from one period to the next")),
        "observer_sd": (data.observers is not None, _spread(0.5, "How much observers differ")),
        "first_year_effect": (design.newcomers.any(), _normal(0.3, "An observer's first year at a site")),
        "spatial_sd": (data.places, _spread(2, "How much the level varies over the map")),
        "spatial_trend_sd": (data.places, _spread(0.05, "How much the change a year varies over the map")),
        "spatial_range": (
            data.places,
            PriorSlot(Prior("LogNormal", reach, 1), "The distance over which places are alike, centred on the data"),
        ),
        "region_sd": (data.regions, _spread(2, "How much the regions' levels differ")),
        "region_trend_sd": (data.regions, _spread(0.05, "How much the regions' changes a year differ")),
    }
    return {name: slot for name, (used, slot) in slots.items() if used}


def with_listing(design: Design, priors: Priors) -> Priors:
    """Add the share of sites with only zeros that is in the table, where there are some but too few.

    It is no setting, since whether it is needed changes with the counts, as in a peel.
    """
    needed = design.lacks_empty_sites and design.empty_sites > 0
    return priors | {"empty_listed": Prior("Beta", 1, 1)} if needed else priors


def _normal(sd: float, meaning: str, mean: float = 0, *, varied: bool = False) -> PriorSlot:
    return PriorSlot(Prior("Normal", mean, sd), meaning, families=("Normal",), varied=varied)


def _spread(scale: float, meaning: str) -> PriorSlot:
    return PriorSlot(Prior("HalfNormal", scale), meaning)


def _of_season(scale: float, meaning: str) -> PriorSlot:
    return PriorSlot(Prior("HalfNormal", scale), meaning, families=("HalfNormal",), varied=False)
