"""Applying a rule to the other readings of a fit's table, and saying so where one gives materially other advice."""

import numpy as np

from bayesmon.advice.result import ChangeStep
from bayesmon.advice.rule import Outcome, Rule, Subject
from bayesmon.core.classical import critical_z
from bayesmon.errors import InputError
from bayesmon.report.safeguard.holding import MATERIAL_SHIFT

MATERIAL_RATIO = 1.1
"""The change in a figure that matters."""


def other_answers(subject: Subject, rule: Rule, outcome: Outcome) -> tuple[list[str], list[str]]:
    """A sentence for each alternative that changes the advice, and what the user can do about them."""
    sentences = []
    remedies = []
    for alternative in subject.fit.review.alternatives:
        key = alternative.bearing_on(subject.group)
        if key is None:
            continue
        try:
            trajectory = alternative.fit.trajectory(subject.trajectory.quantity)
            other = rule.apply(Subject(alternative.fit, trajectory, subject.group))
        except InputError:
            continue
        if _differs(outcome, other, trajectory.interval):
            sentences.append(f"{alternative.reasons[key]}, {_in_brief(other)}.")
            remedies += [alternative.remedies[key]] if key in alternative.remedies else []
    return sentences, remedies


def _differs(first: Outcome, second: Outcome, interval: float) -> bool:
    """Whether a verdict or a probability moves, or the official figure, or the posterior's by more than its SD."""
    if any(first.details.get(name) != second.details.get(name) for name in ("category", "met")):
        return True
    shared = first.chances.keys() & second.chances.keys()
    if any(abs(first.chances[name].probability - second.chances[name].probability) > MATERIAL_SHIFT for name in shared):
        return True
    figures = np.array([[s.classical, s.estimate, s.lower, s.upper] for s in (first.main, second.main)])
    # A change is compared as the ratio that it stands for.
    classical, estimate, lower, upper = 1 + figures.T if isinstance(first.main, ChangeStep) else figures.T
    sd = (upper - lower).min() / 2 / critical_z(interval)
    official_moves = first.official and classical.max() > MATERIAL_RATIO * classical.min()
    return bool(official_moves or (estimate.max() > MATERIAL_RATIO * estimate.min() and np.ptp(estimate) > sd))


def _in_brief(outcome: Outcome) -> str:
    main = outcome.main
    if "category" in outcome.details:
        return f"the likeliest category would be {outcome.details['category']}, with a change of {main.posterior}"
    if outcome.official:
        return f"the rule's {outcome.figure} would be {main.official}, and the posterior's {main.posterior}"
    return f"the posterior's {outcome.figure} would be {main.posterior}"
