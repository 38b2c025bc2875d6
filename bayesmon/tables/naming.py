"""The settings that say what was measured. They change words and colours, and never a number."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import BeforeValidator


def _by_series(given: object) -> object:
    """Read "high", or entries such as "nitrate=low". The key "" stands for every series."""
    if not isinstance(given, str | list | tuple):
        return given
    entries = (str(entry).rpartition("=") for entry in ([given] if isinstance(given, str) else given))
    return {name.strip(): way.strip() for name, _, way in entries}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Naming:
    """What was measured.

    Parameters
    ----------
    subject
        What was measured, for sentences and axes, such as mercury (default: what the table says, if anything).
    units
        The units of the estimates, such as ng/g (default: what the table says). Nothing is converted.
    good
        Which way is good, for the scorecard: high or low, or for one series as in nitrate=low.
    """

    subject: str | None = None
    units: str | None = None
    good: Annotated[dict[str, Literal["high", "low"]], BeforeValidator(_by_series)] = field(default_factory=dict)

    def _named_by(self, source: object) -> dict[str, str]:
        """The subject and units that a data frame carries in its `attrs`, where the user has given none."""
        attrs = getattr(source, "attrs", {})
        return {name: str(attrs[name]) for name in ("subject", "units") if name in attrs and not getattr(self, name)}
