"""One group's draws as the variables of `model.py`, and back. Needs no PyMC.

The model's arrays have the draws on their first axis, and those of `Draws` on their last.
"""

import numpy as np

from bayesmon.core.draws import Arrays
from bayesmon.walking.states import Draws, StateSpace


def to_model(draws: Draws) -> Arrays:
    """The free variables of the parameters, the walks and the effects."""
    structure = draws.space.structure
    free = {name: draws.parameters[name] for name in structure.scalars(draws.space.priors)}
    paths = dict(zip(structure.states, draws.states.transpose(1, 2, 0), strict=True))
    free |= {f"{name}_steps": np.diff(paths[name]) for name in structure.walking}
    free |= {f"mean_{name}": paths[name].mean(axis=1) for name in structure.coefficients}
    if structure.drift:
        free["drift"] = paths["drift"][:, 0]
        free["mean_intercept"] += free["drift"] * (len(draws.states) - 1) / 2
    if structure.pairs:
        factor = np.linalg.cholesky(draws.parameters["correlation"].T)
        partial = [factor[:, j, i] / np.linalg.norm(factor[:, j, i:], axis=1) for i, j in structure.pairs]
        free["partial_correlation"] = (np.column_stack(partial) + 1) / 2
    for effect in draws.space.effects:
        free[f"{effect.name}_components"] = (np.linalg.pinv(effect.basis) @ draws.effects[effect.name]).T
    return free


def from_model(space: StateSpace, draws: Arrays) -> Draws:
    """The generative model's variables, which have the draws first, as states of (time, state, draw)."""
    structure = space.structure
    parameters = {name: draws[name] for name in structure.scalars(space.priors)}
    if structure.pairs:
        parameters = space.with_correlation(parameters, list(2 * draws["partial_correlation"].T - 1))
    paths = {name: draws[name].T for name in structure.coefficients}
    if structure.drift:
        # As a state, it is not part of the intercept.
        elapsed = np.arange(len(space.sample.times))[:, None]
        paths["intercept"] = paths["intercept"] - draws["drift"] * elapsed
        paths["drift"] = draws["drift"] + 0 * elapsed
    states = np.stack(list(paths.values()), axis=1)
    return Draws(space, parameters, states, {effect.name: draws[effect.name].T for effect in space.effects})
