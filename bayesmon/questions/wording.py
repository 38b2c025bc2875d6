"""Probabilities and amounts in a manager's words."""

import math

# The IPCC scale: each word with the lowest and highest whole percentage that it covers.
LIKELIHOOD = (
    ("virtually certain", 99, 99),
    ("very likely", 90, 98),
    ("likely", 66, 89),
    ("about as likely as not", 34, 65),
    ("unlikely", 11, 33),
    ("very unlikely", 2, 10),
    ("exceptionally unlikely", 1, 1),
)

MANY_FOLD = 10

STEEP = 0.05
"""The change a year at which PECBMS calls a decline steep or an increase strong."""

RATES = {
    "steep decline": f"falling by over {STEEP:.0%} a year",
    "moderate decline": f"falling by under {STEEP:.0%}",
    "moderate increase": f"rising by under {STEEP:.0%}",
    "strong increase": f"rising by over {STEEP:.0%} a year",
}
"""The words for a trend's four stored probabilities."""


def _band(probability: float) -> tuple[str, int, int]:
    """The row of `LIKELIHOOD` that a probability falls in. One between two rows takes the less extreme."""
    percent = round(100 * probability, 9)
    if percent >= 50:
        return next(band for band in LIKELIHOOD if percent >= band[1])
    return next(band for band in reversed(LIKELIHOOD) if percent <= band[2])


def percent(probability: float, mcse: float = 0.0, *, worded: bool = True) -> str:
    """A probability with no more digits than its Monte Carlo error supports, and never 0% or 100%."""
    step = 1 if mcse <= 0.015 else 5 if mcse <= 0.04 else 10
    nearest_end = min(probability, 1 - probability)
    if nearest_end < step / 100:
        bound = 1 if nearest_end < 0.01 and mcse <= 0.005 else max(step, 5)
        return f"over {100 - bound}%" if probability > 0.5 else f"under {bound}%"
    # Beside a word, rounding must not cross into the next word's range: 0.897 is "likely (89%)".
    _, lowest, highest = _band(probability) if worded else ("", 1, 99)
    return f"{'about ' * (step > 1)}{min(max(round(100 * probability / step) * step, lowest), highest)}%"


def likelihood(probability: float, mcse: float = 0.0) -> str:
    """For example "very likely (93%)"."""
    return f"{_band(probability)[0]} ({percent(probability, mcse)})"


def frequency(share: float) -> str:
    """A tail probability as a frequency, so that it is not taken for the probability of a hypothesis."""
    if share < 0.001:
        return "fewer than 1 in 1,000"
    return f"about {1000 * share:.0f} in 1,000" if share < 0.0095 else f"about {min(100 * share, 99):.0f} in 100"


def p_value_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def amount(value: float, digits: int = 3) -> str:
    """A number to a few significant digits, without an exponent in the usual range."""
    if value == 0 or not math.isfinite(value) or not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def with_unit(number: str, unit: str) -> str:
    """For example "140 ng/g", or "0.8 (1990 = 1)" for an index."""
    return f"{number} ({unit})" if " = " in unit else f"{number} {unit}".rstrip()


def signed_percent(share: float, decimals: int = 0) -> str:
    """A relative change. Small ones keep a decimal, and a near-total loss is not rounded to -100%.

    A rise to `MANY_FOLD` times the former value or more is given as that ratio, such as "+55,000-fold".
    """
    if 1 + share >= MANY_FOLD:
        return f"+{amount(1 + share, 2)}-fold"
    return f"{points(max(share, -0.999), decimals or int(share < -0.99))}%"


def points(share: float, decimals: int = 0) -> str:
    """A share, or a difference of two, in percentage points with its sign. Small ones keep a decimal."""
    return f"{100 * share:+z,.{decimals or int(abs(share) < 0.095)}f}"


def quantile_name(quantile: float) -> str:
    named = {0.25: "lower quartile", 0.5: "median", 0.75: "upper quartile"}
    return named.get(quantile, f"{100 * quantile:g}% quantile")
