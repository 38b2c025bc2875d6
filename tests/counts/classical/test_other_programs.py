"""Every figure that TRIM and rtrim printed. Where we differ, a test shows why."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from bayesmon.counts.analysis import Counts
from bayesmon.counts.trimfiles.run import read_runs
from studies.calibration import trim as reference

LISTINGS = ["1a", "1b", "1c", "1d", "1e", "1f", "2a", "3a", "4a", "4b", "4c", "4d", "x1", "x3"]

# TRIM's results are good to about five digits, which tips these few figures over a rounding boundary.
TIPPED = {
    "1a": {"0.0571"},
    "1b": {"0.0662"},
    "1c": {"16.22", "0.2217", "1.0251"},
    "1d": {"0.0495"},
    1: {"366.21"},
    2: {"1.5245", "0.1947"},
    3: {"588.20"},
}


def assert_match(pairs, name):
    assert len(pairs) > 150
    short = [pair for pair in pairs if not reference.is_long(pair) and not reference.misprinted(pair)]
    gaps = [(theirs, reference.last_digits(theirs, ours)) for _, theirs, ours in short]
    assert {theirs for theirs, gap in gaps if gap > 0.5} == TIPPED.get(name, set())
    assert max(gap for _, gap in gaps) <= 1


def run_of(shared, name):
    return read_runs(shared / "reference" / "trim-3.61" / f"skylark-{name}.tcf")[0]


def test_no_reference_file_is_overlooked(shared):
    assert reference.listings(shared) == [f"skylark-{name}" for name in LISTINGS]
    assert {path.stem for path in (shared / "reference" / "rtrim").iterdir()} == set(reference.RTRIM_RUNS)


@pytest.mark.parametrize("name", LISTINGS)
def test_listings_of_the_program(shared, name):
    assert_match(reference.program_pairs(shared, f"skylark-{name}"), name)
    commands = shared / "reference" / "trim-3.61" / f"skylark-{name}.tcf"
    ours = reference.our_files(commands)[".out"]
    verdicts = [line for line in commands.with_suffix(".out").read_text().splitlines() if "(p<" in line]
    assert all(line.strip() in ours for line in verdicts)


@pytest.mark.parametrize("number", reference.MANUAL_RUNS)
def test_runs_of_the_manual(shared, number):
    pairs = reference.manual_pairs(shared, number)
    assert_match(pairs, number)
    theirs, ours = np.array([pair[1:] for pair in pairs if reference.is_long(pair)], dtype=float).T
    np.testing.assert_allclose(ours, theirs, rtol=2e-5)


@pytest.mark.parametrize("name", reference.RTRIM_RUNS)
def test_results_of_rtrim(shared, name):
    assert {key: gap for key, gap in reference.rtrim_gaps(shared, name).items() if not gap < 1e-4} == {}


def test_the_covariance_file_to_five_digits_and_beyond_that_rtrim_sides_with_us(shared):
    ours = run_of(shared, "x1").fit().totals().covariance
    np.testing.assert_allclose(ours, np.loadtxt(shared / "reference" / "trim-3.61" / "skylark-x1.ocv"), atol=0.01)
    # The first row of rtrim 2.3.1's vcov for this run, with conv_crit = 1e-11.
    converged = [1861.82558, 276.29873, 189.49359, 147.67819, 110.11111, 69.61759, 24.12154, -39.96999]
    np.testing.assert_allclose(ours[0], converged, rtol=0, atol=5e-5)


def test_trim_disagrees_with_itself_in_the_last_digit(shared):
    """Runs 1c and 1e are one model in two parameterisations."""
    folder = shared / "reference" / "trim-3.61"
    first, second = (reference.sections((folder / f"skylark-{name}.out").read_text()) for name in ("1c", "1e"))
    assert (first["Time INDICES"][5][3], second["Time INDICES"][5][3]) == ("1.0251", "1.0250")


def test_a_poisson_regression_sides_with_us_on_a_last_digit(shared):
    data = run_of(shared, "1a").source.data
    site, time, _ = np.nonzero(data.observed)
    design = np.hstack([np.eye(55)[site], np.eye(8)[time][:, 1:]])
    fit = sm.GLM(data.counts[data.observed], design, family=sm.families.Poisson()).fit(tol=1e-12)
    line = np.column_stack([np.ones(8), np.arange(8)])
    deviation = (np.eye(8) - line @ np.linalg.pinv(line))[1, 1:]
    error = np.exp(deviation @ fit.params[55:]) * np.sqrt(deviation @ fit.cov_params()[55:, 55:] @ deviation)
    assert f"{error:.4f}" == "0.0572"


@pytest.mark.parametrize("name", ["4a", "4b", "4c", "4d"])
def test_the_zero_p_values_contradict_the_statistics_beside_them(shared, name):
    figures = [pair for pair in reference.program_pairs(shared, f"skylark-{name}") if pair[0] == "GOODNESS"]
    for (_, statistic, _), (_, df, _), (_, theirs, ours) in figures[:3], figures[3:6]:
        assert theirs == "0.0000" != ours
        assert float(ours) == pytest.approx(stats.chi2.sf(float(statistic), int(df)), abs=6e-5)


def test_the_error_per_category_that_rtrim_overstates(shared):
    trim = (
        Counts(shared / "data" / "skylark.csv", group="habitat", overdispersion=False, serial_correlation=False)
        .classical()
        .trim
    )
    assert trim.index(group="dunes").se[-1] == pytest.approx(0.1165, abs=5e-5)
