"""A column under a random name is added to a clean simulated table. Set BAYESMON_TABLES to a number for a long run.

One that changes what the values mean must be used rightly or be named in a caution or an error. One that does not must
pass without either.
"""

import os
import string

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm

ROUNDS = int(os.environ.get("BAYESMON_TABLES", "4"))
AREAS = pd.DataFrame({"stratum": ["A", "B"], "area": [100, 300]})
ANALYSES = {
    "fish": bm.Regression,
    "counts": bm.Counts,
    "tows": lambda table: bm.Survey(table, areas=AREAS),
    "index": bm.Survey,
    "estimates": bm.Trend,
}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def clean(kind, rng):
    """A table whose last column holds the values, with a trend of its own and years that differ."""
    years = np.arange(2000, 2000 + rng.integers(12, 25))
    level = np.exp(rng.normal(0, 0.02) * (years - 2000) + rng.normal(0, 0.08, len(years)))
    if kind in ("index", "estimates"):
        return pd.DataFrame({"year": years, "biomass": (1000 * level * rng.lognormal(0, 0.15, len(years))).round(1)})
    each = 2 * rng.integers(4, 8)
    table, level = pd.DataFrame({"year": np.repeat(years, each)}), np.repeat(level, each)
    if kind == "fish":
        length = rng.normal(40, 5, len(table)).round()
        return table.assign(length=length, conc=(level * length / 100 * rng.lognormal(0, 0.3, len(table))).round(3))
    if kind == "tows":
        stratum = np.resize(["A", "B"], len(table))
        return table.assign(stratum=stratum, catch=(30 * level * rng.lognormal(0, 0.5, len(table))).round(1))
    site = np.resize(np.arange(each), len(table))
    return table.assign(site=site, count=rng.poisson(level * rng.lognormal(3, 0.5, each)[site]))


def scaled(table, factor, rng):
    values = table.iloc[:, -1]
    whole = values.dtype.kind == "i"
    return table.assign(**{values.name: rng.poisson(values * factor) if whole else values * factor})


def progress(table):
    return ((table["year"] - 2000) / (table["year"].max() - 2000)).to_numpy()


def two_labels(rng):
    return [("cod", "ling"), ("LI", "MU"), (21720, 21740), (1, 2), ("øst", "vest")][rng.integers(5)]


def units(table, rng):
    first, second, factor = [("ug/kg", "mg/kg", 1e-3), ("kg", "t", 1e-3), ("µg/g ww", "ng g-1 ww", 1e3)][
        rng.integers(3)
    ]
    late = progress(table) > rng.uniform(0.2, 0.8)
    return scaled(table, np.where(late, factor, 1), rng), np.where(late, second, first)


def marks(table, rng):
    yes, no = [("<", ""), ("D", ""), ("Q", "="), ("<LOQ", "checked"), ("n.d.", None), (1, 0), ("no", "yes")][
        rng.integers(7)
    ]
    limit = table["conc"].median() * np.where(progress(table) < 0.5, 1.4, 0.7)
    below = table["conc"] < limit
    return table.assign(conc=np.maximum(table["conc"], limit)), np.where(below, yes, no)


def another_method(table, rng):
    late = progress(table) > rng.uniform(0.3, 0.7)
    return scaled(table, np.where(late, rng.choice([0.3, 3]), 1), rng), np.where(late, *two_labels(rng))


def another_thing(table, rng):
    other = rng.permutation(np.resize([True, False], len(table)))
    other = other if len(table) < 30 else rng.random(len(table)) < 0.2 + 0.6 * progress(table)
    return scaled(table, np.where(other, rng.choice([5, 50]), 1), rng), np.where(other, *two_labels(rng))


def effort(table, rng):
    drift = progress(table) if rng.random() < 0.5 else progress(table) > 0.5
    spent = (
        rng.choice([0.04, 30]) * rng.choice([1 / 3, 3]) ** drift * rng.lognormal(0, rng.choice([0, 0.3]), len(table))
    ).round(4)
    return scaled(table, spent / spent.mean(), rng), spent


def month(table, rng):
    late = rng.random(len(table)) < progress(table)
    return scaled(table, np.where(late, 0.4, 1), rng), np.where(late, *[(7, 5), ("Jul", "Mai")][rng.integers(2)])


def empty_below_limit(table, rng):
    yes, no = [("<", ""), ("Not Detected", ""), ("alle", ""), (1, 0), ("BDL", "ok")][rng.integers(5)]
    below = table["conc"] < table["conc"].quantile(rng.uniform(0.15, 0.5))
    return table.assign(conc=table["conc"].mask(below)), np.where(below, yes, no)


def empty_absences(table, rng):
    yes, no = [("absent", "present"), ("notDetected", "detected"), ("ei", "kyllä"), (0, 1)][rng.integers(4)]
    absent = rng.random(len(table)) < 0.4 * progress(table)
    return table.assign(**{table.columns[-1]: table.iloc[:, -1].mask(absent)}), np.where(absent, yes, no)


