"""Real tables spoiled one way at a time: is the headline unmoved, refused or fragile?

A headline has moved if its probability shifts by over 0.2, or its size leaves the unspoiled fit's 95% interval; a trend
must also differ by over 10% across its period. A collapse is no error, so there the fit must follow it (the last year
falls at least half as far as the data do, on the log scale), refuse, or be fragile.

`python -m studies.real.spoiled_tables` prints each case that fails, and each unspoiled table that is fragile.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.registry import analysis_class
from studies.pages import SHARED

DRAWS = 250
COLLAPSE = 0.05
COLLAPSED_YEARS = 3


@dataclass(frozen=True)
class Real:
    """A table of the shared data. `value` is a column, or "*" for all but the years."""

    analysis: str
    name: str
    value: str
    settings: dict[str, Any] = field(default_factory=dict)
    query: str = ""

    def table(self, shared: Path) -> pd.DataFrame:
        table = pd.read_csv(shared / "data" / f"{self.name}.csv").rename(columns={"Year": "year", "YEAR": "year"})
        return (table.query(self.query) if self.query else table).reset_index(drop=True)

    def fit(self, table: pd.DataFrame) -> bm.Fit:
        return analysis_class(self.analysis)(table, **self.settings).fit(draws=DRAWS, engine="fast", progress=False)


_PENGUINS = "site == 'COPA' and species == 'ADPE'"
DESIGNED_ON = [
    Real("survey", "wolffish", "index"),
    Real("survey", "ai_shortraker", "biomass"),
    Real("survey", "bsai_thornyhead", "biomass"),
    Real("survey", "ebs_other_rockfish_zeros", "biomass"),
    Real("survey", "goa_thornyhead_trawl", "biomass"),
    Real("survey", "channel_plaice", "index"),
    Real("survey", "georges_bank_cod_wide", "*"),
    Real("survey", "yelloweye_two_surveys", "biomass"),
    Real("survey", "african_penguin_wide", "*", {"wide": "group"}),
    Real("survey", "harlequin_rockfish", "biomass", {"group": "area"}),
    Real("survey", "smoothhound", "index"),
    Real("survey", "albacore", "cpue", {"value": "cpue"}),
    Real("trend", "gray_whale_enp", "estimate"),
    Real("trend", "gray_whale_calves", "estimate"),
    Real("trend", "right_whale", "estimate"),
    Real("counts", "skylark", "count"),
    Real("counts", "marbled_white", "count"),
    Real("counts", "goldcrest", "count"),
    Real("counts", "steller_sea_lion", "count"),
    Real("counts", "portal_fences", "count", {"effort": "nights"}),
    Real("regression", "pike_storvindeln_hg", "conc"),
    Real("regression", "perch_hg", "conc"),
    Real("regression", "char_cd", "conc"),
    Real("regression", "cod_fladen_cb153", "conc"),
    Real("growth", "pacific_cod_ebs_weight", "mean_weight_kg"),
    Real("growth", "cod_2j3kl_catch_weight", "weight_kg"),
    Real("anomaly", "lake_huron", "level"),
    Real("anomaly", "pdo", "pdo"),
    Real("anomaly", "gray_whale_calves", "estimate", {"log": True}),
    Real("composite", "amlr_penguins_long", "value", {}, _PENGUINS),
]


def held_out(shared: Path) -> list[Real]:
    """Tables that played no part in the design: every fifth trawl index, and the tables that are slower to fit."""
    series = pd.read_csv(shared / "data" / "nefsc_indices.csv")["series"].unique()[::5]
    return [
        *(Real("survey", "nefsc_indices", "index", {}, f"series == {name!r}") for name in series),
        Real("survey", "goa_thornyhead_longline", "cpue"),
        Real("counts", "flanders_waterfowl", "count"),
        Real("counts", "antarctic_penguin_nests", "count", {}, "species == species.iloc[0]"),
        Real("regression", "pike_pb", "conc"),
        Real("regression", "cod_fladen_lindane", "conc"),
        Real("anomaly", "salmon_upwelling", "logit.s", {"value": "logit.s"}),
        Real("composite", "amlr_penguins_long", "value", {}, "site == 'CS' and species == 'CHPE'"),
    ]


def spoiled(real: Real, table: pd.DataFrame, rng: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame]]:
    """Stated standard errors and variances stay as they were, except in a collapse, which is real."""
    values = list(table.columns.drop("year")) if real.value == "*" else [real.value]
    table = table.astype(dict.fromkeys(values, float))
    rows, places = np.nonzero(table[values].fillna(0).to_numpy())
    years = np.unique(table["year"][rows])

    cell, hundredfold = rng.integers(len(rows)), table.copy()
    hundredfold.loc[rows[cell], values[places[cell]]] *= 100
    yield "A value times 100", hundredfold

    row, mistyped = rng.choice(rows), table.drop(columns="cohort", errors="ignore")
    mistyped.loc[row, "year"] += rng.choice([-100, -90, -20, 20, 90])
    yield "A year typed wrongly", mistyped

    empty = table.copy()
    empty.loc[empty["year"] == rng.choice(years[1:-1]), values] *= 0
    yield "A season of zeros", empty

    collapsed, late = table.copy(), table["year"] >= years[-COLLAPSED_YEARS]
    collapsed.loc[late, values] *= COLLAPSE
    for name, power in (("se", 1), ("var", 2)):
        if name in collapsed:
            collapsed.loc[late, name] *= COLLAPSE**power
    yield "A collapse", collapsed.round(dict.fromkeys(values, 0)) if real.analysis == "counts" else collapsed


def moved(clean: bm.Statement, said: bm.Statement) -> bool:
    shifted = abs(clean.probability - said.probability) > 0.2
    if clean.kind in ("below", "above") and "size" not in clean.details:
        return shifted
    before, after = (each.details.get("size") or each.to_dict() for each in (clean, said))
    shifted = shifted or not before["lower"] <= after["estimate"] <= before["upper"]
    if clean.kind == "trend":
        return shifted and abs(np.log1p(after["estimate"]) - np.log1p(before["estimate"])) > np.log(1.1)
    return shifted and abs(after["estimate"] - before["estimate"]) > 0.25


def follows(clean: bm.Fit, fit: bm.Fit) -> bool:
    """`anomaly` and `composite` take the values as they stand, so they follow by construction."""
    before, after = (np.median(each.trajectory().series().values, axis=0) for each in (clean, fit))
    return not fit.trajectory().positive or after[-1] / after[0] < np.sqrt(COLLAPSE) * before[-1] / before[0]


def outcome(real: Real, clean: bm.Fit, spoil: str, table: pd.DataFrame) -> str:
    try:
        fit = real.fit(table)
    except bm.InputError:
        return "refused"
    said = fit.statements[0]
    if not fit.reliable:
        return "refused"
    if said.fragile:
        return "fragile"
    if follows(clean, fit) if spoil == "A collapse" else not moved(clean.statements[0], said):
        return "sound"
    print(
        f"MISSED {real.analysis} {real.name} {real.query}: {spoil}\n  {clean.statements[0].text}\n  {said}", flush=True
    )
    return "missed"


def judged(tables: list[Real], shared: Path) -> dict[str, Counter]:
    found: dict[str, Counter] = {"Unspoiled": Counter()}
    for number, real in enumerate(tables):
        table = real.table(shared)
        clean = real.fit(table)
        fragile = [said for said in clean.statements if said.fragile]
        found["Unspoiled"]["fragile" if clean.statements[0].fragile else "partly" if fragile else "sound"] += 1
        if fragile:
            print(f"FRAGILE {real.analysis} {real.name} {real.query}\n  {fragile[0].text}", flush=True)
        for spoil, other in spoiled(real, table, np.random.default_rng(number)):
            found.setdefault(spoil, Counter())[outcome(real, clean, spoil, other)] += 1
    return found


def rows(shared: Path) -> list[dict[str, str]]:
    made = []
    for which, tables in (("In view", DESIGNED_ON), ("Set aside", held_out(shared))):
        for spoil, counts in judged(tables, shared).items():
            fragile = f"{counts['fragile']}" + f" (a later statement: {counts['partly']})" * bool(counts["partly"])
            figures = {"Unmoved, or follows": counts["sound"], "Refused or not reliable": counts["refused"]}
            figures |= {"Headline fragile": fragile, "Missed": counts["missed"]}
            made.append(
                {"Tables": f"{which} ({len(tables)})", "Spoiled by": spoil} | {k: str(v) for k, v in figures.items()}
            )
    return made


if __name__ == "__main__":
    print(judged([real for real in DESIGNED_ON if real.analysis in sys.argv[1:] or len(sys.argv) == 1], SHARED))
