"""Large and small sites that part ways, colonists, and colonies that die out."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.counts.data.sizes import SizeEffect
from tests.counts.helpers import quick


def fast_by_choice(table, **settings):
    """By `auto`, so that a fit that fell back to NUTS would show."""
    fit = quick(table, engine="auto", **settings)
    assert (fit.diagnostics.engine, fit.reliable) == ("fast", True)
    return fit


@pytest.mark.parametrize(("number", "truth"), [(1, 0.447), (2, 0.342), (3, 0.318), (4, 0.337), (5, 0.419)])
def test_a_crash_of_the_largest_colonies_is_followed(shared, number, truth):
    last = fast_by_choice(shared / "cases" / "counts" / f"crash{number}.csv").trajectory().to_frame().iloc[-1]
    assert last["lower"] < truth < last["upper"]


def test_sites_that_were_counted_once_say_nothing_of_change(shared):
    table = pd.read_csv(shared / "data" / "antarctic_penguin_nests.csv").query("species == 'EMPE'")
    table = table[["site", "year", "count"]]
    repeated = table[table.groupby("site")["count"].transform("count") > 1]
    whole, alone = (fast_by_choice(each).statements[0] for each in (table, repeated))
    assert whole.lower < alone.estimate < whole.upper
    assert whole.upper - whole.lower > alone.upper - alone.lower


def test_the_spread_may_change_only_where_sites_are_followed():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"site": np.arange(30).repeat(10), "year": np.tile(np.arange(2000, 2010), 30)})
    table["count"] = rng.poisson(8, len(table))
    briefly = table[abs(table["year"] - 2000 - table["site"] % 10) <= 1]
    assert "spread_change" in bm.Counts(table).fitter.priors
    assert "spread_change" not in bm.Counts(briefly).fitter.priors
    assert "spread_change" in bm.Counts(briefly, changing_spread=True).fitter.priors


def test_the_size_effect_leaves_each_sites_counted_level_alone():
    rng = np.random.default_rng(1)
    counted = rng.random((30, 9)) < 0.3
    size = SizeEffect(rng.normal(size=30), counted / np.maximum(counted.sum(axis=1, keepdims=True), 1))
    courses = rng.normal(size=(size.basis.shape[1], 9))
    assert (size.at_cells(courses) * counted).sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert size.basis.mean(axis=0) == pytest.approx(0, abs=1e-12)
    assert (size.basis**2).sum(axis=1).mean() == pytest.approx(1)


def test_colonies_that_die_out_stay_in_the_fast_engine(shared):
    litchfield = pd.read_csv(shared / "data" / "palmer_adelie_census.csv").query("Island == 'LIT'")
    litchfield = litchfield.assign(year=litchfield["Date"].str[:4], count=litchfield["Breeding Pairs"])
    for table in (shared / "cases" / "counts" / "colonies-die-out.csv", litchfield[["Colony", "year", "count"]]):
        fit = fast_by_choice(table)
        assert fit.trajectory("total").to_frame()["upper"].iloc[-1] < 1
        assert any("No animal was counted after 200" in notice for notice in fit.notices)


def test_a_colonists_index_has_a_base_with_animals_also_once_it_is_saved(shared, tmp_path):
    fit = fast_by_choice(shared / "data" / "portal_colonist.csv", effort="nights")
    assert any("so the index is relative to 1995" in notice for notice in fit.notices)
    assert all(("model's guess" in each.text) == (each.arguments["start"] < 1995) for each in fit.statements)
    assert fit.statements[0].text.startswith("No animal was counted before 1995. Over 1980-2013, the trend in the")
    for each in (fit, bm.load(fit.save(tmp_path / "fit.nc"))):
        assert each.trajectory().to_frame().set_index("time")["estimate"][1995] == 1
