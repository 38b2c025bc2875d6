"""Joining independent fits, one for each group, into one."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import pandas as pd
import xarray as xr

from bayesmon import progress
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.sampling import Sampled, Sampling

_MORE_IS_BETTER = ("ess", "min_ess_bulk", "min_ess_tail")


def own_stream(sampling: Sampling, number: int) -> Sampling:
    """Settings for one part, so that parts do not share their random numbers."""
    return dataclasses.replace(sampling, seed=(sampling.seed + 1_000_003 * number) % 2**63)


def each[Part](
    parts: Mapping[str, Part], fit: Callable[[Part, Sampling], Sampled], sampling: Sampling
) -> dict[str, Sampled]:
    """Fit groups that share nothing, one after another."""
    if len(parts) > 1:
        progress.stage(f"Fitting {len(parts)} groups, one after another")
    fits = {}
    counter = progress.Counter()
    for number, (name, part) in enumerate(parts.items()):
        with progress.showing(progress.shown() and len(parts) == 1):
            fits[name] = fit(part, own_stream(sampling, number))
        counter.update(len(fits) / len(parts))
    return fits


def worst(verdicts: Sequence[Diagnostics]) -> Diagnostics:
    """One verdict on several fits: the worst of each figure, and every problem."""
    table = pd.DataFrame([verdict.figures for verdict in verdicts])
    return Diagnostics(
        engine="nuts" if any(verdict.engine == "nuts" for verdict in verdicts) else "fast",
        figures={name: float(table[name].min() if name in _MORE_IS_BETTER else table[name].max()) for name in table},
        problems=tuple(dict.fromkeys(problem for verdict in verdicts for problem in verdict.problems)),
        retried=any(verdict.retried for verdict in verdicts),
        integrated=all(verdict.integrated for verdict in verdicts),
    )


def joined(posterior: xr.Dataset, parts: Mapping[str, Sampled]) -> Sampled:
    """The joined draws with the worst of the diagnostics, and every problem under its group's name."""
    problems = [
        f"{name}: {problem}" if name else problem
        for name, part in parts.items()
        for problem in part.diagnostics.problems
    ]
    diagnostics = dataclasses.replace(worst([part.diagnostics for part in parts.values()]), problems=tuple(problems))
    stats = next(iter(parts.values())).sample_stats if len(parts) == 1 else None
    notices = dict.fromkeys(notice for part in parts.values() for notice in part.notices)
    return Sampled(posterior, diagnostics, stats, tuple(notices))
