"""bayesmon report DIR"""

from dataclasses import replace
from pathlib import Path

from bayesmon.cli.flags import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("report", "Write report.html again from a saved fit.")
    parser.add_argument("fit", metavar="DIR", type=Path, help="An output folder, or a saved fit.")
    parser.add_argument("--refits", action="store_true", help="Make the checks that refit, if they were not saved.")
    parser.add_argument("--figures", action="store_true", help="Also write each picture as an SVG and a PNG file.")
    given = parser.read(arguments)

    from bayesmon.cli.analyse import finish
    from bayesmon.core.loading import load
    from bayesmon.files import write_whole
    from bayesmon.jobs.advising import with_recorded_advice
    from bayesmon.report.page import figure_files, render
    from bayesmon.report.results import Results

    results = Results.of(load(given["fit"]), refit=given.get("refits", False))
    results = with_recorded_advice(results, given["fit"])
    out = given["fit"] if given["fit"].is_dir() else given["fit"].parent
    results = replace(results, in_batch=(out.absolute().parent / "batch.json").is_file())
    write_whole(out / "report.html", render(results))
    for name, content in figure_files(results).items() if given.get("figures") else ():
        write_whole(out / name, content)
    return finish(results, out)
