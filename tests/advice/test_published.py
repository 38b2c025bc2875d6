"""Each official figure beside its published value, or that of the program that assessments use."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.advice.ismooth import loess_weights
from bayesmon.advice.mixed_model import Measurements
from bayesmon.advice.ospar import assess

QUICK = {"draws": 100, "progress": False}


def step(advice, start):
    return next(each for each in advice.working if each.name.startswith(start))


def test_plaice_as_in_ices_worked_example(shared):
    fit = bm.Survey(shared / "data" / "channel_plaice.csv").fit(**QUICK)
    rfb = fit.advise("rfb", previous=1742, length_ratio=0.927225, multiplier=0.95)
    assert step(rfb, "r,").classical == pytest.approx(0.738718, abs=5e-7)
    assert step(rfb, "trigger").classical == pytest.approx(0.3924721, abs=5e-8)
    assert step(rfb, "catch before").classical == pytest.approx(1134, abs=0.5)
    chr_rule = fit.advise("chr", previous=1742, harvest_rate=2212)
    # The harvest rate is printed to the nearest unit too, which is worth a quarter of a tonne.
    assert step(chr_rule, "catch before").classical == pytest.approx(1138, abs=0.76)
    assert round(rfb.classical) == round(chr_rule.classical) == round(fit.advise("rb", previous=1742).classical) == 1219


def test_plaice_as_in_its_2024_benchmark(shared):
    table = pd.read_csv(shared / "data" / "channel_plaice_2024.csv", index_col="year")
    advice = (
        bm.Survey(shared / "data" / "channel_plaice_2024.csv", value="index")
        .fit(**QUICK)
        .advise(
            "chr",
            previous=1219,
            previous_discards=325,
            harvest_rate=0.66 * ((table["landings"] + table["discards"] / 2) / table["index"]).mean(),
            multiplier=1,
            index_years=2,
            trigger_year=2007,
            trigger_multiple=3.7,
            discard_rate=(table["discards"] / table["catch"]).loc[2012:].mean(),
            discard_survival="50%",
            frequency="biennial",
        )
    )
    assert [round(figure) for figure in (advice.details["dead_catch"], advice.classical)] == [690, 796]
    assert (
        "catch of 796" in advice.text
        and "585 would be landed" in advice.text
        and advice.details["years"] == [2025, 2026]
    )
    assert step(advice, "dead catch of").classical == 1056.5 and step(advice, "change").official == "-35%"


def test_georges_bank_cod_as_in_r(shared):
    fit = bm.Survey(shared / "data" / "georges_bank_cod_wide.csv").fit(**QUICK)
    assert fit.advise("ismooth").classical == pytest.approx(1.51727159, abs=5e-9)
    assert fit.advise("ismooth", previous=1000).classical == pytest.approx(1517.27159, abs=5e-6)


@pytest.mark.parametrize(
    ("times", "in_r"),
    [
        (np.arange(1, 13), [1.784787229, 1.884406777, 2.021754773]),
        (np.r_[1:11, 14:21, 22:34], [1.582586547, 1.450102198, 1.220942485]),
    ],
    ids=["short", "with gaps"],
)
def test_loess_as_in_r(times, in_r):
    values = np.exp(np.sin(times * 1.3) / 2 - times / 40) + 1
    fitted = loess_weights(times.astype(float), 9.9 / (np.ptp(times) + 1)) @ values
    np.testing.assert_allclose(fitted[-3:], in_r, atol=1e-9)


def test_big_skate_as_in_the_2023_assessment(shared):
    rows = {"where": {"SPECIES_CODE": 420}, "years": "1990:2000,2002:2023"}
    columns = {"value": "AREA_BIOMASS", "group": "REGULATORY_AREA_NAME"}
    fit = bm.Survey(shared / "data" / "goa_skates.csv", **rows, **columns).fit(**QUICK)
    advice = fit.advise("tier5", mortality=0.1, pooled=True)
    assert [round(advice.details[name]) for name in ("biomass", "ofl", "abc")] == [37804, 3780, 2835]
    split = {name[0]: round(catch) for name, catch in advice.details["abc_by_stratum"].items()}
    assert split == {"W": 745, "C": 1749, "E": 341}
    assert sum(advice.details["shares"].values()) == pytest.approx(1)
    assert fit.advise("tier5", mortality=0.1).details["biomass"] == pytest.approx(9039 + 21225 + 4136, abs=1.5)


def test_the_african_penguin_as_in_jara(shared):
    table = shared / "data" / "african_penguin_wide.csv"
    fit = bm.Survey(table, drift=True, process="shared", min_cv=0.15).fit(progress=False)
    advice = fit.advise("red-list", generation=10)
    assert [advice.lower, advice.estimate, advice.upper] == pytest.approx([-0.846, -0.778, -0.718], abs=0.015)
    assert list(advice.probabilities.values()) == pytest.approx([0.23, 0.77, 0, 0], abs=0.1)


def test_the_smoothhound_as_in_jara(shared):
    fit = bm.Survey(shared / "data" / "smoothhound.csv", drift=True).fit(progress=False)
    advice = fit.advise("red-list", generation=13.7)
    chances = [advice.probabilities[name] for name in ("critically endangered", "endangered")]
    assert [advice.estimate, *chances] == pytest.approx([-0.646, 0.17, 0.56], abs=0.1)
    assert advice.findings[0].startswith("Under criterion A4, the likeliest category is endangered")


def test_arctic_mercury_as_in_harsats_stored_results(shared):
    lines = (shared / "data" / "amap_mercury_harsat.csv").read_text(encoding="utf-8").splitlines()[1:]
    limits = {cells[0]: float(cells[4]) for cells in (line.split(",") for line in lines) if cells[4]}
    table = pd.read_csv(shared / "data" / "amap_mercury.csv")
    errors = []
    for name, limit in limits.items():
        rows = table[table["series"] == name]
        exact = np.zeros(len(rows))
        data = Measurements(rows["year"].to_numpy(), np.log(rows["value"].to_numpy()), exact > 0, exact)
        errors.append(abs(np.exp(assess(data, table["year"].max()).limit) / limit - 1))
    assert len(errors) == 22 and sum(error < 0.1 for error in errors) == 20


def test_nmin_is_the_20th_percentile_of_a_lognormal_estimate():
    table = pd.DataFrame({"year": range(2011, 2017), "estimate": [21e3, 22e3, 23e3, 24e3, 26e3, 26960], "cv": 0.05})
    advice = bm.Trend(table).fit(**QUICK).advise("pbr", max_growth=0.062, recovery=1)
    # The rule rounds the normal quantile to 0.842.
    assert advice.details["nmin"] == pytest.approx(stats.lognorm.ppf(0.2, np.log(1.0025) ** 0.5, scale=26960), rel=3e-5)
    assert advice.classical == pytest.approx(advice.details["nmin"] * 0.031)
