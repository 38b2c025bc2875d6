"""The factor for omitted sites against simulation and differences, and the regional index against closed forms."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.counts.engine.fast.omitted import OmittedSites
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.equations import buffered_log_mean
from bayesmon.counts.model.omission import ListingParameters, Omission
from bayesmon.counts.simulate import departures, draw_counts, simulate_counts
from tests.counts.helpers import quick


def factor(rng, **settings):
    counts = simulate_counts(rng, sites=12, years=8, late_share=0.5)
    size, number = len(counts), counts["site"].str[1:].astype(int)
    counts = counts.assign(count=counts["count"] + 1, habitat=rng.choice(["a", "b"], size), part=number % 2)
    counts = counts.assign(km=rng.lognormal(0, 0.3, size), wind=rng.normal(size=size), who=counts.index // 4)
    shared = SharedEffects(bm.Counts(counts, effort="km", typical_count=2, **settings).fitter.design)
    rows = np.append(rng.normal(-2, 0.3, shared.design.node_count), [0.5, -0.3, *[0.05] * (len(shared.owners) - 2)])
    return Omission(shared), np.append(rows, rng.normal(0, 0.2, len(shared.matrix) - len(rows)))


@pytest.mark.parametrize(
    ("phi", "power", "listed", "buffering", "observer_sd"),
    [(None, 1.0, 0.0, 0, 0), (2.0, 1.0, 0.3, 0, 0), (2.0, 1.5, 0.0, 0, 0), (0.5, 1.0, 0.0, 0.6, 0.5)],
)
def test_the_chance_of_being_listed_is_the_simulated_one(phi, power, listed, buffering, observer_sd):
    rng = np.random.default_rng(1)
    omission, rows = factor(rng, observer="who", first_year=False, size_effect=False, power=power)
    design, spread, size = omission.design, omission.design.spread(0.6), 4000
    own = rng.normal(design.site_columns @ rows[-2:], 1.4, (size, 12)).T[:, None]
    quality = rows[:8, None] + spread[:, None] * (own + departures((12, 8, size), 0.3, 0.8, rng))
    observers = rng.normal(0, observer_sd, (24, size))[design.data.observers.codes[design.visits]]
    logs = buffered_log_mean(quality[design.visits[:2]] + observers, buffering, design.knee) + design.offset[:, None]
    found = pd.DataFrame(draw_counts(np.exp(logs), phi or 0, power, rng)).groupby(design.visits[0]).sum().gt(0)
    simulated = -np.log(listed + (1 - listed) * found.mean(axis=1)).mean()
    variation = ListingParameters(1.4, 0.3, 0.8, spread, phi, power, listed, buffering, observer_sd)
    value = OmittedSites(omission, variation).expansion(rows).value
    # Departures enter by their average effect, which is less exact where the buffering magnifies them.
    assert value / 12 == pytest.approx(simulated, abs=0.04 if buffering else 0.03)


@pytest.mark.parametrize(
    ("settings", "exact"),
    [({}, True), ({"group": "habitat"}, True), ({"x": "wind", "region": "part"}, True), ({}, False)],
)
def test_the_factors_derivatives_are_its_differences(settings, exact):
    omission, rows = factor(np.random.default_rng(2), **settings)
    variation = ListingParameters(1.4, 0.3, 0.8, omission.design.spread(0 if exact else 0.2), 1.0, 1.0, 0.1, 0.3)
    expansion = OmittedSites(omission, variation).expansion
    here = expansion(rows)
    there = [expansion(rows + step) for step in 1e-7 * np.eye(len(rows))]
    assert [(each.value - here.value) / 1e-7 for each in there] == pytest.approx(here.gradient, abs=1e-5)
    # The Hessian is exact only at a constant spread. Otherwise it need only be near enough for Newton's steps.
    precision = np.array([(here.gradient - each.gradient) / 1e-7 for each in there])
    assert precision == pytest.approx(here.precision, abs=1e-5 if exact else 0.05 * abs(precision).max())


def test_a_table_of_occupied_sites_gives_the_parameters_of_all_sites():
    scheme = {"sites": 500, "years": 10, "mean_count": 0.4, "site_sd": 1.5, "trend": -0.15, "year_sd": 0}
    counts = simulate_counts(np.random.default_rng(3), late_share=0.5, spread_change=0.4, **scheme)
    occupied = counts[counts.groupby("site")["count"].transform("sum") > 0]
    assert not bm.Counts(counts).fitter.design.lacks_empty_sites
    truth = pd.Series({"site_sd": 1.5, "spread_change": 0.4, "year_slope[2000]": -0.15, "site_timing[first]": 0})
    errors = {}
    for allowed in (True, False):
        fit = quick(occupied, omitted_sites=allowed, year_effects="linear", size_effect=False, changing_spread=True)
        found = fit.parameters().set_index("name")
        errors[allowed] = (abs(found["estimate"] - truth) / found["sd"]).max()
        assert any("only zeros" in notice for notice in fit.notices) == allowed
    assert errors[True] < 3 < errors[False]


def test_the_regional_trend_has_the_weighted_mean_and_the_sampling_error_of_the_sites():
    rng, years = np.random.default_rng(4), np.arange(7) - 3
    slopes, weights = rng.normal(np.repeat([-0.04, 0.04], 60), 0.02), np.repeat([4, 1], 60)
    counts = pd.DataFrame({"site": np.arange(120).repeat(7), "year": np.tile(2010 + years, 120)})
    counts = counts.assign(count=rng.poisson(2000 * np.exp(np.outer(slopes, years))).ravel(), area=weights.repeat(7))
    fit = quick(counts, weight="area")
    shares = weights / weights.sum()
    error = np.sqrt(shares**2 @ (slopes - shares @ slopes) ** 2)
    regional, own = (flat(fit.draws[name])[:, 0] for name in ("regional_slope", "slope"))
    assert regional.mean() == pytest.approx(shares @ slopes, abs=error)
    assert regional.std() == pytest.approx(error, rel=0.15)
    assert own.std() < error / 3
