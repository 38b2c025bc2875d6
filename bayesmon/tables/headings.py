"""The usual names of columns of precision."""

import re
from dataclasses import dataclass

from bayesmon.tables.names import plain_name, words_of

CV_NAMES = ("cv", "coefficient_of_variation", "cv_pct", "cv_percent", "pct_cv", "percent_cv")
SE_NAMES = ("se", "std_error", "standard_error", "stderr", "std_err")
_LIMIT_NAMES = ("{}", "{}_limit", "{}_ci", "ci_{}", "{}95", "{}_95", "{}_cl", "{}_95_ci", "{}_bound")
USUAL_NAMES = {
    "cv": CV_NAMES,
    "se": SE_NAMES,
    "log_se": ("log_se", "se_log", "sd_log", "log_sd", "logse", "selog", "sdlog", "logsd", "se_ln", "ln_se"),
    "variance": ("var", "variance", "varianz", "variantie", "varians", "varianza"),
    "sd": ("sd", "std", "stdev", "std_dev", "standard_deviation"),
    "lower": (*(name.format("lower") for name in _LIMIT_NAMES), "lcl", "lci", "lwr", "conf_low"),
    "upper": (*(name.format("upper") for name in _LIMIT_NAMES), "ucl", "uci", "upr", "conf_high"),
}
_LOW_WORDS = {"low", "lo", "lower", "lb", "l95", "lo95", "low95", "q025", "q05", "p05", "p5"}
_HIGH_WORDS = {"high", "hi", "upper", "up", "ub", "u95", "hi95", "high95", "q975", "q95", "p95"}


@dataclass(frozen=True)
class Form:
    """What a heading such as biomass_var says: the `role`, and the `stem` that names the values."""

    role: str
    stem: str


def form_in_heading(heading: str) -> Form | None:
    """The form of precision that a heading names, if any."""
    plain = plain_name(heading)
    for role in ("log_se", *USUAL_NAMES):
        for name in sorted(USUAL_NAMES[role], key=len, reverse=True):
            if match := re.fullmatch(rf"{name}|{name}_(.+)|(.+)_{name}", plain):
                stem = match[1] or match[2] or ""
                # Lower Bay is a place.
                if not (stem and name in ("lower", "upper") and match[1]):
                    return Form(role, stem)
    return None


def named_as_limits(lower: str, upper: str, of: str | None = None) -> bool:
    """Whether two headings differ only as low_SSB and high_SSB do, and name nothing that the heading `of` does not."""
    low = words_of(lower)
    high = words_of(upper)
    stem = low - _LOW_WORDS
    paired = stem != low and high != stem == high - _HIGH_WORDS
    return paired and (of is None or stem <= words_of(of))
