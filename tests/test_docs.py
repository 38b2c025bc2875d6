"""The manual's examples run, and its generated tables are up to date."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from bayesmon.cli import main
from bayesmon.datasets.catalogue import CATALOGUE
from studies.calibration.tables import rewritten
from studies.pages import PAGE, with_tables
from studies.real.__main__ import tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "models" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        else:
            for line in re.findall(r"^bayesmon (.*)", text.replace("\\\n", " "), re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_validation_tables_show_the_kept_figures_and_none_failed():
    page = PAGE.read_text()
    assert rewritten(page) == page and "FAILED" not in page
    assert with_tables(page, tables()) == page and all(table in page for table in tables().values())


def test_the_validation_page_says_where_every_data_set_is_published():
    repositories = {file.repository for entry in CATALOGUE.values() for file in entry.files}
    assert [name for name in repositories if name not in PAGE.read_text()] == []
