"""The columns of a wide table are added up only where they can be parts of one whole."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.errors import remedies_of

YEARS = np.arange(2000, 2020)


def simulated(seed, levels):
    """Columns of these sizes that share a decline of 5% a year."""
    rng = np.random.default_rng(seed)
    shared = np.exp(-0.05 * (YEARS - 2000))
    columns = {name: level * shared * rng.lognormal(0, 0.15, len(YEARS)) for name, level in levels.items()}
    return pd.DataFrame({"year": YEARS} | columns)


@pytest.mark.parametrize("analysis", [bm.Survey, bm.Trend])
def test_a_stock_summary_asks_for_the_column_and_then_finds_its_limits(analysis, shared):
    path = shared / "cases/evidence/stock-summary.csv"
    with pytest.raises(bm.InputError, match="not parts of one whole") as refusal:
        analysis(path)
    chosen = analysis(path, **remedies_of(refusal.value.problems[0])[0].settings)
    assert chosen.columns == {"time": "Year", "value": "SSB", "lower": "low_SSB", "upper": "high_SSB"}


@pytest.mark.parametrize("analysis", [bm.Survey, bm.Trend])
def test_a_value_between_its_limits_is_one_series(analysis, shared):
    path = shared / "cases/evidence/low-median-high.csv"
    read = analysis(path)
    assert read.columns == {"time": "year", "value": "median", "lower": "low", "upper": "high"}
    assert not read.cautions and not read.intake.guessed_sum
    with pytest.raises(bm.InputError, match="like its limits"):
        analysis(pd.read_csv(path).set_axis(["year", "a", "b", "c"], axis=1))


@pytest.mark.parametrize(
    "name", ["cases/evidence/fleets-wide.csv", "cases/official/indices-wide.csv", "data/smoothhound_wide.csv"]
)
def test_indices_of_one_stock_are_surveys(name, shared):
    table = pd.read_csv(shared / name)
    assert bm.Survey(table).fitter.data.surveys == tuple(table.columns[1:])
    with pytest.raises(bm.InputError, match="bayesmon survey with --wide survey"):
        bm.Trend(table.interpolate(limit_area="inside"))


def test_indices_in_unlike_units_are_not_added_up_whatever_their_names(shared):
    table = pd.read_csv(shared / "cases/evidence/fleets-wide.csv")
    with pytest.raises(bm.InputError, match="separate indices"):
        bm.Survey(table.set_axis(["year", *"abc"], axis=1))


@pytest.mark.parametrize("rescale", [lambda x: x / x.mean(), lambda x: 100 * x / x[0], lambda x: x / x[7]])
def test_rescaled_indices_are_not_added_up(rescale):
    table = simulated(1, {"a": 10, "b": 300, "c": 80}).set_index("year")
    with pytest.raises(bm.InputError, match="separate indices"):
        bm.Survey(table.apply(lambda column: rescale(column.to_numpy())).round(3).reset_index())


@pytest.mark.parametrize(("analysis", "settled"), [(bm.Survey, {"wide": "group"}), (bm.Trend, {"total": True})])
def test_a_sum_of_colonies_is_a_caution_until_it_is_settled(analysis, settled, shared):
    path = shared / "data/african_penguin_wide.csv"
    guessed = analysis(path, ignore="De Hoop") if analysis is bm.Trend else analysis(path)
    assert len(guessed.intake.guessed_sum) >= 25
    assert remedies_of(guessed.cautions[0])[0].settings == settled
    for settings in (settled, {"value": "*"}):
        sure = analysis(path, ignore=guessed.ignore, **settings)
        assert not sure.cautions and not sure.intake.guessed_sum


@pytest.mark.parametrize("seed", range(40))
def test_colonies_of_any_sizes_are_never_refused(seed):
    rng = np.random.default_rng(seed)
    levels = dict(zip("abcdefgh", rng.lognormal(5, 1.5, rng.integers(2, 9)) + 3, strict=False))
    assert bm.Survey(simulated(seed, levels).round()).intake.guessed_sum == tuple(levels)
