"""Where the sites are, and a low-rank Gaussian process over them, by Nyström's method (Williams and Seeger 2001).

surface = basis @ (weights(range) * standard normals),    basis of shape (site, at most 50)
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]

EARTH_KM = 6371.0
MOST_SURFACES = 50
_MOST_KNOTS = 300
_SPECTRAL_POWER = 2.5


@dataclass(frozen=True, eq=False)
class Places:
    """Each site's latitude and longitude in degrees, or else its northing and easting in any one unit.

    A surface over them is a Gaussian process with the Matérn 3/2 covariance (1 + d / r) exp(-d / r), where the range
    2 r is the distance at which the correlation is 0.41. It is cut to the leading eigenfunctions at a typical range.
    Other ranges keep those functions, and reweight them by the covariance's spectral density.
    """

    north: Floats
    east: Floats
    geographic: bool

    @cached_property
    def points(self) -> Floats:
        """Shape (site, axis). On the globe they are in km in three dimensions, which have no poles or date line."""
        if not self.geographic:
            return np.column_stack([self.east, self.north])
        latitude = np.radians(self.north)
        longitude = np.radians(self.east)
        around = np.cos(latitude)
        return EARTH_KM * np.column_stack([around * np.cos(longitude), around * np.sin(longitude), np.sin(latitude)])

    @cached_property
    def typical_range(self) -> float:
        """The root mean square distance of the sites from their centre: about a third of the way across them."""
        return float(np.sqrt(self.points.var(axis=0).sum()))

    @property
    def basis(self) -> Floats:
        """The eigenfunctions at the sites, less their means, as (site, surface)."""
        return self._eigenfunctions[0]

    def weights(self, spatial_range: Any) -> Any:
        """The SD of each surface's coefficient, such that the sum has an SD of one over the sites.

        The range is a number, a tensor or (draw, 1).
        """
        basis, roughness = self._eigenfunctions
        stretch = (spatial_range / self.typical_range) ** 2
        power = ((1 + roughness) / (1 + stretch * roughness)) ** _SPECTRAL_POWER
        return (power / (power * basis.var(axis=0)).sum(axis=-1, keepdims=True)) ** 0.5

    def of(self, sites: NDArray[np.bool_]) -> Self:
        return replace(self, north=self.north[sites], east=self.east[sites])

    @cached_property
    def _eigenfunctions(self) -> tuple[Floats, Floats]:
        """The basis by Nyström's method, (site, surface), and each surface's squared wavenumber times r^2, (surface,).

        With V diag(values) V' the covariance among some knots, the basis is Cov(sites, knots) V / sqrt(values). The
        wavenumbers are those at which the spectral density, (1 + (wavenumber r)^2)^-2.5, falls as the values do.
        """
        knots = _far_apart(self.points, _MOST_KNOTS)
        away = np.linalg.norm(self.points[:, None] - self.points[knots], axis=2) / (self.typical_range / 2)
        covariance = (1 + away) * np.exp(-away)
        values, vectors = np.linalg.eigh(covariance[knots])
        kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:MOST_SURFACES]
        # The sign of an eigenvector is arbitrary, and must not depend on the linear algebra library.
        basis = covariance @ (vectors[:, kept] * np.where(vectors[0, kept] < 0, -1, 1) / np.sqrt(values[kept]))
        return basis - basis.mean(axis=0), (values[-1] / values[kept]) ** (1 / _SPECTRAL_POWER) - 1


def _far_apart(points: Floats, most: int) -> list[int]:
    """Farthest-point sampling of (site, axis): each site as far as can be from those before it."""
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmax())]
    nearest = np.full(len(points), np.inf)
    while len(chosen) < most:
        nearest = np.minimum(nearest, np.linalg.norm(points - points[chosen[-1]], axis=1))
        if not nearest.any():
            break
        chosen.append(int(nearest.argmax()))
    return chosen
