"""The fast engine's posterior of the hyperparameters: against closed forms, a second route and NUTS."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmon as bm
from bayesmon.core.draws import effective_size
from bayesmon.counts.engine.fast import hyperposterior, mode
from bayesmon.counts.engine.fast.approximation import Approximation
from bayesmon.counts.engine.fast.hyperparameters import HyperparameterSpace
from bayesmon.counts.engine.fast.integration import Start, integrate, lattice
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.simulate import simulate_counts
from studies import counts_engines, counts_holdout
from tests.counts.helpers import quick


@pytest.fixture(scope="module")
def problem():
    fitter = bm.Counts(simulate_counts(np.random.default_rng(1), sites=30, years=8)).fitter
    shared = SharedEffects(fitter.design)
    approximation, space = Approximation(shared), HyperparameterSpace(shared, fitter.priors)
    return approximation, space, mode.find_mode(approximation, space)


def test_the_elbos_change_under_fixed_pseudo_data_is_that_of_solving_again(problem):
    approximation, space, top = problem

    def solved(point):
        return mode.solved(approximation, space, point, top.solution.marginals, 1e-9)

    point = top.point + 0.2
    for step in np.eye(len(point)):
        slope = approximation.elbo_change(solved(point), space.at(point + 1e-5 * step)) / 1e-5
        again = (solved(point + 0.01 * step).elbo - solved(point - 0.01 * step).elbo) / 0.02
        assert slope == pytest.approx(again, rel=0.02, abs=0.02)


def test_a_peaks_moments_are_those_of_a_skewed_density(problem):
    """The log of a Gamma(9) variable has the mode log(9), the curvature 9 and the mean digamma(9)."""
    solution = problem[2].solution

    def at(step):
        return replace(solution, elbo=9 * step / 3 - 9 * np.exp(step / 3) + (step / 3) ** 2 / 2)

    shift, sd = mode.AxialDesign(np.zeros(1), at(0), np.zeros(1), np.eye(1) / 3, [at(1)], [at(-1)]).moments()
    assert shift / 3 == pytest.approx(special.digamma(9) - np.log(9), rel=0.02)
    assert sd / 3 == pytest.approx(np.sqrt(special.polygamma(1, 9)), rel=0.03)


def test_every_round_of_the_lattice_has_a_point_in_each_sixteenth_of_each_axis():
    rounds = lattice(14, np.random.default_rng(1)).reshape(-1, 16, 14)
    assert (np.sort(np.floor(16 * rounds), axis=1) == np.arange(16)[:, None]).all()
    assert abs(np.corrcoef(rounds.reshape(-1, 14).T) - np.eye(14)).max() < 0.1


@pytest.mark.parametrize("share", [0.2, 0.7])
def test_two_peaks_get_their_shares_of_a_known_mixture(problem, share):
    """The KL term is chosen so that the posterior is a mixture of normals, off centre and wider than the proposals."""
    approximation, space, top = problem
    peaks = [mode.axial_design(approximation, space, top) for _ in range(2)]
    axes = peaks[0].axes / 3
    centres = [top.point + side * 4 * axes[:, 0] for side in (-1, 1)]
    parts = [stats.multivariate_normal(centre + axes[:, 1] / 2, 1.2 * axes @ axes.T) for centre in centres]

    def kl(point, solution):
        return np.log((1 - share) * parts[0].pdf(point) + share * parts[1].pdf(point)) - mode.log_posterior(
            point, solution
        )

    starts = [Start(peak, centre, axes) for peak, centre in zip(peaks, centres, strict=True)]
    found = integrate(approximation, space, starts, kl, 200, np.random.default_rng(1))
    steps, error = 3 * peaks[0].steps_to(found.points), effective_size(found.weights) ** -0.5
    assert error <= 200**-0.5
    assert found.weights @ (steps[:, 0] > 0) == pytest.approx(share, abs=3 * error * np.sqrt(share * (1 - share)))
    assert found.weights @ steps[:, 1] == pytest.approx(0.5, abs=3 * error * np.sqrt(1.2))


def test_a_posterior_far_from_the_first_proposal_is_reached(problem):
    approximation, space, top = problem
    peak = mode.axial_design(approximation, space, top)
    axes = peak.axes / 4
    target = stats.multivariate_normal(top.point + 6 * axes[:, 1], axes @ axes.T)

    def kl(point, solution):
        return target.logpdf(point) - mode.log_posterior(point, solution)

    found = integrate(approximation, space, [Start(peak, top.point, axes)], kl, 80, np.random.default_rng(1))
    assert effective_size(found.weights) >= 60
    steps = found.weights @ (4 * peak.steps_to(found.points))
    assert steps == pytest.approx(6 * (np.arange(len(steps)) == 1), abs=3.5 / np.sqrt(60))


def test_estimating_the_kl_term_at_every_point_agrees_with_nuts(shared, monkeypatch):
    monkeypatch.setattr(hyperposterior.Exploration, "nearly_linear", False)
    kept = json.loads(counts_engines.KEPT.read_text())["skylark"]
    fit = bm.Counts(counts_engines.table("skylark"), **kept["settings"]).fit(engine="fast", progress=False)
    gaps = counts_engines.distances(counts_engines.summary(fit.draws), kept)
    assert fit.reliable
    assert fit.diagnostics.figures["gaps_measured"] == fit.diagnostics.figures["points"]
    assert not fit.analysis.fitter.refits_are_cheap(fit.diagnostics)
    assert (gaps["gap"] < 3.5 * 1.25 / np.sqrt(fit.diagnostics.figures["effective_points"])).all()
    assert gaps.drop("log parameters")["gap"].max() < 0.15


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_sparse_counts_of_flocks_are_reliable_and_cover_what_was_hidden(shared, seed):
    years = counts_holdout.split(counts_holdout.counted("oystercatcher"), seed, "fast")
    assert years["reliable"].all()
    assert years["covered"].sum() >= stats.binom.ppf(0.005, len(years), 0.9)


@pytest.mark.parametrize("month", [2, 7])
def test_the_oystercatchers_other_months_are_reliable(shared, month):
    """In these the posterior lies far from the mode of the ELBO."""
    counts = pd.read_csv(shared / "data" / "oystercatcher.csv").query("month == @month").drop(columns="month")
    assert quick(counts).reliable
