"""Data of the kinds that break rtrim: each gives a right answer, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

from bayesmon.counts.analysis import Counts
from bayesmon.errors import InputError


def fitted(table, **settings):
    return Counts(table, **settings).classical().trim


def assert_same(first, second):
    np.testing.assert_allclose(first.index().estimate, second.index().estimate, rtol=1e-6)
    np.testing.assert_allclose(first.index().se, second.index().se, rtol=1e-5, atol=1e-9)


def said(trim):
    return " ".join(trim.notices)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["plain", "two covariates", "unsurveyed year"])
def test_stepwise_on_seven_sites_ends_at_a_model_with_nothing_to_remove(simulated, kind, seed):
    table = simulated(seed, sites=7, years=10, missing=0.15)
    table["soil"] = table["site"] // 4
    group = ["habitat", "soil"] if kind == "two covariates" else []
    if kind == "unsurveyed year":
        table = table[table["year"] != 2005]
    trim = fitted(table, stepwise=True, changepoints="all", group=group)
    assert trim.steps
    assert len(trim.changepoints) == 1 or all(test.p <= 0.2 for test in trim.wald_tests.changepoints.values())
    correlated = trim.serial_correlation is not None
    assert_same(
        trim, fitted(table, model=2, changepoints=trim.changepoints, group=group, serial_correlation=correlated)
    )


def test_all_zero_sites_with_a_covariate_change_nothing(simulated):
    table = simulated()
    empty = table["site"].isin([0, 5])
    trim = fitted(table.assign(count=table["count"].mask(empty, 0)), group="habitat")
    assert_same(trim, fitted(table[~empty], group="habitat"))
    assert "without a positive count: 2 of 24 (0 and 5)" in said(trim)


@pytest.mark.parametrize("count", [np.nan, 0])
def test_a_category_with_nothing_in_it_is_named_and_left_out(simulated, count):
    table = simulated(sites=36)
    peat = table["soil"] == "peat"
    counts = Counts(table.assign(count=table["count"].mask(peat, count)), group="soil")
    trim = counts.classical().trim
    assert "no results for soil 'peat'" in " ".join(counts.notices + trim.notices)
    assert_same(trim, fitted(table[~peat], group="soil"))


def test_a_year_with_no_positive_count_is_named(simulated):
    table = simulated()
    table.loc[table["year"] == 2004, "count"] *= 0
    with pytest.raises(InputError, match=r"(?s)no positive count in 2004.*What would fit: model 2"):
        fitted(table, model=3)
    trim = fitted(table)
    assert "fell back to model 2" in said(trim)
    assert "no positive count in 2004" in said(trim)
    assert 2004 not in trim.changepoints


def test_a_zero_base_year_is_refused_and_another_works(simulated):
    table = simulated()
    table.loc[table["year"] == 2001, "count"] *= 0
    with pytest.raises(InputError, match=r"base year 2001 is zero.*--base 2002"):
        fitted(table, base=2001)
    assert fitted(table).index().estimate[1] == 1


def test_counts_times_100_000_scale_only_the_overdispersion(simulated):
    table = simulated()
    small, large = (fitted(table.assign(count=table["count"] * by), group="habitat") for by in (1, 100_000))
    assert_same(small, large)
    assert large.overdispersion == pytest.approx(100_000 * small.overdispersion)
    assert large.wald_tests.covariates["habitat"].p == pytest.approx(small.wald_tests.covariates["habitat"].p)


@pytest.mark.parametrize("model", [2, 3])
def test_biennial_slopes_are_per_year(simulated, model):
    table = simulated()
    yearly, biennial = fitted(table, model=model), fitted(table.assign(year=2 * table["year"] - 2001), model=model)
    assert_same(yearly, biennial)
    assert (2 * biennial.slope().additive, 2 * biennial.slope().se) == pytest.approx(
        (yearly.slope().additive, yearly.slope().se)
    )
    assert 2 * biennial.coefficients[0].effect.additive == pytest.approx(yearly.coefficients[0].effect.additive)


def test_minus_one_must_be_declared(simulated):
    table = simulated()
    with pytest.raises(InputError, match=r"cannot be negative.*--missing=-1"):
        Counts(table.fillna(-1))
    assert_same(fitted(table.fillna(-1), missing="-1"), fitted(table))


def test_a_duplicated_site_year_is_named(simulated):
    table = simulated().drop(columns="month")
    with pytest.raises(InputError, match=r"more than once \(first: 1, 2003\)"):
        Counts(pd.concat([table, table.iloc[[10]]]))


def test_no_convergence_is_an_error_and_never_a_result(simulated):
    with pytest.raises(InputError, match="did not converge in 2 iterations"):
        fitted(simulated(), max_iterations=2)


def test_serial_correlation_is_given_up_where_no_site_has_successive_counts(simulated):
    table = simulated(missing=0, years=9)
    table = table[(table["year"] + table["site"]) % np.where(table["site"] < 12, 2, 3) == 0]
    trim = fitted(table)
    assert (trim.model, trim.serial_correlation) == (3, None)
    assert "No site was counted at two successive times" in said(trim)


def test_the_data_check_names_the_category_and_a_model_that_fits(simulated):
    table = simulated()
    assert Counts(table, group="habitat").check_data().estimable
    table.loc[(table["habitat"] == "dune") & (table["year"] == 2005), "count"] = np.nan
    check = Counts(table, group="habitat").check_data()
    assert check.problems == ("There is no count in 2005 for habitat 'dune'.",)
    assert "changepoints 2001, 2002, 2003, 2004, 2006 and 2007" in check.alternative


def test_the_data_check_names_the_sites_of_years_that_nothing_links(simulated):
    table = simulated(sites=8, missing=0)
    check = Counts(table[(table["site"] < 2) == (table["year"] > 2006)]).check_data()
    assert "links 2007 and 2008 to the other times: the sites with positive counts then (0 and 1)" in str(check)


def test_sparse_random_tables_give_solved_equations_or_our_own_error(simulated):
    rng, results = np.random.default_rng(0), 0
    for seed in range(60):
        table = simulated(seed, sites=rng.integers(1, 9), years=rng.integers(2, 7), missing=rng.uniform(0, 0.6))
        table["count"] //= rng.choice([1, 15, 30])
        settings = [{}, {"stepwise": True}, {"model": 2}, {"model": 3, "weight": "area"}, {"group": "habitat"}]
        try:
            trim = fitted(table, **settings[seed % 5])
        except InputError:
            continue
        results += 1
        assert np.abs(trim.solution.equations.score).max() < 1e-4
        assert np.isfinite(trim.totals().covariance).all()
        assert np.abs(trim.solution.parameters).max() < 12
    assert results > 30
