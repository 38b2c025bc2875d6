"""bayesmon ask DIR QUESTION"""

import json
import sys
from typing import TYPE_CHECKING, Any

from bayesmon.cli import DONE, UNRELIABLE
from bayesmon.cli.flags import Parser
from bayesmon.report.terminal import say, show_statement

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit

_ABOUT = """Put a question to a saved fit, without refitting. below and above take one of --level, --quantile and
--year; curve gives the probability of being below each of many levels; change, decline, increase and trend take --from
and --to; contrast compares that with --versus another group, or with --versus-from and --versus-to; peak and low_point
find the highest and lowest years; iucn takes --generation. Years after the data are forecast."""

_FLAGS = {
    "--level": ("X", "A fixed limit, on the natural scale."),
    "--quantile": ("Q", "A quantile of the series itself, such as 0.25."),
    "--reference": ("YEARS", "The years of that quantile (default: those saved with the fit, or all)."),
    "--year": ("YEARS", "A year, or the mean of a period, as the limit."),
    "--at": ("YEARS", "The year to judge, or several jointly, as 1990:1992 (default: the last)."),
    "--by": ("SHARE", "The size of a decline or increase, such as 30%%."),
    "--from": ("YEARS", "The first year or period (default: the first year)."),
    "--to": ("YEARS", "The last year or period (default: the last year)."),
    "--versus": ("NAME", "Contrast: the group to compare with."),
    "--versus-from": ("YEARS", "Contrast: the first year to compare with (default: that of --from)."),
    "--versus-to": ("YEARS", "Contrast: the last year to compare with (default: that of --to)."),
    "--measure": ("trend|change", "Contrast: what to compare (default: trend)."),
    "--generation": ("X", "Generation length in years."),
    "--quantity": ("NAME", "What to ask about (default: the headline quantity)."),
    "--group": ("NAME", "A group instead of the whole."),
    "--base": ("YEARS", "First divide by the value in this year or period."),
    "--age": ("X", "Growth: the age."),
    "--along": ("cohort|year", "Growth: the time axis."),
    "--x": ("X", "Regression: the covariate's value."),
}


def main(arguments: list[str]) -> int:
    parser = Parser("ask", _ABOUT)
    parser.usage = "%(prog)s DIR QUESTION [options]"
    parser.add_argument("fit", metavar="DIR", help="An output folder, or a saved fit.")
    parser.add_argument(
        "kind",
        metavar="QUESTION",
        help="below, above, curve, change, decline, increase, trend, contrast, peak, low_point or iucn.",
    )
    for flag, (metavar, text) in _FLAGS.items():
        parser.add_argument(flag, metavar=metavar, help=text)
    parser.add_argument("--json", action="store_true", help="Print the record instead of the sentence.")
    given = parser.read(arguments)

    from bayesmon.core.loading import load
    from bayesmon.core.storage import json_ready

    fit = load(given.pop("fit"))
    as_json = given.pop("json", False)
    if given["kind"] == "curve":
        _show_curve(fit, given, as_json)
    elif as_json:
        print(json.dumps(json_ready(fit.ask(given).to_dict()), indent=2))
    else:
        statement = fit.ask(given)
        show_statement(statement)
        for caution in statement.cautions:
            say(f"Caution: {caution}")
        for notice in fit.analysis.presenter.forecast_notices(fit, 1) if statement.details.get("forecast") else ():
            say(f"Notice: {notice}")
    return DONE if fit.reliable else UNRELIABLE


def _show_curve(fit: "Fit", given: dict[str, Any], as_json: bool) -> None:
    from bayesmon.questions.question import Question

    question = Question.of(given, kinds=("curve",))
    trajectory = fit.trajectory(**question.view)
    curve = trajectory.curve(**question.arguments)
    print(curve.to_json(orient="records", indent=2) if as_json else curve.to_csv(index=False, float_format="%.4g"))
    same = {name: value for name, value in question.arguments.items() if name != "over"}
    # The table may be piped into another program, so its cautions go beside it.
    for caution in trajectory.below(level=curve["level"].max(), **same).cautions:
        say(f"Caution: {caution}", file=sys.stderr)
