"""What the report says about the method."""

from bayesmon.core.classical import Classical
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.priors import SurveyStructure

_NEARLY_EXACT = 0.05


def error_notices(error_sd: float) -> list[str]:
    """For an error that was estimated because none is stated."""
    if error_sd >= _NEARLY_EXACT:
        return []
    return [
        f"No precision is stated, and the model puts a value's error at only about {max(error_sd, 0.01):.0%}, so it "
        "takes nearly every change as real. If the surveys are less exact than that, the intervals are too narrow: "
        "give their least CV with --min-cv."
    ]


def assumptions(data: SurveyData, structure: SurveyStructure) -> list[str]:
    stated_only = data.stated.all() and not structure.extra_error
    return [
        "The survey sees the same share of the stock every year, apart from chance. A change of gear, area or "
        "season would pass for a change in the stock.",
        "The true index changes by independent percentage steps from year to year"
        + (", around a steady trend." if structure.drift else ", with no built-in direction."),
        "Errors are independent between years"
        + (" and strata" if len(data.strata) > 1 else "")
        + ", and as likely to double the index as to halve it."
        + (" The stated errors are the only ones." if stated_only else ""),
        "The limit is a quantile of the index's own history. It says that the stock is low for its record, not "
        "that it is biologically unsafe.",
    ]


def differences(data: SurveyData, classical: Classical, *, extra_error_differs: bool) -> list[str]:
    reasons = [
        "The classical smoother takes one best estimate of how much of the variation is real. The Bayesian result "
        "averages over all the splits between change and error that the data allow."
    ]
    if getattr(classical, "bootstrap", None):
        reasons.append(
            "The bootstrap's share is usually more extreme than the probability. It holds theta fixed, and shows "
            "how the smoothed line would vary between surveys, not how far the true index may lie from that line."
        )
    if len(data.strata) > 1:
        reasons.append("The classical total adds the strata's medians, which runs below the median of their sum.")
    if extra_error_differs:
        reasons.append(
            "The classical fit trusts the stated errors, so it follows each survey more closely. The Bayesian one "
            "allows for error beyond them. --extra-error adds that to both."
        )
    return reasons


def forecast_notices(structure: SurveyStructure, *, steady: bool) -> list[str]:
    notice = "The forecast has no trend: it stays level and only grows less certain. --drift carries a trend on."
    if structure.drift:
        notice = "The forecast assumes that the past average trend goes on."
    if steady:
        notice += " The strata's forecasts are adjusted so that this holds for their total."
    return [notice]
