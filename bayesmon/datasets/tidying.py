"""From files as they were published to tables as the analyses take them."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesmon.tables import Dialect, read_table
from bayesmon.tables.precision import cv_of

_SERIES = ["season", "site", "species"]
_COUNTS = ["site", "year", "count"]
_FEWEST_CATCHES = 30


def as_published(path: Path, sheet: str | None = None) -> pd.DataFrame:
    """Any table, with numbers as numbers."""
    frame = pd.DataFrame(read_table(path, Dialect(sheet=sheet)).cells)
    frame = frame.mask(frame.isin(["", "NA"]))
    for name in frame:
        numbers = pd.to_numeric(frame[name], errors="coerce")
        frame[name] = numbers if numbers.count() == frame[name].count() else frame[name].astype("str")
    return frame


def goldcrest(path: Path) -> pd.DataFrame:
    names = {"yr": "year", "observerAge": "observer_age", "firstSurvey": "first_survey", "lineCov": "line_cov"}
    frame = as_published(path).rename(columns=names).sort_values(["site", "year"])
    return frame[["site", "year", "count", "latitude", "observer_age", "day", "first_survey", "line_cov"]]


def whip_poor_will(path: Path) -> pd.DataFrame:
    """Every run of the routes that ever had the species. The source lists only the runs that found it."""
    birds = as_published(path, "birds_strata")
    runs = as_published(path, "routes_strata")
    runs = runs[runs["route"].isin(birds["route"])]
    counts = runs["route_data_id"].map(birds.groupby("route_data_id")["species_total"].sum()).fillna(0)
    runs = runs.assign(count=counts).rename(columns={"route": "site", "strata_name": "stratum", "obs_n": "observer"})
    return runs[[*_COUNTS, "stratum", "observer"]].sort_values(["site", "year"])


def wood_thrush(path: Path) -> pd.DataFrame:
    runs = as_published(path, "raw_data")[["route", "year", "count", "strata_name", "obs_n"]]
    return runs.set_axis([*_COUNTS, "stratum", "observer"], axis=1).sort_values(["site", "year"])


def marbled_white(path: Path) -> pd.DataFrame:
    """The sum of each year's visits, which is not the scheme's own site index."""
    return as_published(path).groupby(["site", "year"], as_index=False).agg(count=("C", "sum"))


def sea_lions(path: Path) -> pd.DataFrame:
    return as_published(path).rename(columns=str.lower)[[*_COUNTS, "region"]]


def waterfowl(path: Path) -> pd.DataFrame:
    """All species in the fourth period of each winter. The source numbers the winters from 1."""
    frame = as_published(path).query("Period == 4").dropna(subset="Birds")
    return pd.DataFrame({"site": frame["Site"], "year": 1991 + frame["Winter"], "count": frame["Birds"]})


def penguin_nests(path: Path) -> pd.DataFrame:
    """From 1979, each season's most accurate count of nests; of several such, the highest."""
    frame = as_published(path).query("type == 'nests' and season >= 1979").dropna(subset="count")
    frame = frame.sort_values(["accuracy", "count"], ascending=[True, False])
    best = frame.groupby(["species_id", "site_id", "season"], as_index=False)["count"].first()
    return best.set_axis(["species", *_COUNTS], axis=1)


def trawl_indices(path: Path) -> pd.DataFrame:
    """Mean catch (kg a tow) by species code and season, for the series that caught something in over 30 years."""
    frame = as_published(path).rename(columns={"YEAR": "year"})
    frame["series"] = frame["SVSPP"].astype(int).map("{:03}_".format) + frame["SEASON"].str.lower()
    frame = frame.pivot_table("value", ["series", "year"], "variable").reset_index()
    frame = frame[["series", "year", "strat.biomass", "biomass.SE"]].set_axis(["series", "year", "index", "se"], axis=1)
    return frame[(frame["index"] > 0).groupby(frame["series"]).transform("sum") > _FEWEST_CATCHES]


def bering_thornyhead(path: Path) -> pd.DataFrame:
    """From an ADMB report, in which a line of one word names the rows of numbers under it, and -9 is no survey."""
    blocks: dict[str, list[list[str]]] = {}
    rows: list[list[str]] = []
    for line in filter(str.strip, path.read_text().splitlines()):
        if line[0].isalpha():
            rows = blocks[line.strip()] = []
        else:
            rows.append(line.split())
    years = np.array(blocks["yrs_srv"][0], dtype=int)
    strata = ["AI", "EBS_slope", "S_Bering"]
    columns = {
        "stratum": np.tile(strata, len(years)),
        "year": np.repeat(years, len(strata)),
        "biomass": np.array(blocks["srv_est"], dtype=float).ravel(),
        "cv": cv_of(np.array(blocks["srv_sd"], dtype=float).ravel()),
    }
    return pd.DataFrame(columns).query("biomass > 0").sort_values(["stratum", "year"])


def harlequin(path: Path) -> pd.DataFrame:
    return as_published(path).query("common_name == 'harlequin rockfish'").drop(columns="survey")


def yelloweye(submersible: Path, longline: Path) -> pd.DataFrame:
    surveys = {"ROV": as_published(submersible), "IPHC": as_published(longline).rename(columns={"cpue": "biomass"})}
    return pd.concat(frame.assign(survey=name) for name, frame in surveys.items()).dropna(subset="biomass")


