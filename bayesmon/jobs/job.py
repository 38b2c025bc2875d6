"""A job: an analysis's settings, how to run it, and the questions to answer. Flags and spec files both make one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayesmon import files, settings
from bayesmon.advice.rule import Rule
from bayesmon.core.analysis import Analysis
from bayesmon.core.fit import Fit
from bayesmon.errors import InputError
from bayesmon.jobs.advising import with_advice
from bayesmon.jobs.folder import OUTPUTS, write_results
from bayesmon.jobs.options import RunOptions
from bayesmon.jobs.spec import located
from bayesmon.questions.question import Question
from bayesmon.registry import analysis_class
from bayesmon.report.results import Results


@dataclass(frozen=True, eq=False)
class Job:
    """A checked analysis, how to run it, and the questions and management rules to put to its fit."""

    analysis: Analysis[Any]
    options: RunOptions
    questions: tuple[Question, ...] = ()
    rules: tuple[Rule, ...] = ()

    @classmethod
    def of(cls, name: str, given: Mapping[str, Any], folder: Path | None = None) -> "Job":
        """Check all settings and the data, whose paths start from `folder`. Nothing is fitted yet."""
        kind = analysis_class(name)
        own, options, questions, rules = checked_settings(name, located(given, kind, folder) if folder else given)
        if "data" not in given:
            raise InputError('The data are not named. Add a line such as data = "survey.csv".')
        return cls(kind(**own), options, questions, rules)

    def results(self) -> Results:
        """Fit, answer and advise, as the options say. Nothing is written."""
        options = self.options
        if options.method == "classical":
            unanswered = (
                "Questions, advice and forecasts need the Bayesian fit, so this classical-only run leaves them out."
            )
            remarks = (unanswered,) if self.questions or self.rules or options.forecast else ()
            return Results(
                self.analysis, None, self.analysis.classical(seed=options.seed), options.seed, remarks=remarks
            )
        if options.forecast:
            self.analysis.fitter.require_forecasts()
        fit = Fit.made(self.analysis, options.sampling).asking(
            questions=self.questions, forecast_years=options.forecast, beside_classical=options.method == "both"
        )
        results = Results.of(fit, classical=options.method == "both", refit=options.refits)
        return with_advice(results, self.rules)

    def run(self, out: Path, *, in_batch: bool = False) -> Results:
        """Write the results into a folder, which is checked before the fit starts."""
        files.ensure_writable(out)
        files.refuse_to_replace([out / name for name in OUTPUTS], self.analysis.intake.paths())
        return write_results(replace(self.results(), in_batch=in_batch), out, figures=self.options.figures)


def checked_settings(
    name: str, given: Mapping[str, Any]
) -> tuple[dict[str, Any], RunOptions, tuple[Question, ...], tuple[Rule, ...]]:
    """The analysis's settings, the run's, the questions and the rules, checked as far as can be without the data."""
    kind = analysis_class(name)
    own = settings.hints(kind)
    shared = settings.hints(RunOptions)
    settings.refuse_unknown(given, [*own, *shared, "questions", "advice"], f"a setting of the {name} analysis")
    questions = given.get("questions", [])
    if not isinstance(questions, list | tuple):
        raise InputError("Start each question with [[questions]], in double brackets.")
    options = RunOptions(**{key: value for key, value in given.items() if key in shared})
    chosen = {key: value for key, value in given.items() if key in own}
    settings.converted(kind, chosen)
    rules = _checked_rules(name, given)
    return chosen, options, tuple(map(Question.of, questions)), rules


def _checked_rules(analysis: str, given: Mapping[str, Any]) -> tuple[Rule, ...]:
    if not (asked := given.get("advice")):
        return ()
    from bayesmon.advice.rules import checked_rule, refuse_unsuitable

    rules = tuple(map(checked_rule, asked if isinstance(asked, list | tuple) else [asked]))
    for rule in rules:
        refuse_unsuitable(rule, analysis)
    return rules
