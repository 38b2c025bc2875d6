"""The paper's index, its repair and its criteria, and its robustness study."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.composite.classical import combined_index
from bayesmon.composite.simulate import simulate_parameters
from studies import cemp_design, cemp_robustness


def table(seed=1, **settings):
    return simulate_parameters(np.random.default_rng(seed), **settings).drop(columns="truth")


def by_hand(wide, correlation):
    scores = (wide - wide.mean()) / wide.std()
    return [row.sum() / np.sqrt(correlation.loc[row.notna(), row.notna()].sum().sum()) for _, row in scores.iterrows()]


@pytest.mark.parametrize("correlations", ["pairwise", "complete"])
def test_the_index_is_the_papers_formula_on_transformed_and_signed_values(correlations):
    wide = table(years=40, missing=0.1).set_index("year")
    given = wide.assign(p1=np.exp(wide["p1"]), p2=1 / (1 + np.exp(-wide["p2"])), p3=-1000 * wide["p3"]).reset_index()
    result = bm.Composite(given, log="p1", logit="p2", flip="p3", correlations=correlations).classical()
    expected = by_hand(wide, (wide if correlations == "pairwise" else wide.dropna()).corr())
    assert list(result.estimates["estimate"]) == pytest.approx(expected)


def test_a_baseline_keeps_the_past_where_it_was():
    wide = table()
    short, long = (bm.Composite(t, baseline="1995:2010").classical().estimates for t in (wide.head(20), wide))
    assert list(short["estimate"]) == pytest.approx(list(long["estimate"][: len(short)]))


def test_the_copacabana_matrix_is_repaired_and_that_is_reported(shared):
    long = pd.read_csv(shared / "data/amlr_penguins_long.csv").query("site == 'COPA' and species == 'ADPE'")
    result = bm.Composite(long).classical()
    wide = long.assign(value=long["value"] * long["sign"]).pivot(index="year", columns="parameter", values="value")
    values, vectors = np.linalg.eigh(wide.corr())
    repaired = pd.DataFrame(vectors * np.maximum(values, 1e-5) @ vectors.T, wide.columns, wide.columns)
    assert values[0] < 0
    assert list(result.estimates["estimate"]) == pytest.approx(by_hand(wide, repaired))
    assert result.parameters.set_index("name").loc["mean_correlation", "estimate"] == pytest.approx(0.14, abs=0.005)
    assert any("not positive definite" in notice for notice in result.notices)
    assert "not robust" in result.findings[1]


def test_the_criteria_pass_highly_correlated_parameters_and_fail_an_opposed_one():
    wide = table(loadings=(0.95,) * 4, missing=0)
    wide.loc[:9, ["p3", "p4"]] = np.nan
    assert "is robust" in bm.Composite(wide).classical().findings[1]
    criteria = bm.Composite(wide, flip="p4").classical().sections[0].table.set_index("parameter")
    assert (criteria.loc["p4", "correlated"], criteria.loc["p4", "include"]) == ("negatively", False)


def test_a_sum_that_almost_cancels_makes_the_result_unreliable():
    result = bm.Composite(table(loadings=(0.99, -0.99), missing=0)).classical()
    assert not result.reliable
    assert "almost cancel" in result.problems[0]


def test_the_five_matrices_are_the_printed_ones(shared):
    lines = (shared / "papers/cemp-indices-de-la-mare-constable.txt").read_text().replace(" l ", " 1 ").splitlines()
    starts = [i for i, line in enumerate(lines) if line.startswith("1 1 ")]
    printed = [[[float(word) for word in line.split()[1:]] for line in lines[i : i + 8]] for i in starts]
    assert np.array(list(cemp_design.MATRICES.values())) == pytest.approx(np.array(printed))


def test_flipping_the_opposed_parameters_restores_the_high_matrix():
    rng = np.random.default_rng(0)
    values = cemp_design.complete_data(rng, "opposed", 300, 20)
    medians = []
    for signed in (values, values * cemp_design.OPPOSED):
        gappy = cemp_design.with_gaps(rng, signed, 10, 4, at_random=True)
        medians.append(np.median(cemp_design.correlation(combined_index(gappy).index, combined_index(signed).index)))
    assert medians[0] < 0.9 < 0.97 < medians[1]


def test_the_robustness_study_supports_the_papers_comparative_conclusions():
    found = cemp_robustness.conclusions(cemp_robustness.treatments(np.random.default_rng(0), 100))
    # Its three numerical bounds for the high matrix do not all hold; docs/composite.md gives the figures.
    comparative = found[~found["claim"].str.contains("High:|the same")]
    assert len(comparative) == 10
    assert comparative["holds"].all()
