"""Each data set: whom to credit, and how it is made from the files that published.csv pins by commit and checksum."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import resources

import pandas as pd

from bayesmon.datasets import tidying
from bayesmon.datasets.fetching import Published

_PINS = resources.files("bayesmon.datasets").joinpath("published.csv").read_text("utf-8")
_PUBLISHED = {row["name"]: Published(**row) for row in csv.DictReader(_PINS.splitlines())}


@dataclass(frozen=True)
class Entry:
    """`tidy` takes the paths of the files that are named in `sources`, in that order."""

    analysis: str
    about: str
    credit: str
    sources: list[str]
    tidy: Callable[..., pd.DataFrame] = tidying.as_published

    @property
    def files(self) -> list[Published]:
        return [_PUBLISHED[name] for name in self.sources]


_AMLR = "the US AMLR Program, in the supplement to Watters, Hinke and Reiss (2020)"
_ALASKA = "NOAA Alaska Fisheries Science Center"
_BBS = "the North American Breeding Bird Survey"
_SWEDEN = "Swedish contaminant monitoring"
_PENGUINS = [name for name in _PUBLISHED if name.startswith("penguins/")]


def _lake_fish(about: str, genus: str, substance: str) -> Entry:
    tidy = partial(tidying.fish, genus=genus, substance=substance)
    return Entry("regression", about, _SWEDEN, ["limnmet_demo.xlsx"], tidy)


NAMES = {
    "wolffish": {"subject": "wolffish"},
    "skylark": {"subject": "skylark"},
    "oystercatcher": {"subject": "oystercatcher"},
    "goldcrest": {"subject": "goldcrest"},
    "pike_storvindeln_hg": {"subject": "mercury", "units": "ng/g"},
    "cod_2j3kl_catch_weight": {"subject": "cod", "units": "kg"},
    "gray_whale_calves": {"subject": "calf"},
}
"""What was measured, which an analysis takes from a frame's `attrs`."""

