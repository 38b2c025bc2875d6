"""Keep a small saved fit of each analysis, for later versions to open.

    python tests/saved/write.py [ANALYSIS ...]

Run this when the format's version goes up or an analysis is added. Files that exist are never replaced: they stand for
what users have stored. The data are the simulated examples, and all but a few draws are thrown away.
"""

import dataclasses
import shutil
import sys
import tempfile
from pathlib import Path

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.core.storage import FORMAT_VERSION
from bayesmon.examples import example_files
from bayesmon.registry import KNOWN

DRAWS = 10


def keep(name: str, folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        main(["example", name, "--out", scratch])
        fit = bm.load(scratch)
    tree = fit.tree.isel(chain=slice(2), draw=slice(None, None, fit.run.sampling.draws // DRAWS))
    thin = dataclasses.replace(fit, tree=tree).asking(
        sampling=dataclasses.replace(fit.run.sampling, chains=2, draws=DRAWS)
    )
    thin.save(folder / "fit.nc")
    estimates = thin.estimates().query("not forecast")[["quantity", "group", "time", "estimate"]]
    estimates.groupby(["quantity", "group"]).tail(1).to_csv(folder / "last.csv", index=False, float_format="%.7g")
    shutil.copy(example_files(name)[0], folder)


if __name__ == "__main__":
    for analysis in sys.argv[1:] or KNOWN:
        if not (place := Path(__file__).parent / f"format-{FORMAT_VERSION}" / analysis).exists():
            keep(analysis, place)
