"""From files as they were published to tables as the analyses take them."""

from pathlib import Path

import pandas as pd

from bayesmon.tables import read_table

_SERIES = ["season", "site", "species"]


def as_published(path: Path) -> pd.DataFrame:
    """Any table, with numbers as numbers."""
    frame = pd.DataFrame(read_table(path).cells)
    frame = frame.mask(frame.isin(["", "NA"]))
    for name in frame:
        numbers = pd.to_numeric(frame[name], errors="coerce")
        frame[name] = numbers if numbers.count() == frame[name].count() else frame[name].astype("str")
    return frame


def goldcrest(path: Path) -> pd.DataFrame:
    names = {"yr": "year", "observerAge": "observer_age", "firstSurvey": "first_survey", "lineCov": "line_cov"}
    frame = as_published(path).rename(columns=names).sort_values(["site", "year"])
    return frame[["site", "year", "count", "latitude", "observer_age", "day", "first_survey", "line_cov"]]


def pike(path: Path) -> pd.DataFrame:
    """Single pike from Storvindeln. In the source -9 and -99.99 mean missing, and other negatives are limits."""
    fish = as_published(path)
    fish = fish[(fish["GENUS"] == "ESOX") & (fish["LOC"] == "STVI") & (fish["NHOM"] == -9)]
    fish = fish[~fish[["HGFS*", "TOTL*"]].isin([-9, -99.99]).any(axis=1)].dropna(subset=["HGFS*", "TOTL*"])
    two_digits = fish["*YWD"].astype(int) // 1000
    columns = {
        "year": two_digits + (two_digits < 50).map({True: 2000, False: 1900}),
        "specimen": fish["ACCNR"],
        "length_cm": fish["TOTL*"],
        "conc": fish["HGFS*"].abs(),
        "below_limit": (fish["HGFS*"] < 0).astype(int),
    }
    return pd.DataFrame(columns).sort_values(["year", "specimen"])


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


def penguins_long(*paths: Path) -> pd.DataFrame:
    """Seasonal means, dated by the season's second year. `sign` is -1 where lower is better."""
    names = {"YEAR": "season", "PROJECT": "site", "SPECIES": "species"}
    files = {path.stem.rpartition("-")[2]: as_published(path).rename(columns=names) for path in paths}
    eggs, laying, nests = files["egg"], files["cid"], files["success"].set_index(_SERIES)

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
