"""The NumPy engine against the PyMC model, dense algebra and weighted draws from the prior."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.survey.engine.collapsed import SurveyModel
from bayesmon.survey.engine.sums import SumErrors
from bayesmon.survey.engine.walks import Walks


def table(rng):
    """Three strata of very different sizes, a second survey without CVs in two, and a third that sees a sum."""
    series = [("a", "trawl", 1000, 0.2), ("b", "trawl", 50, 0.3), ("c", "trawl", 5, 0.2)]
    series += [("a", "line", 3, np.nan), ("b", "line", 1, np.nan), ("ab", "sonar", 400, 0.1)]
    rows = [
        [year, stratum, survey, level * rng.lognormal(0, 0.4), cv]
        for stratum, survey, level, cv in series
        for year in rng.choice(range(2000, 2009), 5, replace=False)
    ]
    return pd.DataFrame(rows, columns=["year", "stratum", "survey", "index", "cv"])


@pytest.fixture(scope="module")
def direct():
    priors = {"drift": "Normal(-0.05, 0.2)", "start": "Normal(0.3, 2)"}
    return bm.Survey(table(np.random.default_rng(1)).query("survey != 'sonar'"), drift=True, priors=priors)


def dense(analysis, values, stratum):
    """One stratum's rows, and their mean and covariance with drift and scales integrated out, as in the docs."""
    data, v = analysis.fitter.data, {name: value[0] for name, value in values.items()}
    rows = data.seen[data.seen["stratum"] == stratum]
    years, line = rows["step"].to_numpy(), rows["survey"].to_numpy() == 1
    so_far = np.append(0, ((v["process_sd"] * np.exp(-v["size_exponent"] * data.size[stratum, 1:])) ** 2).cumsum())
    error_sd = v["error_sd"] * np.exp(-v["size_exponent"] * data.size[stratum].mean())
    covariance = 4 + so_far[np.minimum.outer(years, years)] + 0.04 * np.outer(years, years)
    covariance += v["scale_sd"] ** 2 * np.outer(line, line)
    covariance += np.diag(np.where(line, error_sd**2, rows["log_sd"] ** 2 + v["extra_sd"] ** 2))
    mean = data.centre[stratum] + 0.3 - 0.05 * years + line * (data.offset[1] + v["scale_shift"])
    return rows, mean, covariance


def test_the_filter_matches_dense_algebra(direct):
    model = SurveyModel(direct.fitter.space)
    values = model.constrained(model.prior_points(1, np.random.default_rng(2)))[0]
    walks = Walks(direct.fitter.space, values)
    weights, precision = (
        model.space.by_row(a)[0] for a in (walks.filter.solve(walks.residuals), walks.filter.precision())
    )
    for stratum, log_likelihood in enumerate(model.log_likelihood(values, {})[0]):
        rows, mean, covariance = dense(direct, values, stratum)
        exact = stats.multivariate_normal(mean, covariance).logpdf(rows["log"])
        assert log_likelihood + len(rows) * stats.norm.logpdf(0) == pytest.approx(exact)
        np.testing.assert_allclose(weights[rows.index], np.linalg.solve(covariance, rows["log"] - mean))
        np.testing.assert_allclose(precision[rows.index], np.diag(np.linalg.inv(covariance)))


def test_drawn_drifts_and_scales_have_their_exact_posterior(direct):
    model, rng, size = SurveyModel(direct.fitter.space), np.random.default_rng(3), 20_000
    values = model.constrained(np.repeat(model.prior_points(1, rng), size, axis=0))[0]
    walks = Walks(direct.fitter.space, values)
    states = walks.states(rng.standard_normal((*walks.shape, walks.normals_needed)), walks.residuals)
    rows, mean, covariance = dense(direct, values, 1)
    for draws, centre, variance, seen in (
        (states["drift"][:, 1], -0.05, 0.04, rows["step"]),
        (states["scale_deviation"][:, 0, 1], 0, values["scale_sd"][0] ** 2, rows["survey"]),
    ):
        gain = np.linalg.solve(covariance, variance * seen)
        exact = stats.norm(centre + gain @ (rows["log"] - mean), np.sqrt(variance - variance * gain @ seen))
        assert stats.kstest(draws, exact.cdf).pvalue > 0.001


