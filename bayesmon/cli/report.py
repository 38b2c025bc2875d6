"""bayesmon report DIR"""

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
    from bayesmon.files import write_all
    from bayesmon.jobs.advising import as_in_folder
    from bayesmon.report.page import figure_files, render
    from bayesmon.report.results import Results

    path = given["fit"]
    out = path if path.is_dir() else path.parent
    results = Results.of(load(path), refit=given.get("refits", False))
    if path.is_dir() or path.name == "fit.nc":  # a fit of another name is not the one that the folder's advice is from
        results = as_in_folder(results, out)
    figures = figure_files(results) if given.get("figures") else {}
    write_all(out, {"report.html": render(results), **figures})
    return finish(results, out)
