"""Column names and labels."""

import re
import unicodedata
from collections.abc import Iterable

TIME_NAMES = ("year", "yr", "time", "survey_year", "jaar", "jahr", "annee", "ano", "anno", "ar", "aar", "vuosi", "rok")
MONTH_NAMES = ("month", "maand", "monat", "mois", "mes", "manad", "maned")
EXPORT_DATES = ("eventdate", "activitystartdate", "activity_startdate")
"""The dates of Darwin Core, and of the Water Quality Portal's two formats."""
SURVEY_WORDS = {"spring", "summer", "autumn", "fall", "winter", "survey", "ibts", "bts", "trawl", "acoustic"}
SURVEY_WORDS |= {"longline", "q1", "q2", "q3", "q4"}
FLEET_WORDS = {"vessel", "ship", "country", "cruise", "quarter", "survey"}
"""Hauls may be numbered within any of these."""
NUMBERING_WORDS = {"id", "no", "nr", "num", "number", "code", "name"}
THING_WORDS = {"species", "taxon", "spp", "soort", "art", "espece", "especie", "tissue", "matrix", "organ", "basis"}
THING_WORDS |= {"scientific", "scientificname"}
SUBSTANCE_WORDS = {"determinand", "substance", "analyte", "compound", "contaminant", "parameter", "param", "element"}
SUBSTANCE_WORDS |= {"characteristic"}
_TOTALS = re.compile(
    r"(grand_|sub_?)?(totals?|totaal|totalt|totale|totaux|sum|summe|summa|somme|suma|som|gesamt|gesamtergebnis"
    r"|insgesamt|yhteensa|razem|celkem|i_alt|mean|average|gemiddelde|mittelwert|moyenne)(_all(_\w+)?|_general)?"
)


def plain_name(name: str) -> str:
    """A header without its letter case, accents, spacing or punctuation."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "_", letters).strip("_")


def label_text(cell: str | float) -> str:
    """A cell as a label: a spreadsheet's 7.0 is site 7."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell)
    return str(int(cell)) if float(cell).is_integer() else str(cell)


def is_total(cell: str | float) -> bool:
    """Whether a label marks a row that sums up other rows."""
    return isinstance(cell, str) and bool(_TOTALS.fullmatch(plain_name(cell)))


def is_off(given: object) -> bool:
    """Whether the user wrote none in place of a column, to switch its role off."""
    words = given if isinstance(given, tuple | list) else [given]
    return len(words) == 1 and isinstance(words[0], str) and words[0].casefold() == "none"


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The name itself or, failing that, those that fit it in any letter case, with * standing for anything."""
    names = list(names)
    expression = re.compile(".*".join(map(re.escape, re.split(r"\*+", pattern))), re.IGNORECASE | re.DOTALL)
    return [pattern] if pattern in names else [name for name in names if expression.fullmatch(name)]


def in_words(name: str) -> str:
    """A heading or label such as area_swept, "Area swept" or AreaSwept, as "area swept"."""
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).replace("_", " ")


def words_of(name: str) -> set[str]:
    """The words of a heading, however it is written."""
    return set(in_words(name).split(" "))


def names_hauls(heading: str) -> bool:
    """Whether a heading is that of the hauls' numbers, as HaulNo and tow_id are and tow_duration is not."""
    words = words_of(heading) - NUMBERING_WORDS
    return len(words) == 1 and words <= {"haul", "haulno", "hauljoin", "tow", "trawl", "set", "trek", "hol", "lance"}


def column_letter(index: int) -> str:
    """A spreadsheet's name for a column, counted from 0."""
    return (column_letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def says_percent(heading: str) -> bool:
    return "%" in heading or bool({"pct", "percent", "perc"} & set(plain_name(heading).split("_")))
