"""How much the data will vary: as stated, or as a fit found it, with the fit's uncertainty."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesmon.core.draws import flat
from bayesmon.core.fit import Fit
from bayesmon.core.priors import Prior
from bayesmon.errors import InputError, flag, listing


@dataclass(eq=False)
class Variation:
    """Hands out each parameter's draws, and remembers where they came from."""

    stated: dict[str, float]
    fit: Fit | None
    group: str | None
    priors: dict[str, Any]
    origins: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def of(self, name: str, fitted: np.ndarray | float | None, default: float | None = None) -> np.ndarray:
        """Draws of a parameter; a single value is one draw. What the user stated comes first."""
        if name in self.stated:
            values = np.array([self.stated[name]])
            origin = "as stated"
        elif fitted is not None:
            values = np.atleast_1d(fitted)
            origin = "from the fit"
        elif default is None:
            raise InputError(f"Give {flag(name)}, or a saved fit in place of the analysis's name.")
        else:
            values = np.array([default])
            origin = "assumed"
        self.origins[name] = f"{np.median(values):.3g} ({origin})"
        return values

    def posterior(self, name: str, absent: float | None = None) -> np.ndarray | float | None:
        """The fit's draws for the chosen group; `absent` if its model has no such variable; None without a fit."""
        if self.fit is None:
            return None
        if name not in self.fit.draws:
            return absent
        variable = self.fit.draws[name]
        for dim in (dim for dim in variable.dims if dim not in ("chain", "draw")):
            variable = variable.isel({dim: self.position(variable[dim].to_numpy().tolist())})
        return flat(variable)

    def position(self, labels: list[str]) -> int:
        """Which of a fit's series is meant."""
        if self.group is None and len(labels) == 1:
            return 0
        if self.group not in labels:
            choices = f"Choose one of {listing(labels, 30)} with" if len(labels) > 1 else "This fit has one: leave out"
            raise InputError(f"Power is for one series. {choices} --group.")
        return labels.index(self.group)

    def option(self, name: str, default: Any) -> Any:
        """A setting of the fit's analysis, or the `default` without a fit."""
        return default if self.fit is None else getattr(self.fit.analysis, name)

    def chosen_priors(self) -> dict[str, Any]:
        """Those that the user gave here, or gave the fit. Defaults are left to follow the new design."""
        if self.fit is None:
            return self.priors
        slots = self.fit.analysis.fitter.prior_slots()
        used = self.fit.analysis.fitter.priors
        return {name: prior for name, prior in used.items() if prior != slots[name].default} | self.priors


def joint_draws(rng: np.random.Generator, size: int, *parameters: np.ndarray) -> list[np.ndarray]:
    """The same random draws of each parameter, which keeps their correlation."""
    chosen = rng.integers(max(map(len, parameters)), size=size)
    return [values[chosen % len(values)] for values in parameters]


def normal_moments(prior: Prior | None, name: str) -> tuple[float, float]:
    """The mean and SD of a prior that is integrated out; zeros if the model has no such term."""
    if prior and prior.family != "Normal":
        raise InputError(f"Power needs a Normal prior on {name}, not {prior}. Give one with --prior.")
    return (prior.parameters[0], prior.parameters[1]) if prior else (0, 0)
