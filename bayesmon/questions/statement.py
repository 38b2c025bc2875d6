"""A probability statement: a record first, and a sentence second."""

import dataclasses
import html
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesmon.questions.wording import RATES, likelihood

UNRELIABLE = "Not reliable: the fit failed its diagnostics."
FRAGILE = "Fragile:"
_BATCHES = 20

# These kinds keep the probability of a fall, and are told in whichever direction is the likelier.
_DIRECTIONAL = ("change", "trend", "slope", "impact", "declining")
_EVENTS = {
    "iucn": "vulnerable or worse",
    "peak": "peak inside the series",
    "low_point": "low point inside the series",
    "correlation": "positive correlation",
    "common_signal": "common signal",
    "variability": "more variable",
    "frequency": "more frequent anomalies",
    "regimes": "any step",
    "tail": "as far out by chance",
    "flags": "as many flags by chance",
    "cusum": "as large a sum by chance",
}


@dataclass(frozen=True)
class Chance:
    """The probability of an event, with its Monte Carlo standard error. Formats as "likely (89%)"."""

    probability: float
    mcse: float

    @classmethod
    def of(cls, event: np.ndarray) -> "Chance":
        """From whether the event happened in each draw, chain after chain.

        With k of n draws, the probability is (k + 1/2) / (n + 1), as under Jeffreys' prior: finitely many draws cannot
        show certainty. The error is by batch means over 20 batches, which sees autocorrelation and disagreement between
        chains. It is never less than the binomial one.
        """
        event = np.ravel(event)
        probability = (event.sum() + 0.5) / (event.size + 1)
        mcse = np.sqrt(probability * (1 - probability) / event.size)
        if event.size >= 4 * _BATCHES:
            sizes = event.size // _BATCHES + (np.arange(_BATCHES) < event.size % _BATCHES)
            means = np.add.reduceat(event, sizes.cumsum() - sizes, dtype=float) / sizes
            mcse = max(mcse, np.std(means, ddof=1) / np.sqrt(len(means)))
        return cls(float(probability), float(mcse))

    @classmethod
    def of_direction(cls, sizes: np.ndarray) -> tuple[bool, "Chance"]:
        """Whether these draws are likelier to be negative than positive, and the probability of that likelier sign."""
        negative = cls.of(sizes < 0)
        return (True, negative) if negative.probability >= 0.5 else (False, cls.of(sizes > 0))

    @property
    def to_be(self) -> str:
        """The words that follow "is" and come before an adjective."""
        return str(self) if 0.66 <= self.probability < 0.99 else f"{self} to be"

    def __str__(self) -> str:
        return likelihood(self.probability, self.mcse)


@dataclass(frozen=True, repr=False)
class Statement:
    """The answer to one question.

    Attributes
    ----------
    kind
        The question: "below", "decline", "trend" and so on.
    probability, mcse
        The probability that was asked for, and its Monte Carlo standard error. For a change or a trend it is that of
        a fall, whichever way the sentence puts it.
    text
        The answer as a sentence. It carries a warning if the fit is not reliable.
    quantity, group
        What the question was about. The group is "" for the whole.
    arguments
        The question's arguments, with defaults filled in.
    reliable
        Whether the fit passed its diagnostics.
    estimate, lower, upper
        The median and credible interval of the size in question: the reference level, the relative change, or the
        change a year.
    classes
        The probability of each class, for trends and Red List categories.
    details
        Further facts that belong to the kind of question.
    event, stated_probability
        What the sentence gives a probability for, such as "increase", "stable" or "below", and that probability.
    cautions
        Doubts about the model or the data that bear on this answer. Printing the statement shows them.
    fragile
        Whether the answer hangs on one wild value, year or site, or the data of some years contradict the fit. The
        text then says so, with the other answer, whose figures are in ``details["other_answers"]``.

    Examples
    --------
    >>> said = bm.Survey("models/survey_simulated.csv").fit().trajectory().decline(by="30%")
    >>> round(said.probability, 2), said.reliable, said.cautions
    (0.85, True, ())
    """

    kind: str
    probability: float
    mcse: float
    text: str
    quantity: str
    group: str = ""
    arguments: dict[str, Any] = field(default_factory=dict)
    reliable: bool = True
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None
    classes: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    event: str = ""
    stated_probability: float = math.nan
    cautions: tuple[str, ...] = ()
    fragile: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "cautions", tuple(self.cautions))
        if not self.event:
            event = _EVENTS.get(self.kind, self.kind)
            stated = self.probability
            if self.kind in _DIRECTIONAL:
                event, stated = ("decline", stated) if stated >= 0.5 else ("increase", 1 - stated)
            object.__setattr__(self, "event", event)
            object.__setattr__(self, "stated_probability", stated)
        if not self.reliable and UNRELIABLE not in self.text:
            object.__setattr__(self, "text", f"{self.text} {UNRELIABLE}")

    @property
    def worded_classes(self) -> dict[str, float]:
        """The `classes` as they are shown. A trend's are ranges of the true rate, and no scheme's classes."""
        return {RATES.get(name, name): probability for name, probability in self.classes.items()}

    def to_dict(self) -> dict[str, Any]:
        """The record as it stands in results.json."""
        return dataclasses.asdict(self) | {"cautions": list(self.cautions)}

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"Caution: {caution}" for caution in self.cautions)])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        cautions = "".join(f"<p><em>Caution:</em> {html.escape(caution)}</p>" for caution in self.cautions)
        return f"<p><strong>{html.escape(self.text)}</strong></p>{cautions}"


def why_fragile(statements: Iterable[Statement]) -> str:
    """The first sentence in which any of these statements gives another answer, or ""."""
    return next((other["sentence"] for said in statements for other in said.details.get("other_answers", ())), "")