def fish(path: Path, genus: str, substance: str) -> pd.DataFrame:
    """Single fish, not pooled samples. In the source -9 and -99.99 mean missing, and other negatives are limits."""
    rows = as_published(path)
    rows = rows[(rows["GENUS"] == genus) & (rows["NHOM"] == -9)]
    rows = rows.assign(conc=pd.to_numeric(rows[substance], errors="coerce"))
    rows = rows[~rows[["conc", "TOTL*"]].isin([-9, -99.99]).any(axis=1)].dropna(subset=["conc", "TOTL*"])
    two_digits = rows["*YWD"].astype(int) // 1000  # the date is year, week and day
    columns = {
        "year": two_digits + np.where(two_digits < 50, 2000, 1900),
        "specimen": rows["ACCNR"],
        "length_cm": rows["TOTL*"],
        "conc": rows["conc"].abs(),
        "below_limit": (rows["conc"] < 0).astype(int),
    }
    return pd.DataFrame(columns).sort_values(["year", "specimen"])


def cod_lindane(path: Path) -> pd.DataFrame:
    """Nine fish whose dates lack a digit are moved from 2000 to 2007, the year in their specimen numbers."""
    frame = fish(path, "GADU", "LINDA*")
    return frame.assign(year=frame["year"].mask(frame["specimen"].str.startswith("C07/"), 2007))


def pacific_cod(path: Path) -> pd.DataFrame:
    """The mean weight of the fish that were weighed, from age 1."""
    weighed = as_published(path).query("WEIGHT > 0 and AGE >= 1").rename(columns=str.lower)
    grouped = weighed.assign(kg=weighed["weight"] / 1000).groupby(["year", "age"], as_index=False)
    return grouped.agg(n=("kg", "size"), mean_weight_kg=("kg", "mean"))


def cod_weights(path: Path) -> pd.DataFrame:
    """The source repeats one row of weights up to 1971, and carries values forward at ages over 14."""
    frame = as_published(path).rename(columns={"Year": "year"}).melt("year", var_name="age", value_name="weight_kg")
    frame = frame.astype({"age": int}).query("year >= 1972 and age <= 14").dropna()
    return frame.assign(cohort=frame["year"] - frame["age"])[["year", "age", "cohort", "weight_kg"]]


def lake_washington(path: Path) -> pd.DataFrame:
    """The source holds two matrices: the values as measured, and their standardised logarithms."""
    import rdata

    frame = rdata.read_rda(path)["lakeWAplanktonRaw"].to_pandas()
    return frame.rename_axis(columns=None).rename(columns=str).astype({"Year": int, "Month": int})


def calves(path: Path) -> pd.DataFrame:
    return as_published(path).rename(columns={"Year": "year", "Mean": "estimate", "SE": "se"})[
        ["year", "estimate", "se"]
    ]


def albacore(path: Path) -> pd.DataFrame:
    import rdata

    stock = rdata.read_rda(path)["pol"]["albacore"]
    return pd.DataFrame({"year": stock["timeC"].astype(int), "catch": stock["obsC"], "cpue": stock["obsI"]})


def krill(path: Path) -> pd.DataFrame:
    """Each area's mean over a year's legs. The surveys were in summer up to 2011, and in winter after."""
    names = {"Year": "year", "gSSMU": "gssmu", "biomass": "biomass_t", "mean.density.gm2": "density_g_m2"}
    legs = as_published(path).rename(columns=names)[list(names.values())].dropna()
    frame = legs.groupby(["year", "gssmu"], as_index=False).mean()
    return frame.assign(survey_season=np.where(frame["year"] <= 2011, "summer", "winter"))


def penguins_long(*paths: Path) -> pd.DataFrame:
    """Seasonal means, dated by the season's second year. `sign` is -1 where lower is better."""
    names = {"YEAR": "season", "PROJECT": "site", "SPECIES": "species"}
    files = {path.stem.rpartition("-")[2]: as_published(path).rename(columns=names) for path in paths}
    eggs = files["egg"]
    laying = files["cid"]
    nests = files["success"].set_index(_SERIES)

    def means(records: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
        grouped = records.assign(value=values).dropna(subset="value").groupby(_SERIES)["value"]
        return grouped.agg(value="mean", se="sem", n="size")

    october = pd.to_datetime(laying["season"].str[:4] + "-10-01")
    density = (eggs["E1_WT"] + eggs["E2_WT"]) / (eggs["E1_VOL"] + eggs["E2_VOL"])
    parameters = {
        "egg_density": means(eggs, density),
        "female_mass_g": means(files["massatlay"], files["massatlay"]["WT_FEMALE"]),
        "fledge_mass_g": means(files["fweight"], files["fweight"]["WT"]),
        "lay_date_d": means(laying, (pd.to_datetime(laying["MEAN_CID"]) - october).dt.days)[["value"]],
        "male_mass_g": means(files["massatlay"], files["massatlay"]["WT_MALE"]),
        "posthatch_success": pd.DataFrame({"value": nests["N_CRECHE"] / nests["N_CHICKS"], "n": nests["N_CHICKS"]}),
        "recruitment": means(files["recruitment"], files["recruitment"]["RECRUITMENT"])[["value"]],
        "trip_duration_h": means(files["tripduration"], files["tripduration"]["TRIP_DURATION"]),
    }
    frame = pd.concat(parameters, names=["parameter"]).dropna(subset="value").reset_index()
    frame["year"] = frame["season"].str[:4].astype(int) + 1
    frame["sign"] = 1 - 2 * frame["parameter"].isin(["lay_date_d", "trip_duration_h"])
    frame = frame.sort_values(["site", "species", "parameter", "year"])
    return frame[["year", *_SERIES, "parameter", "value", "se", "n", "sign"]]


def penguins_wide(*paths: Path) -> pd.DataFrame:
    frame = penguins_long(*paths)
    frame["series"] = frame["site"] + "_" + frame["species"] + "_" + frame["parameter"]
    wide = frame.pivot(index="year", columns="series", values="value").rename_axis(columns=None)
    return wide.reindex(pd.RangeIndex(wide.index.min(), wide.index.max() + 1, name="year")).reset_index()