CATALOGUE = {
    "wolffish": Entry(
        "survey",
        "Atlantic wolffish in the NEFSC spring survey, 1968-1992.",
        "NOAA Northeast Fisheries Science Center, digitised from Helser and Hayes (1995) for fishmethods",
        ["wolffish.rda"],
    ),
    "nefsc_indices": Entry(
        "survey",
        "101 trawl indices by species and season, 1968-2019.",
        "NOAA Northeast Fisheries Science Center",
        ["surveyIndexAll.rda"],
        tidying.trawl_indices,
    ),
    "african_penguin_wide": Entry(
        "survey",
        "African penguins at 26 colonies, a column each; 0.1 stands for none.",
        "South African and Namibian colony counts, compiled by Sherley and others",
        ["Afr_penguin_2023_JARAinput.csv"],
    ),
    "bsai_thornyhead": Entry(
        "survey",
        "Thornyheads in three strata of the Bering Sea and the Aleutians.",
        _ALASKA,
        ["bsaisst_rwout.rep"],
        tidying.bering_thornyhead,
    ),
    "goa_thornyhead_trawl": Entry(
        "survey", "Gulf of Alaska thornyheads in nine trawl strata.", _ALASKA, ["goa_thornyhead_2022_biomass_dat.csv"]
    ),
    "goa_thornyhead_longline": Entry(
        "survey", "Gulf of Alaska thornyheads in three longline regions.", _ALASKA, ["goa_thornyhead_2022_cpue_dat.csv"]
    ),
    "goa_skates": Entry(
        "survey",
        "Gulf of Alaska skates by area. Big skate is code 420, and longnose 440.",
        _ALASKA,
        ["2023-Survey_biomass_by_strata.csv"],
    ),
    "harlequin_rockfish": Entry(
        "survey", "Harlequin rockfish by stratum, with many zeros.", _ALASKA, ["bsai_orox.csv"], tidying.harlequin
    ),
    "yelloweye_two_surveys": Entry(
        "survey",
        "Yelloweye rockfish in two surveys of four strata.",
        "Alaska Department of Fish and Game and the International Pacific Halibut Commission",
        ["seo_ye_biomass.csv", "seo_ye_cpue.csv"],
        tidying.yelloweye,
    ),
    "skylark": Entry(
        "counts", "Skylarks at 55 Dutch sites, 1984-1991.", "Sovon and Statistics Netherlands", ["skylark2.RData"]
    ),
    "oystercatcher": Entry(
        "counts",
        "Monthly oystercatcher counts at 138 sites, 1995-2014.",
        "the counters whose data are distributed with rtrim",
        ["oystercatcher.RData"],
    ),
    "goldcrest": Entry(
        "counts",
        "Goldcrests on 716 Swedish routes, 1998-2012.",
        "the Swedish Bird Survey",
        ["goldcrest.rda"],
        tidying.goldcrest,
    ),
    "whip_poor_will": Entry(
        "counts",
        "Whip-poor-wills on 917 routes, 1966-2021.",
        _BBS,
        ["BBS_stratified_data_Eastern Whip-poor-will.rds"],
        tidying.whip_poor_will,
    ),
    "wood_thrush": Entry(
        "counts",
        "Wood thrushes on 2,216 routes, 1966-2021.",
        _BBS,
        ["cv_prepared_gamye_hier_full_7550.rds"],
        tidying.wood_thrush,
    ),
    "marbled_white": Entry(
        "counts",
        "Marbled whites at 80 sites, 1991-2015.",
        "the UK Butterfly Monitoring Scheme (Open Government Licence)",
        ["UKmarbledWhite.rda"],
        tidying.marbled_white,
    ),
    "steller_sea_lion": Entry(
        "counts",
        "Steller sea lions at 275 sites, 1978-2016.",
        "NOAA Marine Mammal Laboratory",
        ["wdpsNonpups.rda"],
        tidying.sea_lions,
    ),
    "flanders_waterfowl": Entry(
        "counts", "Wintering waterfowl in Flanders.", "INBO", ["waterfowl.rda"], tidying.waterfowl
    ),
    "antarctic_penguin_nests": Entry(
        "counts",
        "Nests of Antarctic penguins, by species and colony.",
        "the Antarctic Penguin Biogeography Project (CC BY 4.0)",
        ["penguin_obs.rda"],
        tidying.penguin_nests,
    ),
    "pike_storvindeln_hg": _lake_fish("Mercury (ng/g) and length of pike in Lake Storvindeln.", "ESOX", "HGFS*"),
    "pike_pb": _lake_fish("Lead in the same pike, mostly below a limit.", "ESOX", "PBTS*"),
    "perch_hg": _lake_fish("Mercury and length of perch in one lake.", "PERC", "HGFS*"),
    "char_cd": _lake_fish("Cadmium and length of char in one lake.", "SALV", "CDTS*"),
    "cod_fladen_lindane": Entry(
        "regression", "Lindane and length of cod at Fladen.", _SWEDEN, ["havclc_demo.xlsx"], tidying.cod_lindane
    ),
    "cod_fladen_cb153": Entry(
        "regression",
        "CB-153 in the same cod, dated as published: nine fish of 2007 stand in 2000.",
        _SWEDEN,
        ["havclc_demo.xlsx"],
        partial(tidying.fish, genus="GADU", substance="CB-153*"),
    ),
    "cod_2j3kl_catch_weight": Entry(
        "growth",
        "Mean weight at age of northern cod in the commercial catch.",
        "Fisheries and Oceans Canada",
        ["2j3kl_wcatch.csv"],
        tidying.cod_weights,
    ),
    "haddock_stock_weights": Entry("growth", "Northeast Arctic haddock's smoothed weights at age.", "ICES", ["sw.dat"]),
    "north_sea_cod_catch_weights": Entry("growth", "North Sea cod's weights at age in the catch.", "ICES", ["cw.dat"]),
    "pacific_cod_ebs_weight": Entry(
        "growth",
        "Pacific cod's weights at age, with their sample sizes.",
        "the eastern Bering Sea survey",
        ["Age.txt"],
        tidying.pacific_cod,
    ),
    "gray_whale_calves": Entry(
        "trend",
        "Gray whale calves born in the eastern North Pacific, from 1994.",
        "NOAA Southwest Fisheries Science Center",
        ["ENP_Calf_Estimates_v3_Mv1_2024-09-16.csv"],
        tidying.calves,
    ),
    "salmon_upwelling": Entry(
        "survey",
        "Logit survival of Snake River Chinook salmon, and April upwelling off the coast, 1964-2005.",
        "Scheuerell and Williams (2005), as distributed with MARSS",
        ["SalmonSurvCUI.rda"],
    ),
    "lake_washington": Entry(
        "anomaly",
        "Monthly plankton, temperature and phosphorus in Lake Washington, 1962-1994.",
        "W. T. Edmondson's laboratory at the University of Washington, as distributed with MARSS",
        ["lakeWAplankton.rda"],
        tidying.lake_washington,
    ),
    "albacore": Entry(
        "survey",
        "Catch (thousand tonnes) and catch per effort of South Atlantic albacore, 1967-1989.",
        "Polacheck, Hilborn and Punt (1993), as distributed with SPiCT",
        ["pol.rda"],
        tidying.albacore,
    ),
    "amlr_krill": Entry(
        "survey",
        "Acoustic surveys of krill in four Antarctic areas.",
        _AMLR,
        ["krillsurveywithjoinville.csv"],
        tidying.krill,
    ),
    "amlr_penguins_long": Entry(
        "composite",
        "Eight parameters of three penguin species at two Antarctic sites.",
        _AMLR,
        _PENGUINS,
        tidying.penguins_long,
    ),
    "amlr_penguins_wide": Entry(
        "composite", "The 32 Antarctic penguin series, a column each.", _AMLR, _PENGUINS, tidying.penguins_wide
    ),
}