def test_the_pymc_model_has_the_engines_density():
    """With the same normals behind the walks, which the sums of strata need."""
    rng = np.random.default_rng(4)
    analysis = bm.Survey(
        table(rng), sums={"ab": "a,b"}, drift=True, errors="student", priors={"drift": "Uniform(-1,1)"}
    )
    space, model, pymc = analysis.fitter.space, SurveyModel(analysis.fitter.space), analysis.pymc
    density = pymc.compile_logp(pymc.observed_RVs, mode="FAST_COMPILE")
    gaps = []
    for point in model.prior_points(3, rng):
        values, latent = model.constrained(point[None])[0], model.initial_latent(1, rng)
        start, scales, steps, errors = np.split(latent["paths"], np.cumsum([1, 2, len(space.years)]), axis=2)
        given = {
            pymc.rvs_to_values[pymc[unknown.name]].name: point[columns].reshape(values[unknown.name].shape[1:])
            for unknown, columns in zip(model.unknowns, model.columns, strict=True)
        }
        given |= {
            "error_inflation_log__": np.log(space.by_slot(latent["inflation"].transpose(2, 0, 1), 1))[0],
            "fresh_start": start[0, :, 0],
            "fresh_scales": scales[0].T,
            "fresh_steps": steps[0, :, 1:],
            "fresh_errors": space.by_slot(errors.transpose(2, 0, 1), 0)[0],
        }
        gaps.append(density(given) - model.log_likelihood(values, latent).sum())
    assert np.ptp(gaps) < 1e-6


def test_a_survey_of_a_sum_informs_its_strata_as_weighted_draws_do():
    years, rng, size = [2000, 2001, 2002], np.random.default_rng(5), 500_000
    own, summed, sd = np.array([[10.0, 12, 11], [5, 4, 6]]), np.array([30.0, 60, 25]), np.sqrt(np.log1p(0.3**2))
    frame = pd.DataFrame({"year": years * 3, "stratum": np.repeat(["a", "b", "both"], 3), "cv": 0.3})
    frame = frame.assign(index=np.append(own, summed), survey=np.repeat(["trawl", "trawl", "line"], 3))
    priors = {"process_sd": "HalfNormal(0.3)", "start": "Normal(0, 0.3)", "scale_shift": "Normal(0, 0.2)"}
    priors["scale_sd"] = "HalfNormal(0.3)"
    fit = bm.Survey(frame, sums={"both": "*"}, process="shared", extra_error=False, priors=priors).fit(progress=False)

    data = fit.analysis.fitter.data
    steps = abs(rng.normal(0, 0.3, (size, 1, 1))) * rng.standard_normal((size, 2, 2))
    walks = np.concatenate([rng.normal(data.centre[:, None], 0.3, (size, 2, 1)), steps], axis=2).cumsum(axis=2)
    log_scale = rng.normal(data.offset[1], np.hypot(0.2, rng.normal(0, 0.3, (size, 1))))
    misfit = ((np.log(own) - walks) ** 2).sum(axis=(1, 2))
    misfit += ((np.log(summed / np.exp(walks).sum(axis=1)) - log_scale) ** 2).sum(axis=1)
    weights, theirs = np.exp(-misfit / (2 * sd**2)), np.hstack([walks.reshape(size, -1), log_scale])
    ours = np.hstack([flat(fit.draws["log_index"]).reshape(-1, 6), np.log(flat(fit.draws["sum_scale"])[:, 0])])
    mean = np.average(theirs, 0, weights)
    spread = np.sqrt(np.average((theirs - mean) ** 2, 0, weights))
    error = 4 * spread * np.sqrt(weights @ weights / weights.sum() ** 2 + 1 / fit.diagnostics.figures["ess"])
    assert fit.reliable and fit.diagnostics.engine == "fast"
    assert (abs(ours.mean(axis=0) - mean) < error).all() and (abs(ours.std(axis=0) - spread) < error).all()


