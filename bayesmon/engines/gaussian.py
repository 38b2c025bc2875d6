"""Multivariate normal algebra, for one distribution a draw. Vectors are (draw, n) and matrices (draw, n, n)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesmon.core.draws import by_chain


def chunks(draws: int, size: int) -> Iterator[slice]:
    """Slices of the draws for which `size` x `size` matrices take about 30 MB."""
    step = max(1, 4_000_000 // max(size, 1) ** 2)
    return (slice(start, start + step) for start in range(0, draws, step))


def solve(covariance: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """covariance^-1 vector."""
    return np.linalg.solve(covariance, vectors[..., None])[..., 0]


def cholesky(covariance: np.ndarray) -> np.ndarray:
    """The lower factors. A matrix that is singular to machine precision gets a huge one, and so no likelihood."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        if len(covariance) == 1:
            return 1e100 * np.eye(covariance.shape[1])[None]
        return np.concatenate([cholesky(half) for half in np.array_split(covariance, 2)])


def whitening(covariance: np.ndarray) -> np.ndarray:
    """The inverse of each Cholesky factor. It turns residuals into standardised innovations."""
    from scipy.linalg.lapack import dtrtri

    return np.stack([dtrtri(factor, lower=True)[0] for factor in cholesky(covariance)])


def left_out(residuals: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each element's error, and its SD, when predicted from all the others (Rasmussen and Williams 2006, 5.4.2).

    With P the precision matrix, the error is (P r)[i] / P[i, i], and its variance is 1 / P[i, i].
    """
    precision = np.linalg.inv(covariance)
    diagonal = np.diagonal(precision, axis1=-2, axis2=-1)
    return np.matvec(precision, residuals) / diagonal, diagonal**-0.5


def normal_logpdf(errors: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The log density of Normal(0, sd) at the `errors`, element by element."""
    return -0.5 * (errors / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)


def normal_scores(errors: np.ndarray) -> np.ndarray:
    """Quantile residuals (n,) from standardised errors: the normal quantile of their mean tail probability."""
    from scipy.special import ndtr, ndtri

    return ndtri(np.clip(ndtr(errors).mean(axis=0), 1e-12, 1 - 1e-12))


def arviz_groups(
    name: str,
    observed: np.ndarray,
    described: dict[str, np.ndarray],
    replicates: np.ndarray,
    log_likelihood: np.ndarray,
    posterior: xr.Dataset,
) -> dict[str, xr.Dataset]:
    """The groups for ArviZ, from arrays of (observation) and of (draw, observation)."""
    coords = {"observation": np.arange(len(observed))}
    by_draw = coords | {"chain": posterior["chain"], "draw": posterior["draw"]}
    labels = {key: ("observation", values) for key, values in described.items()}
    return {
        "observed_data": xr.Dataset({name: ("observation", observed)}, coords | labels),
        "posterior_predictive": xr.Dataset(
            {name: by_chain(replicates.astype("f4"), posterior, "observation")}, by_draw
        ),
        "log_likelihood": xr.Dataset({name: by_chain(log_likelihood, posterior, "observation")}, by_draw),
    }
