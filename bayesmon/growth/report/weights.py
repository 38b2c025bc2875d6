"""The weight of a cohort at any age: its curve, that age's departure, and the effect of the year."""

import math
from dataclasses import dataclass

import numpy as np

from bayesmon.growth.curve import YEAR_EFFECTS, age_shapes, departure_weights
from bayesmon.growth.data import age_inputs
from bayesmon.walking.effects import Effect
from bayesmon.walking.states import Draws


@dataclass(frozen=True, eq=False)
class AtAge:
    """One group's draws, read at one age. Arrays are (cohort, draw).

    `youngest` is the group's youngest age, and `stream` a number of its own, which seeds the years without data.
    """

    draws: Draws
    youngest: float
    age: float
    stream: int = 0

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        """As for one measurement at this age."""
        sample = self.draws.space.sample
        own = age_inputs(np.array([self.age - self.youngest]), sample.inputs["age"])
        return {name: values[:1, None] for name, values in (sample.inputs | own).items()}

    def log_curve(self) -> np.ndarray:
        """The log weight in an average year."""
        states = self.draws.states
        log_age = self.draws.space.structure.design(self.inputs, self.draws.parameters)[1]
        return states[:, 0] + states[:, 1] * log_age + self._departure()

    def log_weight(self) -> np.ndarray:
        """The log weight in the year in which each cohort has this age."""
        total = self.log_curve()
        years = self.draws.times + math.floor(self.age)
        shapes = age_shapes(self.inputs["share"])
        for effect in self.draws.space.effects:
            if effect.name in YEAR_EFFECTS:
                total += shapes[effect.name] * self._in_years(effect, years)
        return total

    def growth_rate(self) -> np.ndarray:
        """The slope of the curve, w (b / (age - delta) + the slope of the departures)."""
        parameters = self.draws.parameters
        inputs = self.inputs
        since_delta = inputs["age"] + (parameters["delta_gap"] if "delta_gap" in parameters else inputs["gap"])
        return np.exp(self.log_curve()) * (self.draws.states[:, 1] / since_delta + self._departure(derivative=1))

    def _departure(self, derivative: int = 0) -> np.ndarray | float:
        space = self.draws.space
        above_youngest = self.age - self.youngest
        return sum(
            departure_weights(effect, space.sample, above_youngest, derivative) @ self.draws.effects[effect.name]
            for effect in space.effects
            if effect.dim == "age"
        )

    def _in_years(self, effect: Effect, years: np.ndarray) -> np.ndarray:
        """A year without data gets a fresh number, seeded by the year so that every age and forecast sees the same."""
        sd = self.draws.parameters[effect.sd]
        values = dict(zip(effect.labels.tolist(), self.draws.effects[effect.name], strict=True))
        first = int(effect.labels[0])
        last = int(effect.labels[-1])
        part = list(YEAR_EFFECTS).index(effect.name)

        def fresh(year: int) -> np.ndarray:
            seed = [self.stream, year % 2**32, *[part + 1] * bool(effect.trendless)]
            return sd * np.random.default_rng(seed).standard_normal(sd.shape)

        if effect.trendless:
            for year in range(last + 1, years.max() + 1):
                values[year] = values[year - 1] + fresh(year)
            for year in range(first - 1, years.min() - 1, -1):
                values[year] = values[year + 1] + fresh(year)
        return np.stack([values[year] if year in values else fresh(year) for year in years.tolist()])
