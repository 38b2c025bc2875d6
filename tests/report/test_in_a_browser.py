"""The report in Chromium: on a phone, on paper, and with labels that look like markup."""

import base64
import json
import os
import re
import shlex
import shutil
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from playwright.sync_api import sync_playwright

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.report.results import Results
from bayesmon.schemes.batch import status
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
    """The page, having checked that it fetched nothing, met no error and drew every picture."""
    page, events = browser.new_page(viewport={"width": width, "height": height}), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", events.append)
    page.on("pageerror", events.append)
    page.on("dialog", events.append)
    page.goto(path.as_uri())
    assert events == [path.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


def assert_agrees_with_ask(page, folder, capsys):
    """Run the command that the explorer shows. The two differ only by the thinning of the draws."""
    sentence = page.locator(".sentence")
    capsys.readouterr()
    main(["ask", str(folder), *shlex.split(page.locator(".command").inner_text())[3:], "--json"])
    asked = json.loads(capsys.readouterr().out)
    assert float(sentence.get_attribute("data-probability")) == pytest.approx(
        asked["probability"], abs=3 * asked["mcse"]
    )
    assert page.locator("#explore .doubt").all_inner_texts() == [f"Caution: {text}" for text in asked["cautions"]]
    return sentence.inner_text(), asked["text"]


def without_figures(text):
    return re.sub(r"(over |under |about )?[+-]?\d*\.?\d+%|[+-]?\d+\.\d+", "", text)


@pytest.fixture(scope="module")
def reported(shared, tmp_path_factory):
    """Gives the report of one of the cases, which is fitted once."""

    @cache
    def made(analysis, case):
        out = tmp_path_factory.mktemp(case)
        table = shared / "cases" / "evidence" / f"{case}.csv"
        main([analysis, str(table), "--draws", "250", "--no-refits", "--method", "bayes", "--out", str(out)])
        return out / "report.html"

    return made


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
def test_every_analysis_opens_with_its_answer_on_a_phone(folder, browser, tmp_path, capsys):
    fit = bm.load(folder)
    page = opened(browser, fit.report(tmp_path / "report.html"), 360)
    assert page.locator(".lead p").inner_text() == (
        Results(fit.analysis, fit, refit=False).overall or fit.statements[0].text
    )
    assert page.locator("#answer img").count() == 1
    if page.input_value("[name=kind]") == "flag":
        (tail,) = (said for said in fit.statements if said.kind == "tail")
        assert page.locator(".sentence").inner_text().split(":")[0] == tail.text.split(":")[0]
        page.select_option("[name=kind]", "below")
    assert_agrees_with_ask(page, folder, capsys)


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


def test_the_status_table_sorts_and_filters_and_keeps_labels_as_text(browser, tmp_path):
    windows = status.chosen(status.of_fit(bm.load(SAVED / "format-1" / "counts")), [5])
    changes = dict(zip([*LABELS[:3], TITLE], [0.2, -0.5, None, 10.0], strict=True))
    rows = [
        {"series": name, "status": "done", "folder": "a", "statement": "", "cautions": name}
        | {"windows": [window | {"change": change, "probability_of_fall_25": 0.9} for window in windows]}
        for name, change in changes.items()
    ]
    write_overview(rows, tmp_path, analysis="counts", title=TITLE, notices=[], inputs=[])
    page = opened(browser, tmp_path / "index.html", 360)
    assert page.locator("script").count() == 1 and not page.locator("img").count()
    page.select_option("#choice select", "5")
    for order in ([1, 0, 3, 2], [3, 0, 1, 2]):
        page.get_by_role("button", name="change", exact=False).first.click()
        assert page.locator("#status tr:not([hidden]) a").all_text_contents() == [list(changes)[i] for i in order]
    assert page.locator("#alerts tbody tr").first.locator("td").all_text_contents()[2:4] == ["4 of 4", "0.4"]


@pytest.mark.parametrize(
    ("kind", "choices", "numbers"),
    [
        ("change", {"from": "2018"}, {}),
        ("change", {"from": "2024", "to": "2026"}, {}),
        ("decline", {"from": "2005"}, {"by": "40"}),
        ("increase", {"from": "2020", "to": "2023"}, {"by": "5"}),
        ("trend", {"from": "2010"}, {}),
        ("trend", {"from": "1995", "to": "2009"}, {}),
        ("below", {"at": "2015"}, {"level": "55"}),
        ("above", {}, {"level": "45"}),
        ("quantile", {"at": "2014"}, {"quantile": "10"}),
        ("high", {"at": "2000"}, {"quantile": "12,5"}),
        ("average", {"from": "2010", "to": "2019", "at": "2021"}, {}),
        ("decline", {"from": "2000", "span": "5"}, {"by": "40"}),
        ("below", {}, {"level": "45,5"}),
    ],
)
def test_the_explorer_answers_as_ask_does(browser, report, capsys, kind, choices, numbers):
    page = opened(browser, report, 360)
    before = page.locator("#explore svg").inner_html()
    for name, label in ({"kind": kind} | choices).items():
        page.select_option(f"[name={name}]", label)
    for name, number in numbers.items():
        page.fill(f"[name={name}]", number)
    shown, asked = assert_agrees_with_ask(page, report.parent, capsys)
    assert re.sub(r"[\d.]+%", "", shown) == re.sub(r"[\d.]+%", "", asked)
    assert page.locator("#explore svg").inner_html() != before


def test_the_explorer_works_by_keyboard_and_is_small_and_absent_without_scripts(browser, report):
    page = opened(browser, report, 360)
    page.focus("[name=kind]")
    for key in ("ArrowDown", "Tab", "4", "0", "Enter", "Tab", "ArrowDown"):
        page.keyboard.press(key)
    assert page.locator(".command").inner_text() == "bayesmon ask DIR decline --by 40% --from 1996 --to 2024"
    assert len(page.locator("#explore").inner_html().encode()) < 600_000
    plain = browser.new_page(java_script_enabled=False)
    plain.goto(report.as_uri())
    assert plain.locator(".lead").is_visible() and not plain.locator("#explore").is_visible()


@pytest.fixture(scope="module")
def habitats(tmp_path_factory):
    """A folder with a fit of counts in two groups, and its report."""
    folder = tmp_path_factory.mktemp("habitats")
    shutil.copy(SAVED / "format-2" / "counts" / "fit.nc", folder)
    return bm.load(folder).report(folder / "report.html")


@pytest.fixture(scope="module")
def overview(tmp_path_factory):
    """A batch of two series with long names, of which one has a wild value."""
    folder = tmp_path_factory.mktemp("batch")
    sound = simulate_index(np.random.default_rng(3), years=20).drop(columns="truth").assign(cv=0.3)
    wild = sound.assign(index=sound["index"] * np.where(sound["year"] == 2012, 100, 1))
    table = pd.concat([sound.assign(stock="Sound stock of the northern bank"), wild.assign(stock="Wild")])
    settings = {"draws": 250, "refits": False, "good": "high"}
    bm.Batch("survey", table, by="stock", workers=1, settings=settings).run(folder, progress=False)
    return folder / "index.html"


def assert_lasts(browser, page, shown, elsewhere):
    """What `shown` reads off the page is the same after Back, after a reload, and from its address in a new window."""
    expected = shown(page)
    page.goto(elsewhere.as_uri())
    page.go_back()
    assert shown(page) == expected
    page.reload()
    assert shown(page) == expected
    other = browser.new_page(viewport=page.viewport_size)
    other.goto(page.url)
    assert shown(other) == expected


@pytest.mark.parametrize("width", [360, 1280])
def test_the_explorers_answer_survives_back_reload_link_and_print(browser, habitats, report, width, capsys):
    page = opened(browser, habitats, width)
    page.emulate_media(media="print")
    assert not page.locator("#explore").is_visible()
    page.emulate_media(media="screen")
    page.select_option("[name=kind]", "decline")
    page.select_option("[name=group]", "farmland")
    page.fill("[name=by]", "25")

    def shown(page):
        fields = page.evaluate("[...document.forms[0].elements].map(each => each.value)")
        return fields, page.locator(".sentence").inner_text()

    assert_lasts(browser, page, shown, report)
    page.goto(report.as_uri())
    page.go_back()
    page.select_option("[name=from]", "2012")
    assert "farmland" in assert_agrees_with_ask(page, habitats.parent, capsys)[0]

    # Within the page too: the list of contents makes an entry in the history.
    before = shown(page)
    page.click("nav a[href='#data']")
    page.select_option("[name=group]", "heath")
    link = page.locator("#explore .link").evaluate("link => link.href")
    heath = shown(page)
    page.go_back()
    assert shown(page) == before
    page.goto(link)
    assert shown(page) == heath != before
    page.emulate_media(media="print")
    assert page.locator(".sentence").is_visible() and not page.locator("form").is_visible()
    assert "Group: heath" in page.locator("#explore .printed").inner_text() and page.locator(".printed").is_visible()


@pytest.mark.parametrize("width", [360, 1280])
def test_the_status_table_survives_back_reload_link_and_print(browser, overview, report, width):
    page = opened(browser, overview, width)
    page.select_option("#choice select", "5")
    for _ in range(2):
        page.get_by_role("button", name="series").click()

    def shown(page):
        return page.input_value("#choice select"), page.locator("#status tbody tr:visible a").all_inner_texts()

    assert shown(page) == ("5", ["Wild", "Sound stock of the northern bank"])
    assert_lasts(browser, page, shown, report)
    for table in ("#status", "#scores"):
        page.locator(table).evaluate("table => table.parentElement.scrollLeft = 1000")
        assert 0 <= page.locator(f"{table} tbody tr:visible a").first.bounding_box()["x"] < width
    page.emulate_media(media="print")
    assert page.locator("#shown").is_visible() and page.locator("#shown").inner_text() == "Shown: 5 years."
    assert page.locator("#status tbody tr:visible").count() == 2
    page.set_viewport_size({"width": 672, "height": 900})
    assert page.evaluate("[...document.querySelectorAll('table')].every(e => e.getBoundingClientRect().right < 673)")


def test_a_fragile_series_is_marked_and_its_first_screen_has_no_flags(browser, overview):
    page = opened(browser, overview, 1280)
    marked = page.locator("#scores tr:has(.verdict.bad) a, #status tr:has(.verdict.bad) a").all_inner_texts()
    assert set(marked) == {"Wild"} and len(marked) > 1
    page.click("#scores a:text('Wild')")
    assert "--" not in page.locator("#answer").inner_text()
    page.locator("#answer .doubt a").first.click()
    assert "--drop" in page.locator(":target").inner_text()
    page.get_by_role("link", name="All series").click()
    assert page.url == overview.as_uri()


def test_the_explorer_asks_about_other_quantities_and_groups(browser, habitats, capsys):
    page = opened(browser, habitats, 1280)
    for quantity in ("smoothed_index", "regional_index"):
        page.select_option("[name=quantity]", quantity)
        shown, asked = assert_agrees_with_ask(page, habitats.parent, capsys)
        assert without_figures(shown) == without_figures(asked)
    for name, value in {"quantity": "index", "kind": "contrast", "group": "heath", "versus": "farmland"}.items():
        page.select_option(f"[name={name}]", value)
    shown, asked = assert_agrees_with_ask(page, habitats.parent, capsys)
    assert without_figures(asked).startswith(without_figures(shown))  # the command adds the classical test


def test_a_typed_limit_is_kept_and_read_as_meant_or_refused(browser, habitats):
    page = opened(browser, habitats, 360)
    page.select_option("[name=kind]", "below")
    page.fill("[name=level]", "0,15")
    page.select_option("[name=group]", "heath")
    assert "below 0.15 (2010-2012 = 1)" in page.locator(".sentence").inner_text()
    for typed in ("1,500", "-1", "low"):
        page.fill("[name=level]", typed)
        assert page.locator(".refused").inner_text().startswith("No answer. Give a number above 0")
        assert not page.locator(".command").is_visible()
    page.goto(f"{habitats.as_uri()}?kind=trend&group=marsh")
    assert '"marsh", which this page does not have' in page.locator(".refused").inner_text()


def test_the_pictures_and_the_yearly_figures_can_be_saved(browser, report):
    page = opened(browser, report, 1280)
    saved = {}
    for name in ("SVG", "PNG", "Save the yearly figures"):
        with page.expect_download() as download:
            page.locator("#answer").get_by_role("link", name=name).click()
        saved[name] = Path(download.value.path())
    assert ElementTree.parse(saved["SVG"]).getroot().tag.endswith("svg")
    assert imread(saved["PNG"], "png")[..., :3].std() > 0.05
    estimates = pd.read_csv(report.parent / "estimates.csv").query("quantity == 'index'")
    assert pd.read_csv(saved[name])["estimate"].tolist() == estimates["estimate"].tolist()


@pytest.mark.parametrize(
    ("analysis", "case", "query", "words"),
    [
        ("counts", "typo", "kind=trend", "Fragile: "),
        ("counts", "typo", "kind=change&from=2012&to=2021", "Without the count"),
        ("survey", "leading-blanks", "kind=change&from=1970", "This is partly a projection"),
        ("survey", "leading-blanks", "kind=below&at=1972", "This is a projection"),
    ],
)
def test_fragile_and_projected_answers_are_worded_as_ask_words_them(
    browser, reported, capsys, analysis, case, query, words
):
    path = reported(analysis, case)
    page = opened(browser, path, 1280)
    page.goto(f"{path.as_uri()}?{query}")
    shown, asked = assert_agrees_with_ask(page, path.parent, capsys)
    assert words in asked and without_figures(shown) == without_figures(asked)
    assert page.locator("#explore .fragile").count() == asked.startswith("Fragile")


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
    assert page.locator("h1").inner_text().startswith(TITLE) and not page.locator("img[onerror]").count()
    assert page.locator("script").count() == 2
    for label in LABELS[:3]:
        page.select_option("[name=group]", label=label)
        assert f"index for {label} is" in page.locator(".sentence").inner_text()
        assert shlex.split(page.locator(".command").inner_text())[-1] == f"--group={label}"
    sources = page.evaluate("[...document.images].map(image => image.src.split(',')[1])")
    lettering = {text for svg in sources for text in ElementTree.fromstring(base64.b64decode(svg)).itertext()}
    assert set(LABELS[:3]) <= lettering
    assert "'=1+1" in set(pd.read_csv(tmp_path / "out" / "estimates.csv")["group"])


def test_a_huge_rise_is_worded_as_a_ratio_in_the_page_too(browser, tmp_path, capsys):
    table = pd.DataFrame({"year": range(2000, 2012), "index": 2.0 ** np.arange(12), "cv": 0.02})
    fit = bm.Survey(table, drift=True, extra_error=False).fit(progress=False)
    fit.save(tmp_path / "fit.nc")
    page = opened(browser, fit.report(tmp_path / "report.html"), 1280)
    for sentence in assert_agrees_with_ask(page, tmp_path, capsys):
        assert re.search(r"the change in the index is \+2,[01]00-fold", sentence)
