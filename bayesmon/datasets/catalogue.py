"""Each data set: its published files, pinned by commit and checksum, and whom to credit."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from bayesmon.datasets import tidying
from bayesmon.datasets.fetching import Published


@dataclass(frozen=True)
class Entry:
    analysis: str
    about: str
    credit: str
    tidy: Callable[..., pd.DataFrame]
    files: tuple[Published, ...]


_AMLR = "the US AMLR Program, in the supplement to Watters, Hinke and Reiss (2020)"
_PENGUINS = tuple(
    Published(
        f"penguins/{name}.csv",
        "bootneck2000/WattKrug",
        "4b2ecbbfe1af72b1da70ab9c2323c5623c6f4db9",
        f"Supplementary Files/{name}.csv",
        sha256,
    )
    for name, sha256 in {
        "cid": "59cc50c84b541747afdba66c1185babc008de699c6929d64926a6b7b868a80ed",
        "egg": "e5df18f76b317a69f61c682a0c87764d00c1402099aa932d62bed6db7a8924a4",
        "fweight": "d11ccbb305c04efb5011e9ed06b063e2ee17b519ad5f6831ad3b58ad7f24cbf9",
        "massatlay": "f2cab2f2032f0cf6fdea46af883b5143b7fca59667525d202e7003459508ac11",
        "recruitment": "eaa6366b0bf599d6be0a1c98f768fd1737c0146442daebee340f3ac10f5d84ca",
        "success": "5526cb3f02bb4b01f6260646be10ed81a3a05e615152f892f06c92536f35a9df",
        "tripduration": "92e4b7aacb1c3a846e1a865b010893e0af1cf7f96d7461c640c391c05440e1f8",
    }.items()
)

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
        tidying.as_published,
        (
            Published(
                "wolffish.rda",
                "cran/fishmethods",
                "cb5c9ac846820a632c16df9a7645bf6578ece6fb",
                "data/wolffish.rda",
                "681e39eec122d7420d9cf7089a093dacbee8d1d16a9fcd02a644228a29549d92",
            ),
        ),
    ),
    "skylark": Entry(
        "counts",
        "Skylarks at 55 Dutch sites, 1984-1991.",
        "Sovon and Statistics Netherlands",
        tidying.as_published,
        (
            Published(
                "skylark2.RData",
                "cran/rtrim",
                "dcac6cf3518364a5c1ea1a3a1294af2bbc279793",
                "data/skylark2.RData",
                "b971cbb5a5b597c18d8b54d20fe0e897291f3c006cb561dcced240eeee9d93e7",
            ),
        ),
    ),
    "oystercatcher": Entry(
        "counts",
        "Monthly oystercatcher counts at 138 sites, 1995-2014.",
        "the counters whose data are distributed with rtrim",
        tidying.as_published,
        (
            Published(
                "oystercatcher.RData",
                "cran/rtrim",
                "dcac6cf3518364a5c1ea1a3a1294af2bbc279793",
                "data/oystercatcher.RData",
                "40f7719fbc36bbd542b523ad4b0bb57c4716b2230b3c51333801e9e7983b9602",
            ),
        ),
    ),
    "goldcrest": Entry(
        "counts",
        "Goldcrests on 716 Swedish routes, 1998-2012.",
        "the Swedish Bird Survey",
        tidying.goldcrest,
        (
            Published(
                "goldcrest.rda",
                "jknape/poptrend",
                "72235c5c0170c68cb083eb78c982156e97ea5f47",
                "data/goldcrest.rda",
                "d799d4e8ccefa39d57a02191de4fde324551b6d0293e57b3c63fdad582c7e151",
            ),
        ),
    ),
    "pike_storvindeln_hg": Entry(
        "regression",
        "Mercury (ng/g) and length of pike in Lake Storvindeln.",
        "Swedish contaminant monitoring",
        tidying.pike,
        (
            Published(
                "limnmet_demo.xlsx",
                "NRM-MOC/MoCiS",
                "a0302594985c0e46cc1f93ae1e0ba09f6541f820",
                "inst/extdata/limnmet_demo.xlsx",
                "a22f838999b417f37b8eed0e7b761f8f4bfcc79e87ed8b3b3ff20cc7ff76dc8e",
            ),
        ),
    ),
    "cod_2j3kl_catch_weight": Entry(
        "growth",
        "Mean weight at age of northern cod in the commercial catch.",
        "Fisheries and Oceans Canada",
        tidying.cod_weights,
        (
            Published(
                "2j3kl_wcatch.csv",
                "ices-eg/wg_MGWG",
                "3b9378a6ea1a7a7e48862cc9aa0104de41c36aff",
                "selectivity/data/nafo_2j3kl/wcatch.csv",
                "8c8a9dfa2ce86df9254d83c9708f09c412a2602cdf0874e46089ed6c9aaab73c",
            ),
        ),
    ),
    "gray_whale_calves": Entry(
        "trend",
        "Gray whale calves born in the eastern North Pacific, from 1994.",
        "NOAA Southwest Fisheries Science Center",
        tidying.calves,
        (
            Published(
                "ENP_Calf_Estimates_v3_Mv1_2024-09-16.csv",
                "pmahoney-noaa/noaa-pcfg-pop-ssm",
                "6d2a810fc9aa45e753304129b0d09f82b9b02842",
                "data/ENP_Calf_Estimates_v3_Mv1_2024-09-16.csv",
                "bb808f9c68598a836697659537cc92548470f056251b93b398e618876ac5a50c",
            ),
        ),
    ),
    "salmon_upwelling": Entry(
        "survey",
        "Logit survival of Snake River Chinook salmon, and April upwelling off the coast, 1964-2005.",
        "Scheuerell and Williams (2005), as distributed with MARSS",
        tidying.as_published,
        (
            Published(
                "SalmonSurvCUI.rda",
                "atsa-es/MARSS",
                "bf06ca8e4d2bbeb0655cfcb9a8562ae7963d3d53",
                "data/SalmonSurvCUI.rda",
                "9fe2b181288a865149c4b97a4843d3c4a6c55db8ec681709b1587c5dd7944855",
            ),
        ),
    ),
    "lake_washington": Entry(
        "anomaly",
        "Monthly plankton, temperature and phosphorus in Lake Washington, 1962-1994.",
        "W. T. Edmondson's laboratory at the University of Washington, as distributed with MARSS",
        tidying.lake_washington,
        (
            Published(
                "lakeWAplankton.rda",
                "atsa-es/MARSS",
                "bf06ca8e4d2bbeb0655cfcb9a8562ae7963d3d53",
                "data/lakeWAplankton.rda",
                "24eb1c1395f8c8c5ccbb4d1a39df61be69f42ceff0b44f0b9ab468507cd68dfc",
            ),
        ),
    ),
    "amlr_penguins_long": Entry(
        "composite",
        "Eight parameters of three penguin species at two Antarctic sites.",
        _AMLR,
        tidying.penguins_long,
        _PENGUINS,
    ),
    "amlr_penguins_wide": Entry(
        "composite", "The 32 Antarctic penguin series, a column each.", _AMLR, tidying.penguins_wide, _PENGUINS
    ),
}
