"""The ways in which a label says what a row is: beyond a limit of detection, an absence, or not counted."""

import re
from collections.abc import Collection

from bayesmon.tables.names import in_words, words_of

YES = frozenset({"1", "1.0", "1,0", "true", "t", "yes", "y", "ja", "j", "x", "*", "oui", "si", "wahr", "waar", "sant"})
NO = frozenset({"0", "0.0", "0,0", "false", "f", "no", "n", "nee", "nein", "nej", "nei", "non", "falsch", "onwaar"})
MEASURED = frozenset({"", "=", "detected", "detect", "measured", "quantified", "ok"})

_LIMIT = (
    r"(l\.?o\.?[dq]\.?|[mr]?[dqr]\.?l\.?|l[dq]|lor|lloq|bg|nwg|ng|rg|(detection |reporting |quantification )?limit\b.*)"
)
_BELOW = re.compile(
    rf"(<|\u2264|&lt;)=?\s*{_LIMIT}?|(below|under|less than|unter|onder|b)\s*(the )?{_LIMIT}|lo[dq]|lt|less[ _]than"
    r"|below( detection| quantification)?.{0,6}|n\.?[dq]\.?|n\.[nb]\.|no[nt][ _-]?(detect|quantif)\w*|undetected"
    r"|(left[ _-]?)?censored|mindre \w+|kleiner \w+|inf\w+ \w+ (la )?l[dq]"
    r"|(present |detected )?(below .*(limit|level)|<\s*ql)|detected,? not quantified|bdl|bql|bmdl"
)
_ABOVE = re.compile(
    rf"(>|\u2265|&gt;)=?\s*{_LIMIT}?|gt|(greater|more)[ _]than|right[ _-]?censored|tntc|too numerous to count"
    r"|(present )?(above (the )?(upper|operating|calibration|max)\w* .*|>\s*ql)|present above quantification limit"
)
_ABSENT = re.compile(
    r"absen(t|ce|te)|afwezig|abwesend|ausente|none (seen|found|caught|observed)|nil|zero( catch| count)?|empty( \w+)?"
    r"|no(t|thing) (present|found|seen|observed|detected|caught)|no (catch|birds|fish|animals|individuals)|undetected"
)
_UNCOUNTED = re.compile(
    r"\b(not|un|no) ?(count|survey|sampl|visit|measur|analy[sz]|report|record|cover|done|fished|towed|data|access)"
    r"|\b(missing|missed|lost|broken|cancell?ed|invalid|aborted|skipped|failed|niet geteld|nicht gezahlt|weather)\b"
)
_LETTERS = frozenset({"d", "q", "u", "uj", "<~d", "<~q", "d~<", "q~<"})
"""ICES's codes for the limits of detection and quantification, and the US EPA's for undetected."""
_BELOW_WORDS = {"below", "less", "lt", "under", "non", "not", "no", "un", "nd", "cens", "censored", "censoring", "bdl"}
_BELOW_WORDS |= {"nondetect", "nondetects", "undetected", "unter", "onder", "nicht", "niet", "ej", "ikke"}
_LIMIT_WORDS = {"limit", "lod", "loq", "lloq", "lor", "dl", "mdl", "rl", "mrl", "ql", "pql", "detli", "lmqnt"}
_ABOVE_WORDS = ("detect", "quantif", "above", "measured", "uncensored", "nachgew", "gedetect", "pavis", "detekt")


def below_marks(labels: Collection[str]) -> list[str]:
    """Those of a column's labels that say "below a limit" in any laboratory's words."""
    words = {label: label.casefold().lstrip("*") for label in labels}
    marks = [label for label, word in words.items() if _BELOW.fullmatch(word)]
    rest = {word for label, word in words.items() if label not in marks}
    # A letter is a mark only among marks: D is also "dry weight", and beside ND it is "detected".
    if len(words) > 1 and rest <= _LETTERS | MEASURED | {">", "j"}:
        opposed = any(words[mark].startswith("n") for mark in marks)
        marks += [label for label, word in words.items() if word in _LETTERS and not (opposed and word in "dq")]
    return marks


def above_marks(labels: Collection[str]) -> list[str]:
    """Those that say "above a limit"."""
    return [label for label in labels if _ABOVE.fullmatch(label.casefold().lstrip("*"))]


def absence_marks(labels: Collection[str], heading: str = "") -> list[str]:
    """Those that say "looked for and not found", in words or as a no under a heading such as "present"."""
    if words_of(heading) & {"present", "presence", "detected", "seen", "found", "occupied"}:
        return [label for label in labels if label.casefold() in NO or _ABSENT.fullmatch(in_words(label))]
    return [label for label in labels if _ABSENT.fullmatch(in_words(label))]


def uncounted_marks(labels: Collection[str], heading: str = "") -> list[str]:
    """Those that say "no measurement was made", in words or as a no under a heading such as "visited"."""
    if words_of(heading) & {"counted", "surveyed", "visited", "sampled", "valid", "effort", "visits"}:
        return [label for label in labels if label.casefold() in NO or _UNCOUNTED.search(in_words(label))]
    return [label for label in labels if _UNCOUNTED.search(in_words(label))]


def names_limits(heading: str) -> bool:
    """Whether a heading is that of the limits of detection themselves."""
    words = words_of(heading)
    named = words & _LIMIT_WORDS or any(word.endswith(("grenze", "limiet")) for word in words)
    return bool(named) and not words & {"lower", "upper", "confidence", "ci"} and yes_means_below(heading) is None


def yes_means_below(heading: str) -> bool | None:
    """What the heading of a column of yes and no says about it: "censored" one thing, "detected" the opposite."""
    words = words_of(heading)
    if "uncensored" not in words and (_BELOW_WORDS & words or "<" in heading):
        limit = ("cens", "detect", "lod", "loq", "limit", "dl", "nd", "bdl", "than", "quantif", "nachgew", "bg")
        if not any(word.endswith(limit) or word.startswith(limit) or "detect" in word for word in words):
            return None
        return not ({"not", "non", "un"} & words and "censored" in words)
    if any(word.startswith(_ABOVE_WORDS) for word in words) and ("limit" not in words or "above" in words):
        return False
    return None
