"""The PyMC model against the density that the docs state, and NUTS on it."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.compile.mode import Mode
from scipy import stats

import bayesmon as bm
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.simulate import simulate_counts
from studies.counts_engines import distances, summary

UNCOMPILED = Mode(linker="py", optimizer="fast_compile")
EVERYTHING = {"group": "habitat", "x": "altitude,day", "effort": "km", "observer": "who", "power": "estimate"}


def small_scheme(months):
    rng = np.random.default_rng(5)
    counts = pd.concat([simulate_counts(rng, sites=5, years=4).assign(month=month) for month in range(1, months + 1)])
    number = counts["site"].str[1:].astype(int)
    return counts.assign(
        habitat=np.where(number % 2, "wood", "heath"),
        altitude=number**2,
        day=rng.normal(size=len(counts)),
        km=rng.uniform(1, 3, len(counts)),
        who=rng.choice(["A", "B", "C"], len(counts)),
    )


def stated_density(analysis, values):
    """Of the effects and counts, given the other parameters."""
    design, shared = analysis.fitter.design, SharedEffects(analysis.fitter.design)
    site, time, month = design.visits
    density, years = 0.0, design.shape[1]
    for effect in shared.effects:
        if effect.scale:
            density += stats.norm.logpdf(values[effect.name], 0, np.ravel(values[effect.scale])[0]).sum()
        else:
            density += stats.norm.logpdf(values[effect.name], *analysis.fitter.priors[effect.name].parameters).sum()
    rows = shared.matrix @ shared.joined(values)[0]
    spread = np.exp(values["spread_change"] * np.linspace(-0.5, 0.5, years))
    site_means = design.site_columns @ rows[design.node_count :][: design.site_columns.shape[1]]
    by_size = design.size.basis @ rows[-design.size.means.shape[1] :].reshape(-1, years)
    by_size -= np.average(by_size, axis=1, weights=design.data.observed.any(axis=2), keepdims=True)
    own = (values["quality"] - rows[design.nodes] - by_size) / spread - site_means[:, None]
    if design.serial_correlation:
        rho, centring = values["rho"], np.eye(years) - 1 / years
        series = values["site_year_sd"] ** 2 / (1 - rho**2) * rho ** abs(np.subtract.outer(range(years), range(years)))
        covariance = (values["site_sd"] ** 2 + centring @ series @ centring) * np.outer(spread, spread)
        density += stats.multivariate_normal.logpdf(own * spread, cov=covariance).sum()
    else:
        density += stats.norm.logpdf(spread[0] * own[:, 0], 0, spread[0] * values["site_sd"]).sum()
    quality, effort = values["quality"][site, time], 1.0
    if design.data.observers:
        density += stats.norm.logpdf(values["observer_effect"], 0, values["observer_sd"]).sum()
        effort, day = design.data.effort[design.visits], stats.zscore(design.data.continuous["day"][design.visits])
        visits = pd.DataFrame({"site": site, "time": time, "who": design.data.observers.codes[design.visits]})
        assert (
            design.newcomers.sum()
            and (visits.groupby(["site", "who"])["time"].transform("min") == time)[design.newcomers > 0].all()
        )
        quality = quality + values["month_effect"][month] + values["visit_coefficient"] * day
        sizes = np.log(np.bincount(site, design.counts) / np.bincount(site, effort / stats.gmean(effort)) + 0.5)
        quality += (sizes - sizes.mean())[site] * values["month_by_size"][month]
        quality += values["observer_effect"][visits["who"]] + values["first_year_effect"] * design.newcomers
    bend = np.hypot(quality - design.knee, 2) - 2
    mean = effort / stats.gmean(effort) * np.exp(quality - values["buffering"] * bend)
    if not design.overdispersion:
        return density + stats.poisson.logpmf(design.counts, mean).sum()
    variance = mean + values["phi"] * mean ** values.get("power", 1)
    return density + stats.nbinom.logpmf(design.counts, mean**2 / (variance - mean), mean / variance).sum()


@pytest.mark.parametrize(
    ("months", "settings"),
    [(2, EVERYTHING | {"year_effects": "smooth"}), (1, {"overdispersion": False, "serial_correlation": False})],
)
def test_the_samplers_coordinates_leave_the_model_as_stated(months, settings):
    analysis = bm.Counts(small_scheme(months), changing_spread=True, yearly_seasons=False, **settings)
    model, rng = analysis.pymc, np.random.default_rng(1)
    raw = [v for v in model.free_RVs if v.name.endswith("_raw")]
    named = [v for v in (*model.free_RVs, *model.deterministics) if v not in raw]
    options = {"inputs": model.value_vars, "mode": UNCOMPILED, "on_unused_input": "ignore"}
    density = model.compile_fn(model.logp([*raw, *model.observed_RVs]), **options)
    variables = model.compile_fn(model.replace_rvs_by_values(named), **options)
    shapes = {model.rvs_to_values[v].name: v.shape.eval(mode=UNCOMPILED) for v in model.free_RVs}
    point = {name: rng.normal(0, 0.5, shape) for name, shape in shapes.items()}

    def values_at(where):
        return dict(zip([v.name for v in named], variables(where), strict=True))

    def effects(where):
        values = values_at(where)
        values["site"] = values["quality"][:, slice(None) if analysis.serial_correlation else 0]
        fixed = [effect.name for effect in SharedEffects(analysis.fitter.design).effects if not effect.scale]
        values["fixed_effects"] = np.hstack([values[name] for name in fixed])
        return np.concatenate([values[v.name.removesuffix("_raw")].ravel() for v in raw])

    # The effects are linear in the raw variables, so unit steps give the Jacobian.
    steps = [
        {v.name: point[v.name] + step.reshape(point[v.name].shape)} for v in raw for step in np.eye(point[v.name].size)
    ]
    jacobian = np.array([effects(point | step) for step in steps]) - effects(point)
    assert density(point) - np.linalg.slogdet(jacobian)[1] == pytest.approx(stated_density(analysis, values_at(point)))


def test_pymc_draws_sites_from_the_stated_prior():
    priors = {"site_sd": "Uniform(0.999, 1)", "site_year_sd": "Uniform(0.2999, 0.3)", "rho": "Uniform(0.4999, 0.5)"}
    model = bm.Counts(small_scheme(1), size_effect=False, changing_spread=False, priors=priors).pymc
    steps = np.diff(pm.draw(model["quality"], 300, random_seed=1, mode=UNCOMPILED), axis=2)
    assert steps.var(axis=1, ddof=1).mean() == pytest.approx(2 * 0.3**2 / 1.5, rel=0.1)


def test_arviz_reads_a_fast_fit(shared):
    fast = bm.Counts(shared / "data" / "skylark.csv").fit(progress=False)
    assert az.summary(fast.posterior, var_names=["rho", "phi", "slope"], round_to="none")["r_hat"].max() < 1.01
    assert fast.posterior["posterior_predictive"]["count"].sum("visit").mean() == pytest.approx(2536, rel=0.02)
    az.plot_ppc_dist(fast.posterior)


@pytest.mark.nuts
def test_the_engines_agree_on_the_skylark(shared, tmp_path):
    model = bm.Counts(shared / "data" / "skylark.csv")
    fit = model.fit(engine="nuts", cores=1, progress=False)
    assert fit.diagnostics.engine == "nuts"
    assert fit.reliable
    assert "rho" in az.summary(fit.posterior, kind="stats").index
    assert bm.load(fit.save(tmp_path / "fit.nc")).estimates().equals(fit.estimates())

    fast = model.fit(progress=False)
    assert fast.diagnostics.engine == "fast"
    gaps = distances(summary(fast.draws), summary(fit.draws))
    assert (gaps["gap"] < 0.25).all()
    assert gaps.drop("log parameters")[["lowest ratio", "highest ratio"]].stack().between(0.85, 1.15).all()
    # On their own scale, since the SD of the log of one that may be zero hangs on a tail that changes nothing.
    # One fit's 80 effective points give an SD only to within 8%, so five fits are pooled.
    pooled = [fast.draws, *(model.fit(seed=seed, progress=False).draws for seed in range(2, 6))]
    for name in ("site_sd", "site_year_sd", "rho", "year_sd", "size_sd", "buffering"):
        sd = np.std([draws[name] for draws in pooled])
        assert sd / float(fit.draws[name].std()) == pytest.approx(1, abs=0.15), name
