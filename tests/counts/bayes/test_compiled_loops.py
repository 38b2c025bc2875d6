"""The compiled loops over cells and draws, against NumPy and SciPy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import bayesmon as bm
from bayesmon.counts.engine import kernels, likelihood
from bayesmon.counts.engine.fast import linear
from bayesmon.counts.estimates import features
from bayesmon.counts.estimates.reduction import Reduction
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.equations import buffered_log_mean
from bayesmon.counts.model.simulation import draw_counts, from_prior
from bayesmon.counts.simulate import simulate_counts


def scheme(rng, months):
    counts = simulate_counts(rng, sites=37, years=7, late_share=0.4)
    counts = pd.concat([counts.assign(month=month + 1) for month in range(months)], ignore_index=True)
    counts["count"] = counts["count"].mask(rng.random(len(counts)) < 0.1)
    number = counts["site"].str[1:].astype(int)
    return counts.assign(soil=(number + counts["year"] // 3) % 3, area=1e12 * number, part=number % 4)


def test_the_single_precision_exponential_is_the_librarys():
    values = np.linspace(-70, 70, 1001, dtype=np.float32)
    assert [kernels.exp_single(each) for each in values] == pytest.approx(np.exp(values.astype(float)), rel=1e-6, abs=0)


@pytest.mark.parametrize(("phi", "power"), [(1e-4, 1.0), (0.7, 1.0), (300.0, 1.0), (0.4, 1.6)])
@pytest.mark.parametrize("highest", likelihood.CLASSES)
def test_the_density_of_small_counts_is_the_negative_binomials(highest, phi, power):
    counts, means = (each.ravel() for each in np.meshgrid(np.arange(highest + 1.0), np.geomspace(1e-6, 1e4, 11)))
    size = means ** (2 - power) / phi
    expected = stats.nbinom.logpmf(counts, size, size / (size + means)) + special.gammaln(counts + 1)
    assert likelihood.log_densities(counts, np.log(means), phi, power) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("months", "settings"), [(1, {}), (2, {"group": "soil", "weight": "area", "region": "part"})])
def test_totals_and_summaries_are_the_plain_sums_of_the_cells(months, settings):
    rng = np.random.default_rng(1)
    priors = {"site_sd": "HalfNormal(1)", "intercept": "Normal(1, 0.5)"}
    fitter = bm.Counts(
        scheme(rng, months), priors=priors, yearly_seasons=False, changing_spread=True, **settings
    ).fitter
    design = fitter.design
    variables, block = from_prior(SharedEffects(design), fitter.priors, 9, rng)
    drifts = block["site_year_sd"] * np.sqrt(
        (1 - block["rho"] ** (2 * design.extrapolated[..., None])) / (1 - block["rho"] ** 2)
    )
    biases = rng.normal(0, 0.25, (9, 2))
    quality = block.quality + block.spread * np.einsum("ds,sitd->itd", biases, drifts)
    by_month = block.months[0] + design.sizes[:, None, None] * block.months[1]
    means = np.exp(buffered_log_mean(quality[:, :, None] + by_month[:, None], block["buffering"], design.knee))
    amounts = (design.data.cell_weights[..., None] * means).sum(axis=2)

    reduction = Reduction(design, 9, biases)
    reduction.add(reduction.reduce(block, 0, rng))
    found = reduction.posterior(variables, 1)
    assert found["total"][0].to_numpy() == pytest.approx(np.einsum("git,itd->dgt", design.in_group, amounts), rel=1e-5)
    assert found["expected"].to_numpy() == pytest.approx(means.mean(axis=(2, 3)), rel=1e-5)
    assert found["expected_sd"].to_numpy() == pytest.approx(means.mean(axis=2).std(axis=2), rel=1e-4)


@pytest.mark.parametrize(
    ("mean", "phi", "power"), [(0.05, 0.5, 1), (3, 0, 1), (3, 30, 1), (39, 0.01, 1), (8, 1, 1.7), (500, 2, 1.3)]
)
def test_drawn_counts_have_the_negative_binomials_distribution(mean, phi, power):
    size, shape = 20_000, mean ** (2 - power) / (phi or 1e-9)
    drawn = draw_counts(np.full(size, mean), phi, power, np.random.default_rng(1))
    values, repeats = np.unique(drawn, return_counts=True)
    distance = abs(repeats.cumsum() / size - stats.nbinom.cdf(values, shape, shape / (shape + mean))).max()
    assert distance < stats.kstwo.ppf(0.999, size)


def test_rows_of_noise_have_independent_sums_though_they_overlap_in_the_pool():
    sites, draws = 30_000, 500
    normals, signs, offsets = linear._noise(draws, (sites, 1), np.random.default_rng(1))
    sums = np.array([[normals[a : a + sites] @ signs[b : b + sites] for a, b in rows] for rows in offsets])
    assert np.cov(sums.T) / sites == pytest.approx(np.eye(3), abs=4 * np.sqrt(2 / draws))


def test_the_statistics_of_counts_are_those_of_a_poisson_fit():
    table = scheme(np.random.default_rng(2), 2).dropna().assign(count=lambda rows: rows["count"] + 1)
    design = bm.Counts(table, yearly_seasons=False).fitter.design
    found = {name: values[0] for name, (_, values) in features.of_counts(design, design.counts[:, None]).items()}
    fit = smf.poisson("count ~ C(site) + C(year * 100 + month)", table.reset_index()).fit(disp=False)
    table["residual"] = fit.resid_pearson
    overdispersion = np.sum(table["residual"] ** 2) / fit.df_resid
    wide = table.pivot(index=["site", "month"], columns="year", values="residual").to_numpy()
    products = [np.nanmean(wide[:, lag:] * wide[:, :-lag]) for lag in range(1, features.LAGS + 1)]
    assert found["replicate_overdispersion"] == pytest.approx(overdispersion, rel=1e-4)
    assert found["replicate_autocorrelation"] == pytest.approx(products / overdispersion, abs=1e-4)
    edges = [*features.count_classes(design), np.inf]
    assert found["replicate_frequency"].tolist() == np.histogram(table["count"], edges)[0].tolist()