def test_many_separate_sds_agree_with_each_stratum_fitted_alone():
    """Strata with their own SDs and trusted errors share nothing, so Metropolis must match integration."""
    rng = np.random.default_rng(6)
    log = (np.geomspace(0.03, 0.6, 9)[:, None] * rng.standard_normal((9, 10))).cumsum(axis=1)
    frame = pd.DataFrame({"year": list(range(2000, 2010)) * 9, "stratum": np.repeat(list("abcdefghi"), 10), "cv": 0.15})
    frame["index"] = rng.lognormal(log.ravel(), 0.15)
    fit = bm.Survey(frame, process="separate", extra_error=False).fit(progress=False)
    assert fit.reliable and "shift_between_halves" in fit.diagnostics.figures
    for stratum in "ai":
        alone = bm.Survey(frame[frame["stratum"] == stratum], extra_error=False).fit(progress=False)
        theirs, ours = flat(alone.draws["process_sd"]), flat(fit.draws["process_sd"].sel(stratum=stratum))
        assert stats.ks_2samp(ours, theirs).statistic < 2 * np.sqrt(1 / fit.diagnostics.figures["ess"] + 1 / 4000)


ONE = "survey == 'trawl' and stratum == 'a'"
OPTIONS = {
    "one series": (ONE, {}),
    "a prior on theta": (ONE, {"cv": "none", "priors": {"theta": "Beta(2, 3)"}}),
    "drift and a floor": (ONE, {"cv": "none", "drift": True, "min_cv": 0.1}),
    "strata and surveys": ("survey != 'sonar'", {"drift": True}),
    "separate SDs, one scale": ("survey != 'sonar'", {"process": "separate", "scale": "shared", "extra_error": False}),
    "groups": ("survey == 'trawl'", {"process_groups": {"ac": "a,c", "b": "b"}}),
}


@pytest.mark.parametrize("option", OPTIONS)
def test_the_engine_has_the_generative_models_marginal_density(option, lognormal_marginal):
    rows, settings = OPTIONS[option]
    analysis = bm.Survey(table(np.random.default_rng(1)).query(rows), **settings)
    model, log = SurveyModel(analysis.fitter.space), analysis.fitter.data.rows["log"]
    values = model.constrained(model.prior_points(1, np.random.default_rng(2)))[0]
    mean, covariance = lognormal_marginal(analysis.generative, "value", {name: v[0] for name, v in values.items()})
    engine = model.log_likelihood(values, {}).sum() + len(log) * stats.norm.logpdf(0)
    assert engine == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(log))


def test_the_generative_model_sees_sums_zeros_and_heavy_tails_as_the_engine_does(lognormal_marginal):
    """Given the true index. The tests by weighted draws tie the engine to these same formulas."""
    frame = table(np.random.default_rng(1))
    frame.loc[[0, 6], "index"] = 0
    analysis = bm.Survey(frame, sums={"ab": "a,b"}, errors="student", scale="by_stratum")
    model, data, space = analysis.generative, analysis.fitter.data, analysis.fitter.space
    names = [variable.name for variable in [*model.free_RVs, *model.deterministics]]
    drawn = dict(zip(names, pm.draw([model[name] for name in names], random_seed=1, mode="FAST_COMPILE"), strict=True))
    values = {name: np.asarray(value)[None] for name, value in drawn.items()}
    walks = Walks(space, values | {"scale_deviation": drawn["scale_sd"] * values["stratum_scale_z"]})
    np.testing.assert_allclose(drawn["index"][0], np.exp(drawn["log_index"]).sum(axis=0))

    errors = space.by_row(space.value - walks.expected(values["log_index"]))[0]
    sd = space.by_row(walks.error_variance**0.5)[0]
    zero = data.rows["censored"].to_numpy()
    plain = remove_value_transforms(model)
    point = {rv.name: drawn[rv.name] for rv in model.free_RVs}
    densities = plain.compile_logp([plain["value"], plain["zero"]], sum=False, mode="FAST_COMPILE")(point)
    positive = (stats.t.logpdf(errors, 4, 0, sd) - data.rows["log"])[~zero].sum()
    assert [each.sum() for each in densities] == pytest.approx([positive, stats.t.logcdf(errors, 4, 0, sd)[zero].sum()])

    given = {name: value for name, value in drawn.items() if name != "sum_scale_z"}
    exact = stats.multivariate_normal(*lognormal_marginal(model, "summed_value", given)).logpdf(data.sums.rows["log"])
    engine = SumErrors.of(data.sums, walks, values["log_index"]).log_likelihood.sum()
    assert engine + len(data.sums.rows) * stats.norm.logpdf(0) == pytest.approx(exact)
