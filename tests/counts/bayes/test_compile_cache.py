"""The cache of compiled code, on a small module that inlines a function from another file."""

import importlib
import sys
from pathlib import Path

import numba
import pytest

from bayesmon.counts.engine import kernels, likelihood
from bayesmon.counts.engine.fast import accuracy, cells, cholesky, observers, omitted, sites
from bayesmon.counts.estimates import sums
from bayesmon.counts.model import equations

OUTER = """
from pathlib import Path
from bayesmon.counts.engine import kernels
import inner

step = kernels.inlined(inner.step)

@kernels.caching_compiler([Path(inner.__file__)])
def loop(x):
    return step(x)
"""


@pytest.fixture
def loop(tmp_path, monkeypatch):
    """Imports the two modules afresh, as a new process would, with the inner one adding this number."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "outer.py").write_text(OUTER)

    def imported(added):
        (tmp_path / "inner.py").write_text(f"def step(x):\n    return x + {added}\n")
        for name in ("inner", "outer"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("outer").loop

    yield imported
    del sys.modules["inner"], sys.modules["outer"]


def test_the_cache_is_used_until_an_inlined_function_or_the_release_changes(loop, monkeypatch):
    def result_and_hits(added):
        function = loop(added)
        return function(0), function.stats.cache_hits.total()

    assert [result_and_hits(added) for added in (1, 1, 2, 2)] == [(1, 0), (1, 1), (2, 0), (2, 1)]
    monkeypatch.setattr(kernels, "__version__", "later")
    assert result_and_hits(2) == (2, 0)


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder is not named by the environment")
def test_it_compiles_without_a_writable_folder(loop, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # no folder can be made at a file's place or below it, even by root
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "__pycache__"))
    function = loop(1)
    assert function(0) == 1 and function.stats.cache_path is None


def test_every_module_whose_code_is_compiled_is_watched():
    modules = (kernels, likelihood, accuracy, cells, cholesky, observers, omitted, sites, sums, equations)
    assert {Path(module.__file__) for module in modules} <= set(kernels.compiled_sources())
