"""What a fit says about a sudden step, and whether the present direction can be told despite one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.core.draws import flat
from bayesmon.core.sections import Section
from bayesmon.errors import listing
from bayesmon.periods import Period
from bayesmon.questions.caution import Caution
from bayesmon.questions.wording import percent, signed_percent
from bayesmon.trend.engine.process import Process

LARGE = -np.log(0.7)
"""A fall of 30%, or the rise that would undo it."""
_RULED_OUT = 0.05
_LIKELY = 2 / 3
_VERY_LIKELY = 0.9
_FIRM = 0.8


def hinges_on_a_step(process: Process, posterior: xr.Dataset) -> bool:
    """Whether the stock seems likely to be moving one way now only because it may have jumped that way before.

    That is so if the direction is likely but not very likely, a large step that way is not ruled out, and the direction
    is not firm in the draws that have one. Noisy estimates can seldom tell such a step from a steady change.
    """
    if "step_pattern" not in posterior:
        return False
    draws = posterior[["slope", "step_pattern", "step_size"]].sel(group=process.stock.name)
    slope = flat(draws["slope"].sel(time=process.stock.last))
    way = np.sign(np.median(slope))
    jumped = (flat(draws["step_pattern"]) > 0) & (way * flat(draws["step_size"]) > LARGE)
    onward = way * slope > 0
    return bool(_LIKELY < onward.mean() < _VERY_LIKELY and jumped.mean() > _RULED_OUT and onward[jumped].mean() < _FIRM)


def section(processes: Sequence[Process], posterior: xr.Dataset) -> Section:
    table = pd.DataFrame([_described(process, posterior) for process in processes])
    text = "The model allows each series one sudden step, within three years."
    if len(table) == 1:
        (row,) = table.itertuples()
        text += f" The probability of a large one (a fall of 30% or a rise of 43%) is {percent(row.probability)}."
        if row.probability > _RULED_OUT:
            text += f" If there was one, it was of about {signed_percent(row.change)}, most probably in {row.when}."
    shown = table if len(table) > 1 else None
    undecided = [process.stock for process in processes if hinges_on_a_step(process, posterior)]
    if not undecided:
        return Section("A sudden step", text, table=shown, verdict="passed")
    cautions = tuple(
        Caution(_doubt([stock.name]), quantities=("slope",), groups=(stock.name,), first=stock.last)
        for stock in undecided
    )
    text = f"{text} {_doubt([stock.name for stock in undecided])} No statement of that is made."
    return Section("A sudden step", text, table=shown, verdict="caution", caution=cautions)


def _doubt(names: list[str]) -> str:
    return (
        f"The estimates{f' for {listing(names)}' if names[0] else ''} cannot tell a change that goes on from a sudden "
        "one that is over, so they do not show which way the stock is moving now."
    )


def _described(process: Process, posterior: xr.Dataset) -> dict[str, object]:
    """The probability of a large step and, in its likelier direction, its median size and its likeliest dates."""
    pattern, size = (flat(posterior[name].sel(group=process.stock.name)) for name in ("step_pattern", "step_size"))
    large = (pattern > 0) & (abs(size) > LARGE)
    row: dict[str, object] = {"stock": process.stock.name, "probability": large.mean(), "change": np.nan, "when": ""}
    if large.any():
        alike = large & (size * np.sign(size[large]).sum() >= 0)
        likeliest = np.bincount(pattern[alike].astype(int)).argmax()
        row["change"] = np.expm1(np.median(size[alike]))
        row["when"] = str(Period.of((process.steps.start[likeliest], process.steps.end[likeliest])))
    return row
