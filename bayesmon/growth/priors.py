"""The default priors of `growth`. They are on the log scale, so the unit of weight does not matter."""

from bayesmon.core.priors import Prior, PriorSlot
from bayesmon.growth.curve import GrowthCurve
from bayesmon.growth.data import GrowthData
from bayesmon.walking.priors import correlation_slot, start_slot


def prior_slots(data: GrowthData, curve: GrowthCurve) -> dict[str, PriorSlot]:
    slots = {
        "log_weight_sd": PriorSlot(
            Prior("HalfNormal", 0.2), "SD of the change from one cohort to the next of log weight at the middle age"
        ),
        "exponent_sd": PriorSlot(Prior("HalfNormal", 0.2), "SD of the change in b from one cohort to the next"),
        **correlation_slot(curve),
    }
    if data.typical_n is None:
        slots["error_sd"] = PriorSlot(Prior("HalfNormal", 0.3), "Scatter of log mean weight about its cohort's curve")
    else:
        slots["error_sd"] = PriorSlot(Prior("HalfNormal", 0.3), "Sampling error of a log mean of the median size")
        slots["extra_sd"] = PriorSlot(Prior("HalfNormal", 0.3), "Tau: the scatter that no sample size would remove")
    if curve.age_effect:
        slots["scatter_ratio"] = PriorSlot(Prior("LogNormal", 0, 1), "Scatter at the oldest age over the youngest")
        slots["age_sd"] = PriorSlot(Prior("HalfNormal", 0.2), "SD of an age's lasting departure from the curve")
    if curve.year_effect and curve.year_runs:
        meaning = "SD of the change from one year to the next in "
        slots["year_sd"] = PriorSlot(Prior("HalfNormal", 0.2), meaning + "the log weight of all ages")
        slots["year_shape_sd"] = PriorSlot(Prior("HalfNormal", 0.2), meaning + "that of some ages against others")
    elif curve.year_effect:
        slots["year_sd"] = PriorSlot(Prior("HalfNormal", 0.2), "SD of a calendar year's effect on log weight")
    if data.delta is None:
        slots["delta_gap"] = PriorSlot(Prior("LogNormal", 0, 1), "Years by which delta lies below the youngest age")
    slots["log_weight_start"] = start_slot(data.centre, 5, "The first cohort's log weight at the middle age")
    slots["exponent_start"] = start_slot(2, 2, "The first cohort's b")
    return slots
