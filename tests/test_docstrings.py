"""Every public class and question has an example, which prints what it says."""

import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest

import bayesmon as bm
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


class WithinMonteCarloError(doctest.OutputChecker):
    """Words and years must be the same. Another number may differ by 4 in its last digit, or by a twentieth."""

    NUMBER = re.compile(r"[+-]?(?:\d+\.\d+|(?<!\d)\d{1,3}(?!\d))")

    def check_output(self, want, got, optionflags):
        words = [self.NUMBER.sub("#", text).split() for text in (want, got)]
        return words[0] == words[1] and all(
            float(found) == pytest.approx(float(wanted), abs=4 / 10 ** len(wanted.partition(".")[2]), rel=0.05)
            for wanted, found in zip(self.NUMBER.findall(want), self.NUMBER.findall(got), strict=True)
        )


@pytest.mark.parametrize("got", ["unlikely (77%) in 2005", "likely (70%) in 2005", "likely (77%) in 2006", ""])
def test_the_checker_refuses_another_word_figure_or_year(got):
    assert WithinMonteCarloError().check_output("likely (77%) in 2005", "likely  (79%) in 2005", 0)
    assert not WithinMonteCarloError().check_output("likely (77%) in 2005", got, 0)


@pytest.fixture(scope="module")
def index():
    """What the example of `Trajectory` makes, and those of its methods go on with."""
    return bm.Survey(MODELS / "survey_simulated.csv").fit(progress=False).trajectory()


@pytest.mark.parametrize("documented", [*PUBLIC, *QUESTIONS, *OTHERS], ids=lambda each: each.__qualname__)
def test_the_example_prints_what_it_says(documented, index, tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    names = {"bm": bm, "index": index}
    example = doctest.DocTestParser().get_doctest(documented.__doc__, names, documented.__qualname__, None, None)
    assert any(line.want for line in example.examples)
    assert doctest.DocTestRunner(WithinMonteCarloError(), verbose=False).run(example).failed == 0
