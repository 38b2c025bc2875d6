"""The random walk behind the data, drawn exactly in NumPy for each draw of the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmon.inference import gaussian
from bayesmon.inference.gaussian import by_chain, flat
from bayesmon.inference.priors import Prior
from bayesmon.survey.data import SurveyData
from bayesmon.survey.layout import Layout


@dataclass(frozen=True, eq=False)
class Stratum:
    """One stratum's values in time order, given each draw of the parameters.

    `row`, `step` and `elapsed` have one entry a value; the rest start with the draws. `value` is centred as in
    `Layout`, with zeros filled in by their draws, and `limit` is NaN except for zeros.
    """

    row: np.ndarray
    step: np.ndarray
    elapsed: np.ndarray
    limit: np.ndarray
    value: np.ndarray
    mean: np.ndarray
    shift: np.ndarray
    error_variance: np.ndarray
    process_sd: np.ndarray
    drift: np.ndarray
    start_sd: float

    def blocks(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some draws at a time, with their residuals from the mean and the covariance of those."""
        shared_years, diagonal = np.minimum.outer(self.elapsed, self.elapsed), np.arange(len(self.row))
        for draws in gaussian.chunks(len(self.value), len(self.row)):
            covariance = self.start_sd**2 + self.process_sd[draws, None, None] ** 2 * shared_years
            covariance[:, diagonal, diagonal] += self.error_variance[draws]
            yield draws, self.value[draws] - self.mean[draws], covariance

    def walk(self, elapsed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A fresh walk without its mean, at these times."""
        steps = rng.standard_normal((len(self.value), len(elapsed))) * np.sqrt(np.diff(elapsed, prepend=0))
        return rng.normal(0, self.start_sd, (len(self.value), 1)) + self.process_sd[:, None] * steps.cumsum(axis=1)

    def errors(self, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal(self.value.shape) * np.sqrt(self.error_variance)


def _per(draws: xr.Dataset, name: str, count: int, absent: float = 0.0) -> np.ndarray:
    """A parameter as (draws, count), whether it is shared, separate or not in the model."""
    total = draws.sizes["chain"] * draws.sizes["draw"]
    return np.broadcast_to(flat(draws[name]).reshape(total, -1) if name in draws else absent, (total, count))


def strata(data: SurveyData, draws: xr.Dataset, start: Prior) -> Iterator[Stratum]:
    layout, count = Layout.of(data), len(data.strata)
    process_sd, drift = _per(draws, "process_sd", count), _per(draws, "drift", count)
    shift = np.pad(_per(draws, "scale_shift", len(data.surveys) - 1), ((0, 0), (1, 0)))
    estimated = np.zeros_like(shift)
    for name, among in (("error_sd", ~data.stated), ("extra_sd", data.stated)):
        estimated[:, among] = _per(draws, name, among.sum()) ** 2
    for s in range(count):
        slots = np.flatnonzero(layout.used[s])
        slots = slots[np.argsort(layout.row[s, slots])]
        zero, survey = slots < layout.censored, layout.survey[s, slots]
        value = np.tile(layout.value[s, slots], (len(shift), 1))
        if "shortfall" in draws:
            value[:, zero] -= flat(draws["shortfall"])[:, s, slots[zero]]
        inflation = flat(draws["error_inflation"])[:, s, slots] if "error_inflation" in draws else 1
        yield Stratum(
            row=layout.row[s, slots],
            step=layout.step[s, slots],
            elapsed=layout.elapsed[s, slots],
            limit=np.where(zero, layout.value[s, slots], np.nan),
            value=value,
            mean=start.parameters[0] + drift[:, [s]] * layout.elapsed[s, slots] + shift[:, survey],
            shift=shift[:, survey],
            error_variance=(layout.stated_variance[s, slots] + estimated[:, survey]) * inflation,
            process_sd=process_sd[:, s],
            drift=drift[:, s],
            start_sd=start.parameters[1],
        )


def with_states(
    data: SurveyData, draws: xr.Dataset, start: Prior, rng: np.random.Generator, *, conditioned: bool = True
) -> xr.Dataset:
    """Add `log_index`: a fresh walk, corrected by how the data differ from what that walk would have given."""
    elapsed = (data.times - data.times[0]).astype(float)
    paths = []
    for stratum, centre in zip(strata(data, draws, start), data.centre, strict=True):
        path = stratum.walk(elapsed, rng)
        simulated = path[:, stratum.step] + stratum.errors(rng)
        for some, residuals, covariance in stratum.blocks() if conditioned else ():
            weights = gaussian.solve(covariance, residuals - simulated[some])
            path[some] += stratum.start_sd**2 * weights.sum(axis=1, keepdims=True)
            path[some] += stratum.process_sd[some, None] ** 2 * (weights @ np.minimum.outer(stratum.elapsed, elapsed))
        paths.append(centre + start.parameters[0] + stratum.drift[:, None] * elapsed + path)
    draws = draws.assign_coords(stratum=list(data.strata), time=data.times)
    draws["log_index"] = by_chain(np.stack(paths, axis=1), draws, "stratum", "time")
    if "scale_shift" in draws:
        draws["scale"] = np.exp(draws["scale_shift"] + data.offset[1:])
    if "error_sd" in draws and "theta" not in draws and "error_inflation" not in draws:
        # Pennington's theta solves (1 - theta)^2 / theta = ratio; this form of the root keeps its digits.
        ratio = (draws["process_sd"] / draws["error_sd"]) ** 2
        if ratio.ndim == 2:
            draws["theta"] = 2 / (2 + ratio + np.sqrt(ratio**2 + 4 * ratio))
    return draws


def extended(posterior: xr.Dataset, until: float, rng: np.random.Generator) -> xr.Dataset:
    """Walk on, a year at a time."""
    last, count = posterior["time"].to_numpy()[-1], posterior.sizes["stratum"]
    future = last + np.arange(1, np.ceil(until - last - 1e-9) + 1).astype(int)
    process_sd, drift = _per(posterior, "process_sd", count), _per(posterior, "drift", count)
    steps = drift + process_sd * rng.standard_normal((len(future), *process_sd.shape))
    past = flat(posterior["log_index"])
    path = np.concatenate([past, past[:, :, -1:] + np.moveaxis(steps.cumsum(axis=0), 0, -1)], axis=2)
    longer = posterior.drop_dims("time").assign_coords(time=np.append(posterior["time"], future))
    return longer.assign(log_index=by_chain(path, posterior, "stratum", "time"))
