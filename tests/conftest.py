import gc
import os
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Tests run in parallel processes; threads inside each would only compete for the same cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
gc.set_threshold(200_000)  # compiling makes very many objects that never become garbage


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and other programs' output, which is not ours to distribute.

    A test that needs it is skipped where it is absent, unless BAYESMON_SHARED says that it should be there.
    """
    folder = Path(os.environ.get("BAYESMON_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        (pytest.fail if "BAYESMON_SHARED" in os.environ else pytest.skip)(f"needs the reference data in {folder}")
    return folder


def pytest_terminal_summary(terminalreporter):
    """Count the skipped tests by their reasons."""
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count:5} {reason}")


@pytest.fixture(scope="session")
def mutated():
    """Damages a file's content in a few random places, with the kinds of text that trouble readers."""
    pieces = [b"", b"\n", b'"', b",", b";", b" ", b"-", b"#", b"=", b"[", b"\xff", b"1e999", b"nan", b"0", b"9" * 400]

    def mutated(content, rng):
        for _ in range(rng.randint(1, 3)):
            start, other = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
            piece = rng.choice([rng.choice(pieces), rng.randbytes(1), content[other : other + rng.randint(1, 12)]])
            content = content[:start] + piece + content[start + rng.choice([0, len(piece), rng.randint(1, 12)]) :]
        return content

    return mutated


@pytest.fixture(scope="session")
def lognormal_marginal():
    """The mean and covariance of the logarithm of a PyMC model's lognormal variable, without compiling.

    The free variables that are not `given` must be normal, and its log must be linear in them.
    """

    def lognormal_marginal(model, name, given):
        import numpy as np
        import pytensor

        free, parameters = model.free_RVs, model[name].owner.op.dist_params(model[name].owner)
        evaluate = pytensor.function(free, parameters, mode="FAST_COMPILE", on_unused_input="ignore")
        normals = {
            rv.name: np.broadcast_arrays(*(p.eval(mode="FAST_COMPILE") for p in [*rv.owner.inputs[2:], rv]))[:2]
            for rv in free
            if rv.name not in given
        }

        def at(moved):
            values = given | {key: mean for key, (mean, _) in normals.items()} | moved
            return evaluate(*(values[rv.name] for rv in free))

        (mean, sd), effects = at({}), []
        for key, (centre, spread) in normals.items():
            units = np.eye(centre.size).reshape(-1, *centre.shape)
            effects += [at({key: centre + spread * unit})[0] - mean for unit in units]
        return mean, np.array(effects).T @ effects + np.diag(sd**2 + 0 * mean)

    return lognormal_marginal
