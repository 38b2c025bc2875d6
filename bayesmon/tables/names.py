"""Column names and labels."""

import re
import unicodedata

TIME_NAMES = ("year", "yr", "time", "survey_year", "jaar", "jahr", "annee", "ano", "anno", "ar", "aar", "vuosi", "rok")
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
