"""The survey model: one series of 25 years with its error estimated, and strata with stated errors."""

import dataclasses
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesmon as bm
from bayesmon.survey.simulate import resurveyed, simulate_index
from studies.calibration.harness import Match, Scenario


@cache
def one_series(errors: str = "normal") -> bm.Survey:
    return bm.Survey(simulate_index(np.random.default_rng(0), years=25)[["year", "index"]], errors=errors)


@cache
def strata() -> bm.Survey:
    """Three strata that differ a hundredfold, surveyed every second year, with a yearly second survey in two."""
    series = [("trawl", name, level, 2) for name, level in (("a", 1000), ("b", 100), ("c", 10))]
    series += [("line", "a", 1, 1), ("line", "b", 1, 1)]
    rows = [[year, *labels, level, 0.2] for *labels, level, gap in series for year in range(2000, 2015, gap)]
    return bm.Survey(pd.DataFrame(rows, columns=["year", "survey", "stratum", "index", "cv"]), drift=True)


def from_the_prior(
    rng: np.random.Generator, template: Callable[[], bm.Survey] = one_series
) -> tuple[bm.Survey, xr.Dataset]:
    model = template()
    truth = model.fitter.prior_draws(1, rng)
    return model.variant(checked=resurveyed(model.fitter.space, truth, rng)), truth


def with_zeros(rng: np.random.Generator) -> tuple[bm.Survey, xr.Dataset]:
    """The lowest eight values are known only to lie below the ninth."""
    model, truth = from_the_prior(rng)
    rows = model.fitter.data.rows
    limit = np.sort(rows["log"])[8]
    rows = rows.assign(log=rows["log"].clip(lower=limit), censored=rows["log"] < limit)
    return model.variant(checked=dataclasses.replace(model.fitter.data, rows=rows)), truth


def colonies(rng: np.random.Generator) -> tuple[bm.Survey, xr.Dataset]:
    """Colonies that share good and bad years, each with an SD of its own, and a third of the counts missing."""
    count, years = 10, 20
    steps = rng.normal(0, 0.1, years) + rng.lognormal(np.log(0.2), 0.5, (count, 1)) * rng.standard_normal(
        (count, years)
    )
    log = rng.normal(6, 1.5, (count, 1)) + steps.cumsum(axis=1)
    table = pd.DataFrame({"year": np.tile(2000 + np.arange(years), count), "cv": 0.15})
    table = table.assign(stratum=np.repeat(list("abcdefghij"), years), count=rng.lognormal(log.ravel(), 0.2))
    model = bm.Survey(table[(rng.random(len(table)) > 1 / 3) | (table["stratum"] == "a")])
    truth = model.fitter.prior_draws(1, rng)
    truth["log_index"][:] = log
    return model, truth


def with_outliers(rng: np.random.Generator) -> tuple[bm.Survey, xr.Dataset]:
    model, truth = from_the_prior(rng)
    rows = model.fitter.data.rows
    rows.loc[rng.choice(len(rows), 2, replace=False), "log"] += np.log(10)
    return model, truth


SCENARIOS = [
    Scenario("default model", from_the_prior, ("fast", "nuts"), ("process_sd", "error_sd")),
    Scenario(
        "three strata, two surveys and drift",
        partial(from_the_prior, template=strata),
        ("fast",),
        ("process_sd", "size_exponent", "extra_sd", "drift", "scale_sd", "scale_deviation"),
    ),
    Scenario("eight zeros in 25 years", with_zeros, ("fast",), ("process_sd", "error_sd")),
    Scenario(
        "Student-t errors",
        partial(from_the_prior, template=partial(one_series, "student")),
        ("fast",),
        ("process_sd", "error_sd"),
    ),
    Scenario("colonies that vary together, some far more than others", colonies, misspecified=True),
    Scenario("two years in 25 ten times too high", with_outliers, misspecified=True),
]


def matches(shared: Path) -> list[Match]:
    def classical(name: str, **settings: object) -> pd.DataFrame:
        return bm.Survey(shared / "data" / f"{name}.csv", **settings).classical().estimates

    wolffish = np.log(classical("wolffish")["estimate"].tail(3)) - [-2.3135, -2.4680, -2.2875]
    found = [Match("Wolffish smoothed log index", "R's arima", abs(wolffish).max(), "absolute")]
    for name, label in (("ai_shortraker", "Shortraker"), ("bsai_thornyhead", "Thornyhead")):
        theirs, ours = pd.read_csv(shared / "data" / f"{name}.csv"), classical(name)
        ours = ours if theirs["stratum"].nunique() == 1 else ours[ours["group"] != ""]
        gaps = (
            ours[["estimate", "lower", "upper"]].to_numpy()
            / theirs[["admb_biomass", "admb_lci", "admb_uci"]].to_numpy()
        )
        found.append(Match(f"{label} states and limits", "the assessment's ADMB fit", abs(gaps - 1).max()))
    tows = classical("lingcod_tows", value="cpue_kg_km2", areas=shared / "data" / "lingcod_strata.csv")
    total = tows.query("quantity == 'total' and method == 'stratified' and time == 2003").iloc[0]
    gap = max(abs(total["estimate"] / 41_465_000 - 1), abs(total["sd"] / total["estimate"] / 0.39498 - 1))
    return [*found, Match("Lingcod stratified total and CV, 2003", "nwfscSurvey", gap), _thornyhead(shared / "data")]


def _thornyhead(data: Path) -> Match:
    trawl, longline = (pd.read_csv(data / f"goa_thornyhead_{name}.csv") for name in ("trawl", "longline"))
    longline = longline.rename(columns={"cpue": "biomass"})
    table = pd.concat([trawl.assign(survey="trawl"), longline.assign(survey="line")])
    regions = {region: f"{region} (*" for region in ("CGOA", "EGOA", "WGOA")}
    result = bm.Survey(table, sums=regions, process_groups=regions, scale="shared", extra_error=True).classical()
    ours = result.parameters.set_index("name").loc[[*(f"process_sd[{r}]" for r in regions), "scale[line]"], "estimate"]
    gap = abs(np.log(ours) - [-2.157, -2.256, -1.494, -0.5067]).max()
    return Match("Gulf thornyhead, two surveys: log process SDs and log scale", "rema, as printed", gap, "absolute")
