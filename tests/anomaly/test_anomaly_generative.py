"""The generative model against the fast engine's density. Nothing here is compiled."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.compile.mode import Mode
from scipy import special, stats

import bayesmon as bm
from bayesmon.anomaly.engine.collapsed import AnomalyModel
from bayesmon.anomaly.priors import level_patterns
from bayesmon.anomaly.simulate import simulate_series

UNCOMPILED = Mode(linker="py", optimizer="fast_compile")
TABLE = simulate_series(np.random.default_rng(1), first_year=2001, years=12, baseline_years=8, shift=1).drop(index=3)


def evaluated(model, outputs, given):
    """The outputs as a function of a dictionary of the random variables named in `given`."""
    function = pytensor.function([model[name] for name in given], outputs, mode=UNCOMPILED)
    return lambda values: function(*(values[name] for name in given))


@pytest.mark.parametrize(
    ("table", "settings"),
    [(TABLE, {}), (TABLE, {"serial_correlation": False, "errors": "student"}), (TABLE.assign(se=0.1), {})],
)
def test_the_engines_density_is_the_generative_one_with_mean_and_shift_integrated_out(table, settings):
    analysis, rng = bm.Anomaly(table, baseline="2001:2008", **settings), np.random.default_rng(0)
    model, series, priors = analysis.generative, analysis.fitter.data.series[0], analysis.fitter.priors
    patterns = level_patterns(series, priors["shift"])[0]
    target = AnomalyModel(series, analysis.fitter.structure, priors, patterns)
    measured = model["change::measured"]
    names = [variable.name for variable in model.free_RVs if variable.name.startswith("change::")]
    density, gaps = evaluated(model, pm.logp(measured, model.rvs_to_values[measured].data), names), []
    for _ in range(3):
        point = {name: rng.uniform(0.3, 0.9) for name in ("scaled_mean", "scaled_sd", "rho", "shift", "sd_ratio")}
        point["inflation"] = rng.uniform(0.5, 2, len(table))
        used = {name: np.array([value]) for name, value in point.items() if f"change::{name}" in names}
        joint = density({f"change::{name}": value for name, value in point.items()})
        joint += stats.norm.logpdf(point["scaled_mean"], 0, 100) + stats.norm.logpdf(point["shift"], 0, 2)

        # Bayes' rule: the marginal is the joint over the conditional of what was integrated out.
        log_joint, shift, shift_sd, mean, mean_sd, mean_slope = (each[0] for each in target.conditional(used))
        size = point["shift"] * point["scaled_sd"]
        conditional = special.log_softmax(log_joint) + stats.norm.logpdf(size, shift, shift_sd)
        conditional += stats.norm.logpdf(point["scaled_mean"], mean + mean_slope * size, mean_sd)
        gaps.append(joint - special.logsumexp(conditional) - np.log(point["scaled_sd"]) - special.logsumexp(log_joint))
    assert np.ptp(gaps) < 1e-5


def test_the_baseline_part_gives_the_fits_departures_and_predictions():
    analysis = bm.Anomaly(TABLE, baseline="2001:2008")
    model, rho = analysis.generative, 0.6
    names = ["scaled_mean", "scaled_sd", "rho", "predicted_z"]
    outputs = [model[name] for name in ("baseline_mean", "baseline_sd", "departure", "predicted")]
    outputs.append(pm.logp(model["measured"], TABLE["value"][:7].to_numpy()))
    point = dict(zip(names, [0.2, 1.1, rho, np.zeros(len(TABLE))], strict=True))
    mean, sd, departure, predicted, density = evaluated(model, outputs, names)(point)
    years, values = TABLE["year"].to_numpy(), TABLE["value"].to_numpy()
    np.testing.assert_allclose(departure, (values - mean) / sd)
    np.testing.assert_allclose(predicted[7:], mean + (values[6] - mean) * rho ** (years[7:] - 2008))
    covariance = sd**2 * rho ** abs(years[:7, None] - years[:7])
    assert density == pytest.approx(stats.multivariate_normal([mean] * 7, covariance).logpdf(values[:7]))
