"""The Lowestoft format of stock assessments: a title, two codes, the years, the ages, a layout code, and the values."""

import re

import numpy as np

from bayesmon import limits
from bayesmon.errors import InputError, listing
from bayesmon.tables.numbers import read_number
from bayesmon.tables.table import Table

KIND = "the Lowestoft format"
_GAP = r"[ \t,;]"
_REST = rf"(?:{_GAP}+(?:[^\d\n \t,;.+-][^\n]*)?)?\n\s*"
_HEAD = re.compile(
    rf"([^\n]*)\n\s*\d{{1,3}}{_GAP}+(\d{{1,3}}){_REST}(\d{{4}}){_GAP}+(\d{{4}}){_REST}"
    rf"(\d{{1,3}}){_GAP}+(\d{{1,3}})\+?{_REST}(\d){_REST}",
    re.ASCII,
)
_NO_WEIGHTS = re.compile(r"number|matur|mortal|proportion|fraction|landings in", re.IGNORECASE)
_OTHER_CONTENTS = {
    2: "numbers",
    5: "natural mortality",
    6: "maturity",
    7: "the share of fishing mortality before spawning",
    8: "the share of natural mortality before spawning",
}
"""By the type code in row 2. Those of weights are 3 and 4."""


def read_lowestoft(text: str, name: str) -> Table | None:
    """A row for each year and age, or None if the text is in another format."""
    head = _HEAD.match(text[:5000])
    if head is None:
        return None
    code, first_year, last_year, youngest, oldest, layout = map(int, head.groups()[1:])
    years = np.arange(first_year, last_year + 1)
    ages = np.arange(youngest, oldest + 1)
    if not len(years) or not len(ages) or len(years) > limits.TIME_SPAN:
        raise InputError(
            f"{name} is in {KIND}, but its years ({first_year} to {last_year}) or ages ({youngest} to {oldest}) are "
            "impossible. Correct rows 3 and 4."
        )
    if layout != 1:
        raise InputError(
            f"{name} is in {KIND} with layout {layout}, which has no value for each year and age, and so shows no "
            "change in them. Use a file with layout 1 in row 5."
        )
    values, rows, surplus = _values(text, head.end(), name, years, len(ages))
    by_age = values.reshape(len(years), len(ages)).T
    plus = oldest
    while plus > youngest + 1 and (by_age[plus - youngest] == by_age[plus - youngest - 1]).all():
        plus -= 1  # older ages that only copy the plus group
    notices = [
        f"In {name}, age {plus} is probably a plus group that holds all older fish too. Its weight is modelled like "
        f"any other, but it inflates the growth rate of the age before; --where age={youngest}:{plus - 1} leaves it "
        "out."
    ]
    if surplus:
        notices.append(f"{name} has more values in each row than the ages in row 4. The last {surplus} are not used.")
    # Files are often made by copying another, so a title that says weights counts for more than the code.
    other = _OTHER_CONTENTS.get(code) or ("something other than weights" if _NO_WEIGHTS.search(head[1]) else None)
    weights = other is None or re.search(r"weight|wt", head[1], re.IGNORECASE)
    year = np.repeat(years, len(ages))
    age = np.tile(ages, len(years))
    cells = {"year": year, "age": age, "weight" if weights else "value": values}
    keep = values > 0 if weights else values >= 0
    if not keep.any():
        raise InputError(f"{name} is in {KIND}, and has no value above zero.")
    if not keep.all():
        places = listing(f"age {a} in {y}" for y, a in zip(year[~keep], age[~keep], strict=True))
        notices.append(f"In {name}, zero or less stands for no value, and is left out: {places}.")
    understood = (
        f"{KIND}, with {'weights' if weights else other} at ages {youngest} to {oldest} in {first_year} to {last_year}"
    )
    cells = {title: np.array(column.tolist(), dtype=object) for title, column in cells.items()}
    return Table(name, cells, rows, understood=understood, notices=tuple(notices)).take(keep)


def _values(text: str, start: int, name: str, span: np.ndarray, ages: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The values in order, the row of each, and how many were passed over at the end of every row.

    A year may run over several rows, but starts on a new one.
    """
    years = len(span)
    lines = [re.findall(r"[^\s,;]+", line.partition("#")[0]) for line in text[start:].split("\n")]
    body = [words for words in lines if words and read_number(words[0], ".") is not None]
    one_a_year = len(body) == years and len({len(words) for words in body}) == 1
    dated = one_a_year and [words[0] for words in body] == list(map(str, span))
    surplus = max(len(body[0]) - ages, 0) if one_a_year and not dated else 0
    values: list[float] = []
    rows: list[int] = []
    for number, line in enumerate(lines, text.count("\n", 0, start) + 1):
        words = line[:ages] if surplus else line
        read = [-1.0 if word == "NA" else read_number(word, ".") for word in words]
        if len(values) == years * ages and (not read or read[0] is None):
            continue  # notes under the table
        if None in read:
            raise InputError(f"{name}, row {number}: {words[read.index(None)][:40]!r} is not a number. Correct it.")
        if len(values) % ages + len(read) > ages:
            raise InputError(
                f"{name}, row {number}: the values do not come in rows of {ages}, one for each age in row 4. Correct "
                "this row, the one before it, or the ages."
            )
        values += [value for value in read if value is not None]
        rows += [number] * len(read)
        if len(values) > years * ages:
            raise InputError(f"{name}, row {number}: there are more than the {years} years in row 3. Correct those.")
    if len(values) < years * ages:
        raise InputError(
            f"{name} has values for {len(values) // ages} years, and row 3 promises {years}. Copy the file again, or "
            "correct the years."
        )
    return np.array(values), np.array(rows), surplus
