"""Questions put to draws whose answers are known in closed form."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesmon as bm
from bayesmon.questions.caution import Caution
from bayesmon.questions.statement import Chance
from bayesmon.questions.trajectory import Origin
from bayesmon.questions.wording import likelihood

YEARS = np.arange(2000, 2013)


def trajectory(log, **options):
    draws = xr.DataArray(np.exp(log).reshape(4, -1, len(YEARS)), dims=["chain", "draw", "time"], coords={"time": YEARS})
    return bm.Trajectory(draws, quantity="index", **options)


SLOPE = stats.norm(-0.04, 0.02)
LINES = trajectory(SLOPE.rvs((20_000, 1), random_state=1) * (YEARS - 2000))
NOISE = trajectory(np.random.default_rng(1).normal(size=(20_000, len(YEARS))))


@pytest.mark.parametrize(
    ("statement", "exact"),
    [
        (LINES.below(level=0.7, at=2010), SLOPE.cdf(np.log(0.7) / 10)),
        (LINES.above(level=0.7, at=2010), SLOPE.sf(np.log(0.7) / 10)),
        (LINES.below(year=2003), SLOPE.cdf(0)),
        (LINES.decline(by="30%", start=2002), SLOPE.cdf(np.log(0.7) / 10)),
        (LINES.increase(by=0.05), SLOPE.sf(np.log(1.05) / 12)),
        (LINES.change(start="2000:2002", end="2010:2012"), SLOPE.cdf(0)),
        (LINES.trend(start=2005), SLOPE.cdf(0)),
        (LINES.iucn(generation=3.5), SLOPE.cdf(np.log(0.7) / 10.5)),
        (LINES.iucn(generation=1), SLOPE.cdf(np.log(0.7) / 10)),
        (LINES.relative_to(2002).below(level=0.7), SLOPE.cdf(np.log(0.7) / 10)),
        (NOISE.below(level=1, at=(2010, 2012)), 1 / 8),
        # Of 13 exchangeable years the fourth lowest is the quartile itself, so three lie below it.
        (NOISE.below(quantile=0.25), 3 / 13),
        (NOISE.below(quantile=0.25, at=(2011, 2012)), 3 / 13 * 2 / 12),
        (NOISE.below(quantile=0.5, reference=(2000, 2004)), 1 / 2),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_probability(statement, exact):
    assert statement.probability == pytest.approx(exact, abs=4 * statement.mcse)


def test_classes_and_sizes():
    trend, red_list = LINES.trend(), LINES.iucn(generation=4)
    assert list(trend.classes.values()) == pytest.approx(
        np.diff(SLOPE.cdf(np.log([1e-9, 0.95, 1, 1.05, 9]))), abs=0.012
    )
    assert [trend.lower, trend.estimate, trend.upper] == pytest.approx(
        np.expm1(SLOPE.ppf([0.025, 0.5, 0.975])), abs=0.002
    )
    expected = np.diff(SLOPE.cdf(np.log([1e-9, 0.2, 0.5, 0.7, 1e9]) / 12))
    assert list(red_list.classes.values()) == pytest.approx(expected, abs=0.012)


def test_curve_is_the_distribution_function():
    curve = NOISE.curve(over=[0.5, 1, 2])
    np.testing.assert_allclose(curve["probability"], stats.norm.cdf(np.log([0.5, 1, 2])), atol=0.012)


def test_sentences():
    mostly_low = trajectory(np.tile(np.arange(100) < 11, 200)[:, None] + np.zeros(13))
    assert mostly_low.above(level=2, at=2010).text == "The 2010 index is unlikely (11%) to be above 2."
    assert mostly_low.below(level=2, at=2010).text == "The 2010 index is likely (89%) below 2."
    assert LINES.below(level=100).text == "The 2012 index is virtually certain (over 99%) to be below 100."
    assert "Not reliable" in trajectory(np.zeros((400, 13)), reliable=False).below(level=2).text


@settings(derandomize=True, database=None)
@given(st.floats(0, 1), st.floats(0, 0.1))
def test_words_never_claim_certainty(probability, mcse):
    words = likelihood(probability, mcse)
    assert "100%" not in words and "(0%" not in words and " 0%" not in words
    assert words.startswith("likely") == (0.66 <= round(probability, 11) < 0.9)


def test_monte_carlo_error_sees_autocorrelation():
    independent = np.random.default_rng(1).random(4000) < 0.5
    assert Chance.of(np.repeat(independent[:160], 25)).mcse > 3 * Chance.of(independent).mcse


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda: LINES.below(), "exactly one"),
        (lambda: LINES.below(level=1, at=1990), "covers 2000-2012"),
        (lambda: LINES.below(level=-1), "natural scale"),
        (lambda: LINES.below(year=2012), "with itself"),
        (lambda: LINES.decline(by=30), "Write 30% as 0.3"),
        (lambda: LINES.decline(start=2010, end=2005), "must come before"),
        (lambda: LINES.iucn(generation=10), "needs 30 years"),
        (lambda: LINES.trend(group="north"), "no group"),
        (lambda: trajectory(np.zeros((4, 13)), positive=False).decline(by=0.3), "can be negative"),
    ],
)
def test_senseless_questions_are_refused(question, message):
    with pytest.raises(bm.InputError, match=message):
        question()


def lines(mean, sd):
    return trajectory(np.random.default_rng(2).normal(mean, sd, (20_000, 1)) * (YEARS - 2000))


@pytest.mark.parametrize(
    ("mean", "sd", "opening", "event", "stated"),
    [
        (-0.0004, 0.001, "Little change (-0.5%) over", "stable", 1),
        (-0.01, 0.018, "Probably a fall (about 11%) over", "decline", stats.norm.cdf(0.01 / 0.018)),
        (0.002, 0.04, "No clear change (-6", "increase", stats.norm.cdf(0.05)),
        (0.04, 0.04, "Probably a rise (about 62%) over", "increase", stats.norm.cdf(1)),
        (-0.03, 0.012, "A fall of about 30% over", "decline", stats.norm.cdf(2.5)),
        (0.09, 0.01, "A rise of about 195% over", "increase", 1),
    ],
)
def test_a_trend_leads_with_its_size_and_records_what_it_states(mean, sd, opening, event, stated):
    said = lines(mean, sd).trend()
    assert said.text.startswith(opening) and said.event == event and "PECBMS" not in said.text
    assert said.stated_probability == pytest.approx(stated, abs=0.01)
    assert said.probability == pytest.approx(stats.norm(mean, sd).cdf(0), abs=0.012)


def test_a_flat_trend_is_given_no_direction():
    text = lines(-0.0004, 0.001).trend().text
    assert "decline" not in text and "increase" not in text


@pytest.mark.parametrize("side", ["below", "above"])
@pytest.mark.parametrize("quantile", [0.1, 0.25, 0.5, 0.75])
def test_impossible_is_said_of_just_what_no_draw_can_do(side, quantile):
    """Independent years take every order, so whatever is possible among seven of them happens in some draw."""
    for first in range(2006, 2013):
        said = getattr(NOISE, side)(quantile=quantile, reference=(2006, 2012), at=(first, 2012))
        assert (said.probability < 1 / 20_000) == ("impossible" in said.details) == ("whatever the data" in said.text)


def test_a_caution_goes_with_the_answers_that_it_bears_on():
    cautions = [Caution("Any."), Caution("Late.", first=2011), Caution("North.", groups=("north",))]
    doubted = lines(0, 0.01).linked(Origin(cautions=lambda: cautions)).relative_to(2001)
    assert doubted.trend(end=2008).cautions == ("Any.",)
    assert str(doubted.below(level=1)).endswith("\nCaution: Any.\nCaution: Late.")