def uncounted_zeros(table, rng):
    yes, no = [("not counted", "counted"), ("Not surveyed", ""), ("P", "C")][rng.integers(3)]
    uncounted = rng.random(len(table)) < 0.5 * (1 - progress(table))
    return table.assign(count=table["count"].mask(uncounted, 0)), np.where(uncounted, yes, no)


def rows_of_hauls(table, rng):
    """A row for each length, which holds a part of the catch or repeats all of it."""
    lengths = [rng.choice(np.arange(20, 35), rng.integers(2, 8), replace=False) for _ in range(len(table))]
    rows = table.assign(haul=range(len(table)), length=lengths).explode("length", ignore_index=True)
    if rng.random() < 0.5:
        rows["catch"] = (rows["catch"] * rng.uniform(0.1, 0.4, len(rows))).round(2)
    return rows.drop(columns="haul"), rows["haul"]


def summer_only(table, rng):
    months = np.where(progress(table) < 0.5, rng.integers(1, 13, len(table)), rng.integers(6, 9, len(table)))
    dates = [f"{year}-{month:02}-14" for year, month in zip(table["year"], months, strict=True)]
    return scaled(table, np.exp(-0.8 * np.cos(np.pi * (months - 1) / 6)), rng), dates


def bases(table, rng):
    late = progress(table) > rng.uniform(0.3, 0.7)
    return scaled(table, np.where(late, 0.2, 1), rng), np.where(late, *[("W", "D"), ("wet", "dry")][rng.integers(2)])


def precision(table, rng):
    cv = rng.uniform(0.1, 0.4, len(table))
    return table, [cv, cv * table["biomass"], (cv * table["biomass"]) ** 2][rng.integers(3)]


MISLEADING = [
    *(("fish", change) for change in (units, marks, another_method, another_thing)),
    *(("counts", change) for change in (another_method, another_thing, effort, month)),
    *(("tows", change) for change in (units, another_method, another_thing, effort)),
    *(
        (kind, change)
        for kind in ("index", "estimates")
        for change in (units, another_method, another_thing, precision)
    ),
    *(("fish", change) for change in (empty_below_limit, summer_only, bases)),
    *(("counts", change) for change in (empty_absences, uncounted_zeros)),
    *(("tows", change) for change in (empty_absences, rows_of_hauls)),
]


def harmless(table, rng):
    size = len(table)
    return {
        "row number": np.arange(size) + 1001,
        "year number": table["year"] - 1999,
        "specimen": [f"P{number}" for number in rng.permutation(size)],
        "observer": rng.choice(["Ann", "Bo", "Cy"], size),
        "sex": rng.choice(["M", "F", ""], size),
        "checked": rng.integers(0, 2, size),
        "remark": rng.choice(["", "", "", "windy", "<5 km visibility"], size),
        "latitude": rng.normal(58, 0.5, size).round(3),
        "temperature": (rng.normal(2, 2, size) + progress(table)).round(1),
        "hauls": rng.integers(60, 90, size),
        "basis": "D",
        "status": "present",
        "day of the cruise": np.arange(size) // 3,
        "depth class": rng.choice([20, 40, 60, 80, 100, 120], size),
        "unit": rng.choice(["ng/g", "ug/kg"], size),
        "date": [f"{year}-06-{rng.integers(10, 29)}" for year in table["year"]],
    }


def said_about(name, kind, table):
    """What stops the analysis or is a caution, and what else is said of the column beyond that it is unused."""
    try:
        analysis = ANALYSES[kind](table)
    except bm.InputError as error:
        return list(error.problems), []
    return list(analysis.cautions), [text for text in analysis.notices if name in text and "not used:" not in text]


def was_used(notice):
    done = ("converted", "read as marking", "on its own", "so they were", "hauls", "have seasons", "several bases")
    return any(words in notice for words in done)


def with_column(table, cells, rng):
    name = "".join(rng.choice(list(string.ascii_lowercase), 8))
    table = table.assign(**{name: cells})
    return name, table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]


@pytest.mark.parametrize(("kind", "change"), MISLEADING)
def test_a_misleading_column_is_used_or_named(kind, change):
    missed = []
    for seed in range(ROUNDS):
        rng = np.random.default_rng([seed, MISLEADING.index((kind, change))])
        name, table = with_column(*change(clean(kind, rng), rng), rng)
        warnings, notices = said_about(name, kind, table)
        used = any(map(was_used, notices))
        # Contents alone cannot always show precision, or effort that hides a trend. A notice then gives the flag.
        hinted = change in (precision, effort) and any("--" in text for text in notices)
        if not (used or hinted or any(name in text for text in warnings)):
            missed.append(seed)
    assert not missed


@pytest.mark.parametrize("kind", ANALYSES)
def test_a_harmless_column_raises_no_alarm(kind):
    alarms = []
    for seed in range(-(-ROUNDS // 4)):
        rng = np.random.default_rng(seed)
        table = clean(kind, rng)
        for meaning, cells in harmless(table, rng).items():
            name, extended = with_column(table, cells, rng)
            warnings, notices = said_about(name, kind, extended)
            alarms += [(seed, meaning, text) for text in warnings + notices if text in warnings or was_used(text)]
    assert not alarms
