"""An engine's draws as the variables of `model.generative`, and back. Arrays have the draws on their first axis.

The model builds its shared effects from standard normals z. The engines have fewer coefficients, on bases of their own:
coefficient = sd * M z, where the rows of M are orthonormal.
"""

import numpy as np
import xarray as xr

from bayesmon.core.draws import Arrays, arrays, by_chain
from bayesmon.core.sampling import Sampling
from bayesmon.core.variables import as_variables, normals_given
from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.data.years import contrasts, walk_basis
from bayesmon.counts.engine.reducer import reduced
from bayesmon.counts.estimates import posterior
from bayesmon.counts.estimates.covariates import with_unadjusted_total
from bayesmon.counts.estimates.reduction import Reduced, Reduction
from bayesmon.counts.model.block import Block
from bayesmon.counts.model.effects import Draws, SharedEffects
from bayesmon.counts.priors import VARIANCE_PARAMETERS, Priors, with_listing

_OVER_YEARS = {"year_walk": ("year_z", 1), "year_smooth": ("smooth_z", 2), "year_noise": ("year_z", 0)}
_OVER_YEARS["year_passing"] = ("passing_z", 0)
"""For each term of the year effect, its normals, and how many times they are summed."""
_OVER_THE_MAP = {"spatial_level": "spatial_z", "spatial_trend": "spatial_trend_z"}
_OVER_THE_MAP |= {"region_level": "region_z", "region_trend": "region_trend_z"}


def to_model(design: Design, priors: Priors, sampling: Sampling) -> xr.Dataset:
    """Fit again and keep every cell. Gives the free variables, but for those of the unseen sites of the region."""
    fitted = posterior.sample(design, priors, sampling, _KeepingCells).posterior
    draws = arrays(fitted[[name for name, values in fitted.items() if "draw" in values.dims]])
    shared = SharedEffects(design)
    rng = sampling.rng("variables")
    free = {name: draws[name] for name in (*with_listing(design, priors), "extrapolation_bias") if name in draws}
    for name, (normals, shape, matrix, sd) in _normals(shared, draws).items():
        standardised = draws["coefficient"][:, shared.columns[name]] / sd
        free[normals] = normals_given(matrix, standardised, rng).reshape(-1, *shape)
    if design.data.observers is not None:
        free["observer_z"] = draws["each_observer"] / draws["observer_sd"][:, None]
    return xr.Dataset(as_variables(free | _of_sites(shared, draws, rng), fitted))


def from_model(design: Design, priors: Priors, draws: xr.Dataset, sampling: Sampling) -> xr.Dataset:
    """The posterior as a fit keeps it, with its adjustments."""
    from bayesmon.counts.engine.coordinates import pilot  # it loads the compiler

    priors = with_listing(design, priors)
    start = pilot(design, priors)
    shared = start.approximation.shared
    rng = sampling.rng("variables")
    values = arrays(draws)
    names = [*VARIANCE_PARAMETERS, "quality", *(effect.name for effect in shared.effects if not effect.scale)]
    kept = draws[[name for name in names if name in draws]]
    for name, (normals, _, matrix, sd) in _normals(shared, values).items():
        kept[name] = by_chain(sd * (values[normals].reshape(sampling.total, -1) @ matrix.T), draws, f"{name}_number")
    if design.data.observers is not None:
        kept["observer_effect"] = draws["observer_z"] * draws["observer_sd"]
    reduction = posterior.adjusted(Reduction, priors, sampling.total, start.approximation, start.solution, rng)
    return with_unadjusted_total(design, reduced(reduction, shared, kept, rng))


