"""The report in Chromium: on a phone, on paper, and with labels that look like markup."""

import base64
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.schemes.batch.overview import write_overview
from bayesmon.survey.simulate import simulate_index

SAVED = Path(__file__).parents[1] / "saved"
LABELS = ["<img src=x onerror=alert(1)>", r"$\frac{a$ & [red]", "=1+1", "../up\x1b[31m"]
TITLE = "</title><script>alert(1)</script> {{ 7 * 7 }}"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


def opened(browser, path, width, height=740):
    """The page, having checked that it fetched nothing, ran nothing and drew every picture."""
    page, events = browser.new_page(viewport={"width": width, "height": height}), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", events.append)
    page.on("dialog", events.append)
    page.goto(path.as_uri())
    assert events == [path.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    out = tmp_path_factory.mktemp("example")
    assert main(["example", "survey", "--out", str(out)]) == 0
    return out / "report.html"


def test_a_phones_first_screen_has_the_answer_and_its_picture(browser, report):
    page = opened(browser, report, 360)
    answer, picture = page.locator(".lead"), page.locator("#answer img").bounding_box()
    assert "below the lower quartile" in answer.inner_text()
    assert answer.bounding_box()["y"] < picture["y"] < picture["y"] + picture["height"] < 740


@pytest.mark.parametrize("folder", sorted(SAVED.glob("format-*/*")), ids=lambda folder: folder.name)
def test_every_analysis_opens_with_its_answer_on_a_phone(folder, browser, tmp_path):
    fit = bm.load(folder)
    page = opened(browser, fit.report(tmp_path / "report.html"), 360)
    assert page.locator(".lead p").inner_text() == fit.statements[0].text and page.locator("#answer img").count() == 1


@pytest.mark.parametrize("page", ["index.html", "power.html"])
def test_pages_of_whole_schemes_on_a_phone(page, browser, tmp_path):
    if page == "power.html":
        bm.Power("anomaly", cv=0.2).run().save(tmp_path)
    else:
        rows = [{"series": LABELS[0], "status": "failed", "problem": TITLE}]
        rows += [{"series": TITLE, "status": "unreliable", "problem": "", "folder": "a", "statement": LABELS[0]}]
        write_overview(rows, tmp_path, analysis="survey", title=TITLE, notices=LABELS, inputs=[])
    shown = opened(browser, tmp_path / page, 360)
    assert shown.locator(".lead").is_visible() and not shown.locator("script, img[onerror]").count()


def test_on_paper_nothing_is_cut_off(browser, report):
    page = opened(browser, report, 672)  # A4 less its margins
    page.emulate_media(media="print")
    assert page.evaluate(
        "[...document.querySelectorAll('table, img')].every(e => e.getBoundingClientRect().right < 673)"
    )
    assert 2 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 8


def test_labels_stay_text(browser, tmp_path, capsys):
    rng = np.random.default_rng(1)
    frame = pd.concat(simulate_index(rng, years=6).assign(stratum=label) for label in LABELS)
    frame.drop(columns="truth").to_csv(tmp_path / "odd.csv", index=False)
    arguments = ["survey", tmp_path / "odd.csv", "--title", TITLE + LABELS[3], "--no-refits", "--out", tmp_path / "out"]
    assert main(list(map(str, arguments))) == 0
    assert "\x1b" not in capsys.readouterr().out

    page = opened(browser, tmp_path / "out" / "report.html", 360)
    assert page.locator("h1").inner_text().startswith(TITLE) and not page.locator("script, img[onerror]").count()
    sources = page.evaluate("[...document.images].map(image => image.src.split(',')[1])")
    lettering = {text for svg in sources for text in ElementTree.fromstring(base64.b64decode(svg)).itertext()}
    assert set(LABELS[:3]) <= lettering
    assert "'=1+1" in set(pd.read_csv(tmp_path / "out" / "estimates.csv")["group"])
