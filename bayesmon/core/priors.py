"""Priors as small named values that can be written in a spec file, put in a model, and reweighted."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmon.errors import InputError, listing, suggestion

STUDENT_DEGREES = 4
"""Of Student-t errors, in every analysis. The regression's censored density has a closed form for this value."""

_PARAMETERS = {
    "Normal": ("mu", "sigma"),
    "HalfNormal": ("sigma",),
    "LogNormal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "HalfStudentT": ("nu", "sigma"),
    "Exponential": ("lam",),
    "Gamma": ("alpha", "beta"),
    "Beta": ("alpha", "beta"),
    "Uniform": ("lower", "upper"),
    "LKJ": ("eta",),
}
_SIGNED = ("mu", "lower", "upper")
_WRITTEN = re.compile(r"\s*(\w+)\s*\((.*)\)\s*")


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution: ``Prior("HalfNormal", 0.5)``, or the text "HalfNormal(0.5)" or "HalfNormal(sigma=0.5)".

    The families, with their parameters in PyMC's order, are Normal(mu, sigma), HalfNormal(sigma),
    LogNormal(mu, sigma), StudentT(nu, mu, sigma), HalfStudentT(nu, sigma), Exponential(lam), Gamma(alpha, beta),
    Beta(alpha, beta), Uniform(lower, upper) and, for correlation matrices, LKJ(eta).

    Examples
    --------
    >>> prior = bm.Prior("HalfNormal", sigma=0.3)
    >>> print(prior)
    HalfNormal(0.3)
    >>> model = bm.Survey("models/survey_simulated.csv", priors={"process_sd": prior})
    """

    family: str
    parameters: tuple[float, ...]

    def __init__(self, family: str, *parameters: float, **named: float) -> None:
        if family not in _PARAMETERS:
            raise InputError(f"{family!r} is not a family of priors. {suggestion(family, _PARAMETERS)}")
        names = _PARAMETERS[family]
        if len(parameters) > len(names) or set(named) != set(names[len(parameters) :]):
            raise InputError(f"A {family} prior is written {family}({', '.join(names)}).")
        parameters += tuple(named[name] for name in names[len(parameters) :])
        for name, value in zip(names, parameters, strict=True):
            if not math.isfinite(value) or (value <= 0 and name not in _SIGNED):
                raise InputError(f"The {name} of a {family} prior cannot be {value:g}.")
        if family == "Uniform" and parameters[0] >= parameters[1]:
            raise InputError("The lower limit of a Uniform prior must be below the upper one.")
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "parameters", tuple(map(float, parameters)))

    @classmethod
    def of(cls, given: object) -> "Prior":
        """A prior from its text."""
        if isinstance(given, Prior):
            return given
        match = _WRITTEN.fullmatch(str(given))
        unreadable = f"{given!r} is not a prior. Write a family and its numbers, such as HalfNormal(0.5)."
        if not match:
            raise InputError(unreadable)
        parameters: list[float] = []
        named: dict[str, float] = {}
        for part in match[2].split(","):
            name, equals, text = (piece.strip() for piece in part.rpartition("="))
            try:
                value = float(text)
            except ValueError:
                raise InputError(unreadable) from None
            if name in (*named, "family", "self") or (named and not equals):
                raise InputError(unreadable)
            if equals:
                named[name] = value
            else:
                parameters.append(value)
        return cls(match[1], *parameters, **named)

    @property
    def support(self) -> tuple[float, float]:
        if self.family == "Uniform":
            return self.parameters[0], self.parameters[1]
        bounds = {"Normal": (-math.inf, math.inf), "StudentT": (-math.inf, math.inf), "Beta": (0, 1), "LKJ": (-1, 1)}
        return bounds.get(self.family, (0, math.inf))

    def data(self, name: str) -> dict[str, Any]:
        """The parameters as data in the current PyMC model, so that other values need no compiling."""
        import pymc as pm

        return {key: pm.Data(f"{name}_prior_{key}", value) for key, value in self._named.items()}

    def variable(self, name: str, dims: str | tuple[str, ...] | None = None) -> Any:
        """A random variable with this prior in the current PyMC model."""
        import pymc as pm

        return getattr(pm, self.family)(name, **self.data(name), dims=dims)

    def plain(self, name: str, dims: str | tuple[str, ...] | None = None) -> Any:
        """As `variable`, with plain numbers for parameters: for a model that is there to be read."""
        import pymc as pm

        return getattr(pm, self.family)(name, **self._named, dims=dims)

    def logpdf(self, values: np.ndarray) -> np.ndarray:
        """The log density up to a constant. For LKJ, `values` end in two axes of correlation matrices."""
        x = np.asarray(values)
        p = self._named
        with np.errstate(divide="ignore", invalid="ignore"):
            match self.family:
                case "LKJ":
                    return (p["eta"] - 1) * np.linalg.slogdet(x)[1]
                case "Normal" | "HalfNormal":
                    density = -0.5 * ((x - p.get("mu", 0)) / p["sigma"]) ** 2
                case "LogNormal":
                    density = -0.5 * ((np.log(x) - p["mu"]) / p["sigma"]) ** 2 - np.log(x)
                case "StudentT" | "HalfStudentT":
                    density = -(p["nu"] + 1) / 2 * np.log1p(((x - p.get("mu", 0)) / p["sigma"]) ** 2 / p["nu"])
                case "Exponential":
                    density = -p["lam"] * x
                case "Gamma":
                    density = (p["alpha"] - 1) * np.log(x) - p["beta"] * x
                case "Beta":
                    density = (p["alpha"] - 1) * np.log(x) + (p["beta"] - 1) * np.log1p(-x)
                case _:
                    density = np.zeros_like(x, dtype=float)
        lowest, highest = self.support
        return np.where((x >= lowest) & (x <= highest), density, -np.inf)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...] | None = None) -> Any:
        p: dict[str, Any] = self._named
        match self.family:
            case "Normal" | "LogNormal" | "Beta" | "Uniform":
                return getattr(rng, self.family.lower())(*self.parameters, size)
            case "HalfNormal":
                return abs(rng.normal(0, p["sigma"], size))
            case "StudentT":
                return p["mu"] + p["sigma"] * rng.standard_t(p["nu"], size)
            case "HalfStudentT":
                return p["sigma"] * abs(rng.standard_t(p["nu"], size))
            case "Exponential":
                return rng.exponential(1 / p["lam"], size)
            case "Gamma":
                return rng.gamma(p["alpha"], 1 / p["beta"], size)
        raise InputError("An LKJ prior has no draws of its own: they depend on the size of the matrix.")

    def widened(self, factor: float) -> "Prior":
        """The same family with about `factor` times the spread, but never more diffuse than flat."""
        p = self._named
        if "sigma" in p:
            p["sigma"] *= factor
        elif "lam" in p:
            p["lam"] /= factor
        elif self.family != "Uniform":
            shapes = [p["alpha"]] if self.family == "Gamma" else list(p.values())
            divisor = min(factor**2, max(min(shapes), 1))
            p = {name: value / divisor for name, value in p.items()}
        return Prior(self.family, *p.values())

    def record(self) -> str:
        """The text with every digit, for storing."""
        return f"{self.family}({', '.join(repr(value).removesuffix('.0') for value in self.parameters)})"

    def __repr__(self) -> str:
        return f"{self.family}({', '.join(f'{value:.4g}' for value in self.parameters)})"

    @property
    def _named(self) -> dict[str, float]:
        return dict(zip(_PARAMETERS[self.family], self.parameters, strict=True))


@dataclass(frozen=True)
class PriorSlot:
    """One prior of a model: its default, its meaning in field terms, and what may replace it.

    Attributes
    ----------
    families
        The only families allowed, where the model relies on one, as it does for a state it integrates out.
    varied
        Whether the sensitivity check tries other widths. Vague priors that only set a scale need not be.
    reweighted
        Whether that check may reweight the draws of the variable of this name. If the prior also reaches draws that
        were made apart from those, it must refit.
    """

    default: Prior
    meaning: str
    families: tuple[str, ...] = ()
    varied: bool = True
    reweighted: bool = True

    def filled(self, name: str, given: object | None) -> Prior:
        if given is None:
            return self.default
        prior = Prior.of(given)
        families = self.families or (("LKJ",) if self.default.family == "LKJ" else ())
        if families and prior.family not in families:
            raise InputError(f"The prior on {name} must be {listing(families).replace(' and ', ' or ')}, not {prior}.")
        lowest, highest = self.default.support
        if prior.support[0] < lowest or prior.support[1] > highest or (prior.family == "LKJ" and not families):
            raise InputError(
                f"{prior} allows values that {name} cannot take: it lies between {lowest:g} and {highest:g}. "
                f"The default is {self.default}."
            )
        return prior
