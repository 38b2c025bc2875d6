import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Tests run in parallel processes; threads inside each would only compete for the same cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and other programs' output, which is not ours to distribute."""
    folder = Path(os.environ.get("BAYESMON_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        reason = f"needs the real data and reference results in {folder}"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
