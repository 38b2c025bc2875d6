"""The priors that `regression` and `growth` share."""

from bayesmon.core.priors import Prior, PriorSlot
from bayesmon.walking.structure import DynamicRegression


def start_slot(mean: float, sd: float, meaning: str) -> PriorSlot:
    return PriorSlot(Prior("Normal", mean, sd), meaning, families=("Normal",), varied=False)


def correlation_slot(structure: DynamicRegression) -> dict[str, PriorSlot]:
    slot = PriorSlot(Prior("LKJ", 2), "Correlation between the coefficients' steps")
    return {"correlation": slot} if structure.pairs else {}
