"""Draws from the fast engine, with its verdict on them."""

import numpy as np

from bayesmon import progress
from bayesmon.counts.design import Design
from bayesmon.counts.effects import SharedEffects
from bayesmon.counts.fast import accuracy, integration
from bayesmon.counts.fast.approximation import Approximation
from bayesmon.counts.fast.variances import VarianceSpace
from bayesmon.counts.priors import Priors
from bayesmon.counts.reduction import Block, Reduction, block_sizes
from bayesmon.inference.diagnostics import Diagnostics
from bayesmon.inference.sampling import Sampled, Sampling, resample

DEBUG = {}


def sample(design: Design, priors: Priors, sampling: Sampling) -> Sampled:
    shared, rng = SharedEffects(design), sampling.rng("fast")
    approximation, space = Approximation(shared), VarianceSpace(shared, priors)
    progress.stage("Fitting the variational approximation")
    peak = integration.find_peak(approximation, space)
    correction = accuracy.correction(approximation, peak, rng)
    points = integration.integrate(approximation, space, peak, correction.tilt * DEBUG.get("tilt", 1), 80, rng)

    progress.stage("Drawing from it")
    chosen = resample(points.weights, sampling.total, rng)
    reduction, drawn = Reduction(design, sampling.total, rng), []
    for number, repeats in zip(*np.unique(chosen, return_counts=True), strict=True):
        variances = space.at(points.points[number])
        gaussian = approximation.gaussian(variances, points.stand_ins[number])
        for size in block_sizes(design, repeats):
            coefficients, log_means = approximation.draw(gaussian, size, rng)
            constants = (np.full(size, x) for x in (variances.phi, variances.power, variances.site[2]))
            reduction.add(Block(log_means, shared.matrix[: design.node_count] @ coefficients, *constants))
            drawn.append(coefficients.T)
    variables = space.variables(points.points[chosen]) | shared.variables(np.vstack(drawn))
    DEBUG.update(correction=correction, points=points)
    return Sampled(reduction.posterior(variables, sampling.chains), Diagnostics("fast")), True
