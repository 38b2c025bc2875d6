import random
import shutil

import pytest

from bayesmon import InputError
from bayesmon.examples import example_files
from bayesmon.jobs.job import Job
from bayesmon.jobs.spec import read_spec
from bayesmon.registry import ANALYSES

HEAD = 'analysis = "survey"\ndata = "survey_simulated.csv"\n'


def checked(path):
    spec = read_spec(path)
    return Job.of(spec.pop("analysis"), spec, path.parent)


def copied(name, folder):
    return next(iter([folder / shutil.copy(source, folder) for source in example_files(name)]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + 'refrence = "2000:2005"', "Did you mean 'reference'"),
        (HEAD + "draws = 1000000", "above the limit"),
        (HEAD + 'drift = "maybe"', "drift"),
        (HEAD + '[[questions]]\nkind = "declin"', "Did you mean 'decline'"),
        (HEAD + '[[questions]]\nkind = "below"\nlevl = 3', "Did you mean 'level'"),
        (HEAD + '[questions]\nkind = "trend"', "double brackets"),
        (HEAD + "format_version = 2", "Upgrade"),
        (HEAD.replace('"survey"', '"survy"'), "Did you mean 'survey'"),
        ('analysis = "survey"\ndata = "C:\\data\\index.csv"', "Windows path"),
        ('data = "a.csv"', "does not name its analysis"),
    ],
)
def test_clear_message(text, message, tmp_path):
    spec = copied("survey", tmp_path)
    spec.write_text(text)
    with pytest.raises(InputError, match=message):
        checked(spec)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_by_notepad(encoding, tmp_path):
    spec = copied("survey", tmp_path)
    spec.write_bytes((HEAD + 'title = "Väst"').replace("\n", "\r\n").encode(encoding))
    assert checked(spec).analysis.title == "Väst"


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("target", ["spec", "table"])
def test_damaged_input_is_accepted_or_gets_our_own_error(name, target, tmp_path, mutated):
    spec = copied(name, tmp_path)
    for table in tmp_path.glob("*.csv"):
        table.write_bytes(b"".join(table.read_bytes().splitlines(keepends=True)[:400]))
    path = spec if target == "spec" else min(tmp_path.glob("*.csv"))
    original, rng, outcomes = path.read_bytes(), random.Random(1), set()
    for _ in range(120):
        path.write_bytes(mutated(original, rng))
        try:
            outcomes.add(bool(checked(spec)))
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}
