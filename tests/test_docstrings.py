"""Every public class and question has an example, and the examples run."""

import doctest
import inspect
import shutil
from functools import partialmethod
from pathlib import Path

import pytest

import bayesmon as bm
from bayesmon.core.analysis import Analysis
from bayesmon.core.classical import Classical
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.sections import Section

MODELS = Path(__file__).parents[1] / "models"
# The examples of from_pymc and Custom compile a model, as tests/engines and tests/custom do.
PUBLIC = [
    getattr(bm, name) for name in bm.__all__ if name not in ("InputError", "datasets", "rules", "from_pymc", "Custom")
]
QUESTIONS = [
    method
    for name, method in inspect.getmembers(bm.Trajectory, inspect.isfunction)
    if not name.startswith("_") and method.__annotations__.get("return") == "Statement"
]
OTHERS = [Classical, Diagnostics, Section, bm.Trajectory.curve, bm.Trajectory.relative_to]


@pytest.fixture(scope="module")
def index():
    """What the example of `Trajectory` makes, and those of its methods go on with."""
    return bm.Survey(MODELS / "survey_simulated.csv").fit(progress=False).trajectory()


@pytest.mark.parametrize("documented", [*PUBLIC, *QUESTIONS, *OTHERS], ids=lambda each: each.__qualname__)
def test_the_example_runs(documented, index, tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Analysis, "fit", partialmethod(Analysis.fit, draws=50))
    examples = doctest.DocTestParser().get_examples(documented.__doc__)
    assert examples
    exec("".join(example.source for example in examples), {"bm": bm, "index": index})
