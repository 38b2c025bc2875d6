"""The indicator against closed forms, R's loess and known truth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmon as bm
from bayesmon.examples import example_files
from bayesmon.schemes.indicator.linking import loess

YEARS = np.arange(2000, 2012)
# R 4.2: x <- 1:13; fitted(loess(sin(x) + x / 5 ~ x, span = 0.75, degree = 2, surface = "direct"))
R_LOESS = [
    1.405907,
    0.804195,
    0.413853,
    0.247512,
    0.237999,
    0.977965,
    1.922069,
    2.386185,
    2.127486,
    1.715158,
    1.744222,
    2.068574,
    2.728571,
]


def trajectory(log, years=YEARS, **options):
    values = np.exp(np.broadcast_to(log, (4000, len(years)))).reshape(4, 1000, -1)
    draws = xr.DataArray(values, dims=["chain", "draw", "time"], coords={"time": years})
    return bm.Trajectory(draws, quantity="index", **options)


def published(**species):
    rows = [
        (name, year, value, 0.1 * value * (year > 2000))
        for name, values in species.items()
        for year, value in enumerate(values, 2000)
    ]
    return pd.DataFrame(rows, columns=["species", "year", "index", "se"])


def medians(indicator):
    return indicator.fit(progress=False).trajectory().to_frame()["estimate"].to_numpy()


def test_smoother_is_rs_loess():
    x = np.arange(1, 14)
    np.testing.assert_allclose(loess(13) @ (np.sin(x) + x / 5), R_LOESS, atol=5e-7)


def test_weighted_geometric_mean_and_leverage():
    fits = {"up": trajectory(0.1 * (YEARS - 2000)), "down": trajectory(5 - 0.2 * (YEARS - 2000))}
    indicator = bm.Indicator(fits, weights={"up": 3, "down": 1})
    np.testing.assert_allclose(medians(indicator), np.exp(0.025 * (YEARS - 2000)))
    leverage = indicator.leverage().set_index("species")["leverage"]
    assert leverage[["up", "down"]].tolist() == pytest.approx(np.expm1([11 * 0.225, 11 * -0.075]))


def test_joining_and_leaving_do_not_move_the_indicator():
    fits = {
        "always": trajectory(-0.1 * YEARS),
        "rich and late": trajectory(9 - 0.1 * YEARS[5:], YEARS[5:]),
        "poor and gone": trajectory(-9 - 0.1 * YEARS[:8], YEARS[:8]),
    }
    indicator = bm.Indicator(fits, base=2003)
    np.testing.assert_allclose(medians(indicator), np.exp(-0.1 * (YEARS - 2003)))
    assert "rich and late" in indicator.notices[0] and "poor and gone" in indicator.notices[1]


def test_the_interval_is_that_of_independent_species_even_if_fits_shared_their_seed():
    same = trajectory(np.random.default_rng(1).normal(0, 0.1, (4000, 12)).cumsum(axis=1))
    fit = bm.Indicator({f"species {i}": same for i in range(25)}).fit(progress=False)
    sd = float(np.log(fit.trajectory().draws.sel(time=2011)).std())
    assert sd == pytest.approx(0.1 * np.sqrt(11 / 25), rel=4 / np.sqrt(4000))


def test_published_indices_and_the_classical_method_have_the_closed_form():
    indicator = bm.Indicator(published(a=[100, 80, 50], b=[1, 1, 1], c=[10, 20, 10], d=[100, 90, 80]))
    fit, centre, sd = indicator.fit(progress=False), np.log(0.5 * 0.8) / 4, 0.1 / np.sqrt(4)
    statement = fit.trajectory().decline(by=0.25)
    assert statement.probability == pytest.approx(stats.norm.cdf(np.log(0.75), centre, sd), abs=4 * statement.mcse)
    classical = indicator.classical()
    last = classical.estimates.query("quantity == 'indicator'").iloc[-1]
    assert [np.log(last["estimate"]), last["sd"] / last["estimate"]] == pytest.approx([centre, sd], abs=4 * sd / 100)
    assert classical.parameters.iloc[0][["estimate", "sd"]].tolist() == pytest.approx([centre / 2, sd / 2], abs=sd / 50)


def test_classical_method_agrees_with_the_msi_tool():
    """The figures are those of msi_tool in BRCindicators for the example table, from 2,000 simulations."""
    classical = bm.Indicator(example_files("indicator")[1]).classical()
    ours = classical.estimates.query("quantity == 'indicator'").set_index("time").loc[[2001, 2009, 2020, 2024]]
    error = 4 * np.sqrt(1 / 2000 + 1 / 10_000) * ours["sd"]
    assert (abs(ours["estimate"] - [0.9044, 0.9038, 0.7021, 0.7974]) < error).all()
    assert (abs(ours["sd"] - [0.0404, 0.0376, 0.0325, 0.0359]) < error / np.sqrt(2)).all()
    slope = classical.parameters.iloc[0]
    assert [np.exp(slope["estimate"]), slope["sd"]] == pytest.approx([0.9881, 0.0012], abs=1.7e-4)


def test_share_below_is_binomial_for_exchangeable_years():
    rng = np.random.default_rng(2)
    surveys = {name: trajectory(rng.normal(size=(4000, 12)), reference=(2000, 2004)) for name in "abc"}
    fit = bm.Indicator(surveys, quantile=0.5).fit(progress=False)
    statement = fit.trajectory("share_below").above(level=0.9)
    assert statement.probability == pytest.approx(1 / 8, abs=4 * statement.mcse)
    assert fit.statements[-1].quantity == "share_below"


def test_one_unreliable_species_makes_the_indicator_unreliable_until_it_is_left_out(tmp_path):
    fits = {"a": trajectory(0), "b": trajectory(-0.1 * YEARS), "c": trajectory(0, reliable=False)}
    assert not bm.Indicator(fits).fit(progress=False).statements[0].reliable
    fit = bm.Indicator(fits, exclude="c").fit(progress=False)
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.reliable and loaded.trajectory().change().estimate == pytest.approx(np.expm1(-0.55))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (published(a=[1, -1, 1], b=[1, 1, 1]), {}, "row 2: the index is negative"),
        (published(a=[1, 1, 1]), {}, "two or more species"),
        (published(a=[1, 1, np.nan, np.nan], b=[np.nan, np.nan, 1, 1]), {}, "No species links 2001 to 2002"),
        (published(a=[1, 1], b=[1, 1]).drop(columns="se"), {}, "--se"),
        (published(lark=[1, 1], b=[1, 1]), {"exclude": "larc"}, "Did you mean 'lark'"),
        (published(a=[1, 1], b=[1, 1]), {"base": 1990}, "must lie within"),
    ],
)
def test_clear_message(table, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Indicator(table, **options)
