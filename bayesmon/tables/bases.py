"""Concentrations by wet, dry or lipid weight, and conversion among them.

    by wet weight = by dry weight x dry share = by lipid weight x lipid share

Both shares are of the wet weight, as ICES reports them.
"""

import numpy as np
import pandas as pd

from bayesmon.errors import listing
from bayesmon.tables.columns import Columns
from bayesmon.tables.names import label_text, says_percent, words_of
from bayesmon.tables.numbers import holds_numbers
from bayesmon.tables.table import distinct
from bayesmon.tables.units import read_basis

_SHARE_WORDS = {
    "dry": {"dry", "drywt", "dryweight", "drymatter", "dm", "dw", "solids"},
    "water": {"moisture", "moccon"},
    "lipid": {"lipid", "lipids", "lipidwt", "fat", "fatwt", "exlip"},
}
_SHARE_SUFFIXES = {"pct", "percent", "perc", "content", "weight", "wt", "matter", "total", "fraction", "share", ""}


def to_one_basis(columns: Columns, values: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values on the basis asked for, or else the commonest of their group, and each row's basis afterwards.

    A row that lacks a share that it needs stays as it is.
    """
    column = columns.chosen["basis"]
    codes, cells = distinct(columns.table.cells[column])
    bases = np.array([read_basis(label_text(cell)) for cell in cells], dtype=object)[codes]
    known = np.isfinite(values)
    columns.reject(known & (bases == ""), column, "this is no basis", "Write wet, dry or lipid.")
    asked = columns.given_labels.get(column)
    if asked and not read_basis(asked):
        columns.stop(f"{asked!r} is no basis (--basis). Give wet, dry or lipid.")
    commonest = pd.Series(bases).groupby(groups).transform(lambda own: own.mode().iloc[-1]).to_numpy()
    target = np.full(len(bases), read_basis(asked), dtype=object) if asked else commonest

    moving = known & (bases != target) & (bases != "")
    needed = {*bases[moving], *target[moving]} - {"wet"}
    shares = {"wet": np.ones(len(values))} | {basis: _share(columns, basis) for basis in sorted(needed)}
    own = np.select([bases == basis for basis in shares], list(shares.values()), np.nan)
    wanted = np.select([target == basis for basis in shares], list(shares.values()), np.nan)
    converted = moving & np.isfinite(own / wanted)
    if converted.any():
        columns.note(
            f"By column {column!r}, {converted.sum():,} values were converted to "
            f"{listing(np.unique(target[converted]))} weight."
        )
    if (apart := moving & ~converted).any():
        columns.note(
            f"{apart.sum():,} values by {listing(np.unique(bases[apart]))} weight lack the percentage of "
            f"{' or '.join(sorted(needed))} weight that would convert them, and are analysed apart."
        )
    return np.where(converted, values * own / wanted, values), np.where(converted, target, bases)


def _share(columns: Columns, basis: str) -> np.ndarray:
    """The share of the wet weight that is dry matter or lipid; NaN where the table does not say."""
    role = f"{basis}_weight"
    kinds = [basis, "water"] if basis == "dry" else [basis]
    usual = [name for name in columns.unused if any(_names_share(columns, name, kind) for kind in kinds)]
    column = columns.find(role, columns.settings.get(role) or next(iter(usual), None))
    if column is None:
        return np.full(len(columns.table), np.nan)
    shares = columns.shares(column, as_written=True)
    fractions = column in columns.table.fractions or bool(words_of(column) & {"fraction", "share"})
    if not fractions and not says_percent(column) and not (shares > 1).any():
        remedy = "Put % or the word fraction in the column's heading."
        columns.reject(np.isfinite(shares), column, "these could be percentages or fractions", remedy)
    shares = shares if fractions else shares / 100
    shares = 1 - shares if _names_share(columns, column, "water") else shares
    columns.reject((shares <= 0) | (shares > 1), column, "this is no share of the wet weight", "Correct it.")
    del columns.numeric[column]  # or the inspection would take it for a covariate
    return np.where(shares > 0, shares, np.nan)


def _names_share(columns: Columns, name: str, kind: str) -> bool:
    """A dry weight in grams is no share, so a heading with "weight" must also say that it is one."""
    words = words_of(name)
    marked = (
        says_percent(name) or bool(words & {"fraction", "share"}) or not words & {"weight", "wt", "dw", "dryweight"}
    )
    named = bool(words & _SHARE_WORDS[kind]) and words <= _SHARE_WORDS[kind] | _SHARE_SUFFIXES
    return named and marked and holds_numbers(columns.table.cells[name])
