"""NUTS through nutpie, with diagnostics and more careful retries."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel

from bayesmon import progress
from bayesmon.core.diagnostics import MIN_ESS, Diagnostics
from bayesmon.core.sampling import Completion, Sampled, Sampling
from bayesmon.engines import compiled
from bayesmon.engines.diagnostics import diagnose_chains
from bayesmon.engines.own_draws import diagnose_up_to_sign
from bayesmon.errors import InputError


@dataclass(frozen=True)
class Tuning:
    """The sampler's settings for one attempt. `thin` runs that many times the draws and keeps the number asked for."""

    tune: int = 600
    target_accept: float = 0.9
    thin: int = 1
    adaptation: str = "diag"
    maxdepth: int = 10


FIRST = Tuning()
CAREFUL = Tuning(tune=1500, target_accept=0.98, thin=3)
_FOR_ANY_MODEL = (
    Tuning(tune=1000, target_accept=0.95),
    *(Tuning(tune=1500, target_accept=0.995, thin=thin) for thin in (3, 12, 48)),
)
"""A user's model has its states in it. Where an error's SD may be near zero, NUTS moves it only in small steps."""
_NEARLY_MIXED = 1.05
_MOST_NUMBERS = 50_000_000
_STATISTICS = ("diverging", "energy", "depth", "n_steps", "step_size", "logp")


def sample(
    model: pm.Model,
    sampling: Sampling,
    complete: Completion,
    *,
    keep: Sequence[str] | None = None,
    watch: Sequence[str] | None = None,
    attempts: tuple[Tuning, Tuning] = (FIRST, CAREFUL),
) -> Sampled:
    """Sample a freshly built model, storing the variables in `keep` and judging those in `watch` (default: all)."""

    program = compiled.reuse(model, ("nuts", tuple(keep or ())), partial(_compiled, model, keep))
    needed = {variable.name for variable in program.shared_var_keys}
    program = program.with_data(**{data.name: data.get_value() for data in model.data_vars if data.name in needed})
    judge = partial(diagnose_chains, watch=watch)
    return _attempted(model, partial(_run, program), sampling, complete, judge, attempts)


def sample_own(model: pm.Model, sampling: Sampling, quantity: str) -> Sampled:
    """Sample a model that the user holds, and judge its free variables and its `quantity`.

    nutpie cannot sample whole numbers. If there are any, PyMC's own samplers do it all, more slowly.
    """
    run = partial(_run_with_pymc, model) if model.discrete_value_vars else partial(_run, _compiled(model, None))

    def judge(posterior: xr.Dataset, diverging: np.ndarray) -> Diagnostics:
        watched = dict.fromkeys([quantity, *(variable.name for variable in model.free_RVs)])
        return diagnose_up_to_sign(posterior[list(watched)], diverging, quantity)

    attempts = _FOR_ANY_MODEL[:2] if model.discrete_value_vars else _FOR_ANY_MODEL
    return _attempted(model, run, sampling, lambda draws, _: draws, judge, attempts)


def _compiled(model: pm.Model, keep: Sequence[str] | None) -> CompiledPyMCModel:
    progress.stage("Compiling the model, which can take a minute or two")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*Cannot cache compiled function")
        return nutpie.compile_pymc_model(model, var_names=keep)


def _attempted(
    model: pm.Model,
    run: Callable[[Sampling, Tuning], xr.DataTree],
    sampling: Sampling,
    complete: Completion,
    judge: Callable[[xr.Dataset, np.ndarray], Diagnostics],
    attempts: Sequence[Tuning],
) -> Sampled:
    """The draws of the first attempt that passes, or of the last."""

    def attempt(tuning: Tuning) -> Sampled:
        trace = run(sampling, tuning)
        kept = {"draw": slice(None, None, tuning.thin)}
        names = [v.name for v in (*model.free_RVs, *model.deterministics) if v.name in trace["posterior"]]
        draws = trace["posterior"].to_dataset()[names].isel(kept).assign_coords(draw=range(sampling.draws))
        draws = draws.assign_coords(compiled.labels(model, list(draws.dims))).drop_attrs()
        posterior = complete(draws, sampling.rng("states"))
        stats = trace["sample_stats"].to_dataset()
        diagnostics = judge(posterior, stats["diverging"].to_numpy() if "diverging" in stats else np.zeros(1))
        stats = stats[[name for name in _STATISTICS if name in stats]].isel(kept)
        return Sampled(posterior, diagnostics, stats.assign_coords(draw=range(sampling.draws)).drop_attrs())

    progress.stage(f"Sampling {sampling.chains} chains with NUTS")
    sampled = attempt(attempts[0])
    for tuning in attempts[1:]:
        verdict = sampled.diagnostics
        if verdict.reliable or (verdict.retried and not _worth_running_longer(sampled, sampling, tuning)):
            break
        progress.stage(f"{verdict.problems[0]} Sampling again, more carefully")
        sampled = attempt(tuning)
        sampled = dataclasses.replace(sampled, diagnostics=dataclasses.replace(sampled.diagnostics, retried=True))
    return sampled


def _worth_running_longer(sampled: Sampled, sampling: Sampling, tuning: Tuning) -> bool:
    """Whether the chains nearly agree, enough draws were asked for to pass, and the longer run fits in memory."""
    numbers = sum(values.size for values in sampled.posterior.values()) * tuning.thin
    nearly = sampled.diagnostics.figures.get("max_rhat", np.inf) < _NEARLY_MIXED
    return nearly and sampling.total > MIN_ESS and numbers <= _MOST_NUMBERS


def _run_with_pymc(model: pm.Model, sampling: Sampling, tuning: Tuning) -> xr.DataTree:
    draws = sampling.draws * tuning.thin
    trace = pm.sample(
        draws,
        tune=tuning.tune,
        chains=sampling.chains,
        cores=sampling.cores,
        random_seed=sampling.seed,
        nuts_sampler="pymc",
        compute_convergence_checks=False,
        quiet=True,
        model=model,
        **({"target_accept": tuning.target_accept} if model.continuous_value_vars else {}),
    )
    if (trace["posterior"].sizes["chain"], trace["posterior"].sizes["draw"]) != (sampling.chains, draws):
        raise KeyboardInterrupt  # which PyMC has swallowed
    return trace


def _run(program: CompiledPyMCModel, sampling: Sampling, tuning: Tuning) -> xr.DataTree:
    counter = progress.Counter()
    # A blocking call would swallow Ctrl-C and return the draws made so far as if they were all.
    sampler = nutpie.sample(
        program,
        draws=sampling.draws * tuning.thin,
        tune=tuning.tune,
        chains=sampling.chains,
        cores=sampling.cores,
        seed=sampling.seed,
        target_accept=tuning.target_accept,
        adaptation=tuning.adaptation,
        maxdepth=tuning.maxdepth,
        save_warmup=False,
        progress_bar=False,
        progress_callback=lambda chains: counter.update(
            sum(chain.finished_draws for chain in chains) / sum(chain.total_draws for chain in chains)
        ),
        blocking=False,
    )
    try:
        return sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise InputError(
            f"The sampler could not run on these data ({str(error).splitlines()[0]}). Look for extreme values, and "
            "for priors that rule the data out."
        ) from error
