"""bayesmon power ANALYSIS_OR_FIT"""

from pathlib import Path

from bayesmon.cli import DONE, UNRELIABLE
from bayesmon.cli.flags import Parser
from bayesmon.report.terminal import say
from bayesmon.schemes.power.power import SIMULATORS, Power


def main(arguments: list[str]) -> int:
    parser = Parser("power", "Find the chance that a design would detect a change, and its rate of false alarms.")
    parser.usage = "%(prog)s ANALYSIS_OR_FIT [--out DIR] [options]"
    parser.add_argument(
        "source", metavar="ANALYSIS_OR_FIT", help=f"{', '.join(SIMULATORS)}, with stated variances; or a saved fit."
    )
    parser.add_out("Folder for the results (default: out/power).", required=False)
    parser.add_settings(Power, "the design", skip=["source"])
    given = parser.read(arguments)
    out = given.pop("out", Path("out", "power"))
    return run_power(Power(**given), out)


def run_power(power: Power, out: Path) -> int:
    result = power.run()
    say(f"{result.text}\n")
    for line in result.table.dropna(axis=1).to_string(index=False, float_format="{:.3f}".format).splitlines():
        print(line)
    say()
    for notice in result.notices:
        say(f"Notice: {notice}")
    say(f"\nReport: {result.save(out)}")
    return DONE if result.reliable else UNRELIABLE
