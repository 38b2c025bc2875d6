"""The official figures against each rule's own program, on the simulated series of `references/`."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmon as bm
from bayesmon.advice.mixed_model import Measurements
from bayesmon.advice.ospar import assess
from bayesmon.advice.rule import Subject
from bayesmon.advice.rules import checked_rule

REFERENCES = Path(__file__).parent / "references"


def outcome(analysis, **given):
    """The rule on an analysis that is not fitted, since the official figure needs no draws. None if it is refused."""
    data = analysis.fitter.data
    groups = list(dict.fromkeys(["", *data.strata]))
    coordinates = {"group": groups, "time": data.times}
    draws = xr.DataArray(np.ones((1, 4, len(groups), len(data.times))), coordinates, ["chain", "draw", "group", "time"])
    subject = Subject(SimpleNamespace(analysis=analysis), bm.Trajectory(draws, quantity="index"), "")
    try:
        return checked_rule(given).apply(subject)
    except bm.InputError:
        return None


def series(first, **texts):
    columns = {name: pd.to_numeric(text.split(), errors="coerce") for name, text in texts.items() if text == text}
    return pd.DataFrame(columns).rename(lambda row: first + row).rename_axis("year").reset_index()


def test_ices_rules_as_in_cat3advice():
    cases = pd.read_csv(REFERENCES / "cat3advice.csv")
    found = []
    for number, case in cases.iterrows():
        model = {"zeros": "missing", "min_cv": 0.3} if number % 2 else {}
        analysis = bm.Survey(series(case["first"], index=case["index"]), **model)
        result = outcome(analysis, **case.drop(["first", "index", "advice", "landings", "b"]).dropna())
        found.append([result.main.classical, result.details.get("landings", np.nan)] if result else [np.nan] * 2)
    expected = cases[["advice", "landings"]].replace(np.inf, np.nan)
    # cat3advice takes an index of 0 over a trigger of 0 for a stock that needs no safeguard. That is refused.
    expected[cases["index"].str.endswith(" 0") & (cases["b"] == 1) & np.isnan(found).all(axis=1)] = np.nan
    assert expected["advice"].count() > 280
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_ismooth_as_in_planbsmooth():
    cases = pd.read_csv(REFERENCES / "planbsmooth.csv")
    found = []
    for case in cases.itertuples():
        table = series(case.first, spring=case.spring, fall=case.fall)
        if case.reader == "ReadADIOS":
            analysis = bm.Survey(table.melt("year", var_name="season").dropna(), survey="season")
        else:
            analysis = bm.Survey(table, wide="survey" if "fall" in table else None)
        result = outcome(analysis, rule="ismooth", standardise=case.standardise)
        found.append(result.main.classical if result else np.nan)
    np.testing.assert_allclose(found, cases["multiplier"], rtol=1e-8)


def test_tier5_as_in_rema():
    stocks = pd.read_csv(REFERENCES / "rema_simulated.csv")
    found = []
    for number, table in stocks.groupby("stock"):
        model = {"drift": True, "min_cv": 0.3, "process": "shared"} if number % 2 else {}
        details = outcome(bm.Survey(table.drop(columns="stock"), **model), rule="tier5", mortality=0.1).details
        found += [details["biomass"] * share for _, share in sorted(details["shares"].items()) or [("", 1)]]
    np.testing.assert_allclose(found, pd.read_csv(REFERENCES / "rema.csv")["biomass"], rtol=2e-4)


def test_the_mixed_model_as_in_harsat():
    expected = pd.read_csv(REFERENCES / "harsat.csv", index_col="series")
    differing = []
    for name, rows in pd.read_csv(REFERENCES / "harsat_simulated.csv").groupby("series"):
        columns = [rows["year"], np.log(rows["value"]), rows["censored"] == 1, rows["cv"]]
        found = assess(Measurements(*map(np.asarray, columns)), 2024)
        harsat = expected.loc[name]
        if harsat["model"] == "none":
            same = not found.model
        else:
            same = found.first == harsat["first"]
            same &= np.exp([found.level, found.limit]) == pytest.approx(list(harsat[["level", "limit"]]), rel=1e-3)
            same &= 100 * found.trend == pytest.approx(harsat["trend"], abs=0.051, nan_ok=True)
        differing += [] if same else [name]
    assert differing == ["s23", "s35", "s40"], "references/README.md says how these differ"