def _normals(shared: SharedEffects, draws: Arrays) -> dict[str, tuple[str, tuple[int, ...], Floats, Floats]]:
    """For each effect with an estimated SD: the name and shape of its z, the matrix M, and the SDs, (draw, any)."""
    design = shared.design
    times = design.shape[1]
    summing = np.tril(np.ones((times, times)))
    of_walk = np.linalg.pinv(walk_basis(times)) @ summing
    bases = {term.name: term.basis for term in design.terms}
    scales = {name: draws[name].reshape(len(draws[name]), -1) for name in VARIANCE_PARAMETERS if name in draws}
    found: dict[str, tuple[str, tuple[int, ...], Floats, Floats]] = {}
    for effect in (effect for effect in shared.effects if effect.scale):
        shape: tuple[int, ...]
        matrix: np.ndarray
        if effect.name in _OVER_YEARS:
            name, sums = _OVER_YEARS[effect.name]
            shape = (times,)
            matrix = np.linalg.pinv(bases[effect.name]) @ np.linalg.matrix_power(summing, sums)
        elif effect.name in _OVER_THE_MAP:
            name = _OVER_THE_MAP[effect.name]
            shape = (effect.size,)
            matrix = np.eye(effect.size)
        elif effect.element is None:
            name = "size_z"
            shape = (effect.size // (times - 1), times)
            matrix = np.kron(np.eye(shape[0]), of_walk)
        else:
            name = f"group_z_{effect.element}"
            categories = len(list(design.data.covariates.values())[effect.element].labels)
            over_time = np.eye(effect.size // (categories - 1)) if design.years == "linear" else of_walk
            shape = (categories, over_time.shape[1])
            matrix = np.kron(contrasts(categories).T, over_time)
        found[effect.name] = name, shape, matrix.astype(np.float64), np.asarray(shared.sds(effect, scales))
    return found


def _of_sites(shared: SharedEffects, draws: Arrays, rng: np.random.Generator) -> Arrays:
    """`site_z` and `departure_z`, from what is left of each cell's quality without the shared effects."""
    design = shared.design
    rows = shared.matrix @ draws["coefficient"].T
    own = draws["quality"] - rows.T[:, design.nodes]
    if design.size:
        own -= design.size.at_cells(shared.size_courses(rows).transpose(2, 0, 1))
    own /= design.spread(draws.get("spread_change", 0 * draws["site_sd"])).T[:, None]
    own -= shared.of_sites(rows).transpose(2, 0, 1) @ design.profiles
    free = {"site_z": own.mean(axis=2) / draws["site_sd"][:, None]}
    if design.serial_correlation:
        # The departures are an AR(1) less its mean, so they tell its yearly changes and no more.
        times = np.arange(design.shape[1])
        rho = draws["rho"][:, None, None, None]
        series = np.tril(rho ** abs(times[:, None] - times)) / np.sqrt(1 - rho**2 * (times == 0))
        changes = np.diff(own) / draws["site_year_sd"][:, None, None]
        free["departure_z"] = normals_given(np.diff(series, axis=-2), changes, rng)
    return free


class _KeepingCells(Reduction):
    """Its posterior also has every draw of the cells' `quality`, of the `coefficient`s and of `each_observer`."""

    def __init__(self, design: Design, draws: int, biases: Floats | None = None) -> None:
        super().__init__(design, draws, biases)
        self._kept: dict[int, Draws] = {}

    def reduce(self, block: Block, first: int, rng: np.random.Generator) -> Reduced:
        kept: Draws = {"quality": (("site", "time"), block.quality.transpose(2, 0, 1).astype(float))}
        kept["coefficient"] = ("coefficient_number",), block.coefficients.T
        if self.design.data.observers is not None:
            kept["each_observer"] = ("observer",), block.observer_effects.T
        self._kept[first] = kept
        return super().reduce(block, first, rng)

    def posterior(self, variables: Draws, chains: int, threads: int = 1) -> xr.Dataset:
        blocks = [self._kept[first] for first in sorted(self._kept)]
        kept = {
            name: (dims, np.concatenate([each[name][1] for each in blocks])) for name, (dims, _) in blocks[0].items()
        }
        return super().posterior(variables | kept, chains, threads)
