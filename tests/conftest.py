import gc
import os
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Tests run in parallel processes; threads inside each would only compete for the same cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# The product compiles with Numba. Given a C compiler, PyTensor spends seconds in it even for graphs run as Python.
os.environ["PYTENSOR_FLAGS"] = "cxx=," + os.environ.get("PYTENSOR_FLAGS", "")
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
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace

        # Each normal variable is written as its mean plus a factor times standard normals.
        known, normals = {}, []

        def parameters(rv):
            return graph_replace([*map(pt.identity, rv.owner.op.dist_params(rv.owner))], known, strict=False)

        for rv in model.free_RVs:
            if rv.name in given:
                value = pt.constant(given[rv.name], dtype=rv.dtype)
            else:
                mean, scale = parameters(rv)
                normals.append(pt.tensor(shape=tuple(rv.shape.eval(mode="FAST_COMPILE").tolist())))
                value = mean + (
                    pt.linalg.cholesky(scale) @ normals[-1] if scale.ndim > rv.ndim else scale * normals[-1]
                )
            known[rv] = rv.type.filter_variable(value)
        evaluate = pytensor.function(normals, parameters(model[name]), mode="FAST_COMPILE", on_unused_input="ignore")
        zeros = [np.zeros(each.type.shape) for each in normals]
        mean, sd = evaluate(*zeros)
        effects = [
            evaluate(*zeros[:i], unit.reshape(zero.shape), *zeros[i + 1 :])[0] - mean
            for i, zero in enumerate(zeros)
            for unit in np.eye(zero.size)
        ]
        return mean, np.array(effects).T @ effects + np.diag(sd**2 + 0 * mean)

    return lognormal_marginal
