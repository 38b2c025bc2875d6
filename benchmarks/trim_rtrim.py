"""Run rtrim, where R has it installed, as the yardstick of the benchmarks."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

SHARED = Path(os.environ.get("BAYESMON_SHARED", Path(__file__).resolve().parents[2] / "shared"))
NOT_INSTALLED = 77

_SCRIPT = f"""
if (!suppressMessages(requireNamespace("rtrim", quietly = TRUE))) quit(status = {NOT_INSTALLED})
spent <- system.time({{
    counts <- read.csv(commandArgs(TRUE)[1])
    fit <- rtrim::trim(count ~ site + year, data = counts, model = 3, overdisp = TRUE, serialcor = TRUE)
    index <- rtrim::index(fit)
    slope <- rtrim::overall(fit)$slope
}})
cat("\\n", format(c(spent[["user.self"]] + spent[["sys.self"]], slope$add, index$imputed), digits = 12), "\\n")
"""


@dataclass(frozen=True)
class RtrimRun:
    """CPU seconds from reading the file to the slope, start-up apart, and the imputed slope and index."""

    seconds: float
    slope: float
    index: np.ndarray


def wood_thrush(folder: Path) -> Path:
    """Write the wood thrush counts to 2019 as a table that both programs read."""
    counts = pd.read_csv(SHARED / "data" / "wood_thrush.csv", usecols=["site", "year", "count"])
    path = folder / "wood_thrush.csv"
    counts[counts["year"] <= 2019].to_csv(path, index=False, float_format="%g")
    return path


def run_rtrim(table: Path) -> RtrimRun | None:
    """Fit model 3 with overdispersion and serial correlation to site, year and count. None without rtrim."""
    if not (rscript := shutil.which("Rscript")):
        return None
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([rscript, "-e", _SCRIPT, table], capture_output=True, text=True, env=one_thread)
    if done.returncode == NOT_INSTALLED:
        return None
    if done.returncode:
        raise RuntimeError(f"rtrim failed:\n{done.stderr}")
    seconds, slope, *index = map(float, done.stdout.strip().splitlines()[-1].split())
    return RtrimRun(seconds, slope, np.array(index))
