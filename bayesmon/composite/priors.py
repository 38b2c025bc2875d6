"""The form of the model, and its priors. They are in units of each parameter's sample mean and SD."""

from dataclasses import dataclass

from bayesmon.core.priors import Prior, PriorSlot

MOST_UNSTRUCTURED = 10


@dataclass(frozen=True)
class FactorStructure:
    """`factors` counts those with free loadings, beside the one that all parameters share alike; 0 if unstructured."""

    factors: int = 1
    serial: bool = False


def prior_slots(structure: FactorStructure) -> dict[str, PriorSlot]:
    slots = {
        "scaled_mean": PriorSlot(
            Prior("Normal", 0, 2),
            "A parameter's true mean less its sample mean, in sample SDs.",
            families=("Normal",),
            varied=False,
        )
    }
    if not structure.factors:
        return slots | {
            "scaled_sd": PriorSlot(Prior("LogNormal", 0, 0.5), "A parameter's real SD over its sample SD."),
            "correlation": PriorSlot(Prior("LKJ", 1), "The correlation matrix. By default all are equally probable."),
        }
    slots["common_loading"] = PriorSlot(
        Prior("HalfNormal", 0.5),
        "How far all parameters move together and alike, in sample SDs. It may be nothing.",
        families=("HalfNormal",),
    )
    slots["scaled_loading"] = PriorSlot(
        Prior("Normal", 0, 0.7),
        "How far a parameter moves with the free factors, in sample SDs. Either direction is as probable.",
        families=("Normal",),
    )
    slots["noise_sd"] = PriorSlot(
        Prior("LogNormal", 0, 0.6),
        "The SD of a parameter's own real variation, over its sample SD. By default 0.3 to 3.2.",
    )
    if structure.serial:
        slots["rho"] = PriorSlot(Prior("Beta", 1, 2), "The correlation of the shared signal between successive years.")
    return slots
