"""What a manager reads first."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.questions.wording import likelihood, points, signed_percent
from bayesmon.report.markup import flags

YEARS = np.arange(2000, 2020)


def test_the_strata_stand_above_the_explorer_and_a_wide_table_claims_no_heading(tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"year": YEARS} | {f"colony {i}": rng.lognormal(5, 0.2, 20) for i in range(14)})
    page = bm.Survey(table).fit(draws=100, progress=False).report(tmp_path / "report.html").read_text()
    top = page.partition('id="explore"')[0]
    assert all(f"<td>colony {i}</td>" in top for i in range(14)) and "<details" not in top
    assert page.count("<h3>The strata in 2019") == 1 and "Measured:" not in top


def test_ends_that_go_against_the_trend_are_explained():
    """A quick rise, and then a long fall to above the start."""
    level = np.repeat(np.interp(YEARS, [2000, 2002, 2019], [0, 2, 0.5]), 8)
    table = pd.DataFrame({"year": np.repeat(YEARS, 8), "conc": np.random.default_rng(1).lognormal(level, 0.1)})
    trend, _, change = bm.Regression(table).fit(draws=200, progress=False).statements
    assert trend.probability > 0.9 > 0.1 > change.probability and "goes against the trend" in change.text
    straight = bm.Regression(table.query("year >= 2002")).fit(draws=200, progress=False).statements[2]
    assert "against" not in straight.text


@pytest.mark.parametrize(
    ("slope", "lead"),
    [(-0.001, "Little change (-1.9%)"), (-0.004, "Little change (-7.3%)"), (-0.02, "A fall of about 32%")],
)
def test_a_certain_trend_keeps_its_limits_apart_and_puts_its_size_first(slope, lead):
    slopes = np.random.default_rng(1).normal(slope, 0.0001, (4, 250, 1))
    draws = xr.DataArray(np.exp(slopes * (YEARS - 2000)), dims=["chain", "draw", "time"], coords={"time": YEARS})
    said = bm.Trajectory(draws, quantity="index").trend()
    text = said.text
    assert text.startswith(lead) and (said.event == "stable") == lead.startswith("Little")
    assert said.probability > 0.99 and said.details["pecbms_class"] == "moderate decline"
    lower, upper = re.search(r"interval (\S+)% to (\S+)%", text).groups()
    assert float(lower) < 100 * np.expm1(slope) < float(upper)


def test_flags_are_kept_whole_and_the_rest_stays_text():
    assert flags("<b> a--b --min-cv") == '&lt;b&gt; a--b <span class="flag">--min-cv</span>'


def test_a_rough_percentage_stays_within_its_word():
    said = [likelihood(probability, mcse=0.02) for probability in (0.665, 0.72, 0.89)]
    assert said == ["likely (about 66%)", "likely (about 70%)", "likely (about 89%)"]


def test_the_first_picture_shows_the_fall_that_is_asked_about(tmp_path):
    spec = Path(__file__).parents[2] / "models" / "indicator.toml"
    assert main(["run", str(spec), "--out", str(tmp_path), "--quiet"]) == 0
    fit = bm.load(tmp_path)
    (line,) = [line for line in fit.plot(Figure().add_subplot()).lines if "below" in line.get_label()]
    assert line.get_ydata() == pytest.approx([1 - fit.statements[0].arguments["by"]] * 2)


def test_a_huge_rise_is_a_ratio_and_a_difference_stays_in_points():
    changes = [-0.9999, -0.37, 0.043, 8.9, 9, 55_082]
    assert list(map(signed_percent, changes)) == ["-99.9%", "-37%", "+4.3%", "+890%", "+10-fold", "+55,000-fold"]
    assert [points(12.5), points(-1.2, 1)] == ["+1,250", "-120.0"]
