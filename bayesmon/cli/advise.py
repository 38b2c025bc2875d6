"""bayesmon advise DIR RULE"""

import json
from pathlib import Path

from bayesmon import settings
from bayesmon.advice.rules import RULES, advise, checked_rule, rule_class
from bayesmon.cli import DONE, UNRELIABLE
from bayesmon.cli.flags import Parser
from bayesmon.report.terminal import say

_ABOUT = """Apply a management rule to a saved fit: the official figure, and how sure it is. In an output folder, the
result is added to report.html and results.json. For a rule's settings, name it before --help."""


def main(arguments: list[str]) -> int:
    parser = Parser("advise", _ABOUT)
    parser.usage = "%(prog)s DIR RULE [settings]"
    parser.add_argument("fit", metavar="DIR", type=Path, help="An output folder, or a saved fit.")
    parser.add_argument("rule", metavar="RULE", help=f"{', '.join(RULES)}.")
    parser.add_argument("--json", action="store_true", help="Print the record instead of the sentences.")
    parser.add_argument("--no-report", action="store_true", help="Leave the folder as it is.")
    # The rule decides which flags there are.
    words = [argument for argument in arguments if not argument.startswith("-")]
    if named := [word for word in words if word in RULES][-1:] or words[1:2]:
        kind = rule_class(named[0])
        parser.add_settings(kind, f"the {kind.name} rule", skip=["threshold"])
        if "threshold" in settings.hints(kind):
            text = settings.descriptions(kind)["threshold"].text
            parser.add_argument("--threshold", action="append", metavar="X", help=text)
    given = parser.read(arguments)
    path = given.pop("fit")
    as_json = given.pop("json", False)
    untouched = given.pop("no_report", False)
    rule = checked_rule(given)

    from bayesmon.core.loading import load
    from bayesmon.core.storage import json_ready
    from bayesmon.jobs.advising import add_advice

    fit = load(path)
    advice = advise(fit, rule)
    if as_json:
        print(json.dumps(json_ready(advice.to_dict()), indent=2))
    else:
        say(repr(advice))
    if not untouched and (path / "results.json").is_file():
        add_advice(fit, advice, path)
        if not as_json:
            say(f"\nReport: {path / 'report.html'}")
    return DONE if fit.reliable else UNRELIABLE
