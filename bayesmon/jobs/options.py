"""The settings that every run shares."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from bayesmon import limits
from bayesmon.core.sampling import Sampling


@dataclass(frozen=True, kw_only=True)
class RunOptions(Sampling):
    """What a run does.

    Parameters
    ----------
    method
        Which results to compute.
    forecast
        Years of forecast to add to the estimates and the picture.
    refits
        Whether the checks may refit the model, for retrospective peels and other priors (default: if that is quick).
    figures
        Also write each picture of the report as an SVG and a PNG file.
    """

    method: Literal["both", "bayes", "classical"] = "both"
    forecast: Annotated[int, Field(ge=0, le=limits.FORECAST_YEARS)] = 0
    refits: bool | None = None
    figures: bool = False

    @property
    def sampling(self) -> Sampling:
        return Sampling(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Sampling)})
