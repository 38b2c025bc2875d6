"""A small seeded part of the calibration study, which a broken model must fail."""

import dataclasses
from importlib import import_module

import pytest

from bayesmon.registry import ANALYSES
from bayesmon.survey.simulate import resurveyed
from studies.calibration import survey
from studies.calibration.harness import calibrate

REPLICATES = 30


@pytest.mark.parametrize("name", ANALYSES)
def test_default_model_is_calibrated(name):
    scenario = import_module(f"studies.calibration.{name}").SCENARIOS[0]
    summary = calibrate(scenario, scenario.engines[0], REPLICATES)
    assert summary.passed, summary


def test_a_model_that_is_wrong_by_30_percent_fails_where_the_right_one_passes():
    """The stock's steps are 1.3 times as large as the model's process SD says."""

    def with_larger_steps(rng):
        model = survey.one_series()
        truth = model.fitter.prior_draws(1, rng)
        log_index = truth["log_index"]
        truth["log_index"] = log_index + 0.3 * (log_index - log_index.isel(time=0, drop=True))
        return model.variant(checked=resurveyed(model.fitter.space, truth, rng)), truth

    right = survey.SCENARIOS[0]
    wrong = dataclasses.replace(right, simulate=with_larger_steps)
    assert calibrate(right, "fast", 2 * REPLICATES).passed
    assert not calibrate(wrong, "fast", 2 * REPLICATES).passed
