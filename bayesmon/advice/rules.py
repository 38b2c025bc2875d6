"""The rules by name, and one way to apply any of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayesmon import settings
from bayesmon.advice.fragility import other_answers
from bayesmon.advice.ices import Chr, Rb, Rfb
from bayesmon.advice.ismooth import Ismooth
from bayesmon.advice.pbr import Pbr
from bayesmon.advice.red_list import RedList
from bayesmon.advice.result import Advice
from bayesmon.advice.rule import Outcome, Rule, Subject
from bayesmon.advice.status import Status
from bayesmon.advice.tier5 import Tier5
from bayesmon.errors import InputError, flag, suggestion
from bayesmon.questions.statement import FRAGILE

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit
    from bayesmon.questions.caution import Caution

RULES: dict[str, type[Rule]] = {rule.name: rule for rule in (Rfb, Rb, Chr, Ismooth, Tier5, Pbr, RedList, Status)}


def rule_class(name: str) -> type[Rule]:
    if (kind := RULES.get(str(name).lower().replace("_", "-"))) is None:
        raise InputError(f"{name!r} is not a rule. {suggestion(str(name), RULES)}")
    return kind


def checked_rule(given: Mapping[str, Any]) -> Rule:
    """A rule from its name, under "rule", and its settings. All that needs no fit is checked."""
    if not isinstance(given, Mapping) or "rule" not in given:
        raise InputError('Start each piece of advice with [[advice]], and name its rule, as in rule = "rfb".')
    kind = rule_class(given["rule"])
    chosen = {name.replace("-", "_"): value for name, value in given.items() if name != "rule" and value is not None}
    settings.refuse_unknown(chosen, list(settings.hints(kind)), f"a setting of the {kind.name} rule")
    required = [field.name for field in dataclasses.fields(kind) if field.default is dataclasses.MISSING]
    if absent := [name for name in required if name not in chosen]:
        meanings = settings.descriptions(kind)
        needs = [f"The {kind.name} rule needs {name} ({flag(name)}). {meanings[name].text}" for name in absent]
        raise InputError(*needs)
    return kind(**settings.converted(kind, chosen))


def recorded_rule(record: Mapping[str, Any]) -> Rule:
    """The rule behind a piece of advice in results.json."""
    return checked_rule({**record["settings"], "rule": record["rule"]})


def refuse_unsuitable(rule: Rule, analysis: str) -> None:
    """Raise if the rule does not take fits of this analysis."""
    if analysis not in rule.analyses:
        raise InputError(
            f"The {rule.name} rule needs {rule.needs}, from the {' or '.join(rule.analyses)} analysis. This is a fit "
            f"of the {analysis} analysis."
        )


def advise(fit: Fit, rule: Rule) -> Advice:
    """Apply the rule, and add the fit's cautions and notices to its own."""
    refuse_unsuitable(rule, fit.analysis.name)
    trajectory = fit.trajectory(rule.chosen_quantity(fit))
    subject = Subject(fit, trajectory, trajectory.series(rule.group).group)
    outcome = rule.apply(subject)
    findings = outcome.findings
    sentences, remedies = other_answers(subject, rule, outcome)
    if sentences:
        first = findings[0]
        findings = [" ".join([FRAGILE, first[0].lower() + first[1:], *sentences]), *findings[1:]]
    cautions = [*remedies, *subject.cautions, *(caution.text for caution in _cautions(subject, rule, outcome))]
    # The limit of the default statements is all that --reference sets, and no rule uses it.
    of_the_fit = [notice for notice in fit.notices if notice not in cautions and "--reference" not in notice]
    return Advice(
        rule=rule.name,
        title=f"{rule.title} for {subject.group}" if subject.group else rule.title,
        source=rule.source,
        figure=outcome.figure,
        classical=float(outcome.main.classical),
        estimate=float(outcome.main.estimate),
        lower=float(outcome.main.lower),
        upper=float(outcome.main.upper),
        probabilities={name: chance.probability for name, chance in outcome.chances.items()},
        findings=tuple(findings),
        working=tuple(outcome.working),
        settings=dataclasses.asdict(rule),
        details=outcome.details,
        interval=trajectory.interval,
        reliable=fit.reliable,
        cautions=tuple(dict.fromkeys(cautions)),
        notices=tuple(dict.fromkeys([*subject.notices, *of_the_fit])),
        official=outcome.official,
        fragile=bool(sentences),
        _draw=outcome.draw,
        _of_the_fit=tuple(of_the_fit),
    )


def _cautions(subject: Subject, rule: Rule, outcome: Outcome) -> list[Caution]:
    """The fit's cautions about the subject or what it is made of, in the years that the advice rests on."""
    quantities = {subject.trajectory.quantity, subject.fit.analysis.fitter.headline}
    return [
        caution
        for caution in subject.fit.review.cautions()
        if not caution.quantities or quantities & set(caution.quantities)
        if not caution.groups or not subject.group or subject.group in caution.groups
        if not caution.kinds or set(rule.questions) & set(caution.kinds)
        if outcome.projected or caution.first is None or caution.first <= subject.series.last
    ]
