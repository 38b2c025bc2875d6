"""Time the whole survey, trend and anomaly commands beside plain PyMC scripts and JAGS, and time start-up.

    python -m benchmarks.small_speed

Times are of whole processes by the clock, the least of three, so run this on an idle computer. bayesmon starts from an
empty compile cache each time; the plain scripts get a warm one. The data are the simulated tables of models/.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmon as bm

ROOT = Path(__file__).parents[1]
BAYESMON = [sys.executable, "-m", "bayesmon"]
FLAGS = {"survey": [], "trend": [], "anomaly": ["--baseline", "1995:2009"]}
JAGS_MODEL = """model {
  process_sd ~ dnorm(0, 1) T(0,)
  error_sd ~ dnorm(0, 1) T(0,)
  state[1] ~ dnorm(mean(y), 0.04)
  for (t in 2:length(y)) { state[t] ~ dnorm(state[t - 1], pow(process_sd, -2)) }
  for (t in 1:length(y)) { z[t] ~ dnorm(state[t], pow(error_sd, -2)) }
  fell <- step(state[1] - state[length(y)])
}"""
JAGS_SCRIPT = """model in model.txt
data in data.txt
compile, nchains(4)
initialize
update 2000
monitor fell, thin(20)
update 20000
coda *
"""


def timed(command: list[object], cache: Path, *, cold: bool = False, repeats: int = 3) -> tuple[float, str]:
    times, environment = [], os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    cache.mkdir(exist_ok=True)
    for _ in range(repeats):
        if cold:
            shutil.rmtree(cache, ignore_errors=True)
        start = time.perf_counter()
        words = list(map(str, command))
        done = subprocess.run(words, env=environment, cwd=cache.parent, check=True, capture_output=True, text=True)
        times.append(time.perf_counter() - start)
    return min(times), done.stdout


def jags(table: Path, folder: Path) -> tuple[float, float]:
    values = ", ".join(map(str, np.log(pd.read_csv(table)["index"])))
    for name, text in (
        ("model", JAGS_MODEL),
        ("script", JAGS_SCRIPT),
        ("data", f"y <- c({values})\nz <- c({values})\n"),
    ):
        (folder / f"{name}.txt").write_text(text)
    seconds = timed(["jags", "script.txt"], folder / "unused")[0]
    return seconds, np.mean([np.loadtxt(path)[:, 1] for path in folder.glob("CODAchain*")])


def main(folder: Path) -> bool:
    met = True
    for name, flags in FLAGS.items():
        table = ROOT / "models" / f"{name}_simulated.csv"
        plain = [sys.executable, ROOT / "benchmarks" / "small_plain.py", name, table]
        first = timed(plain, folder / name, repeats=1)[0]
        command = [*BAYESMON, name, table, *flags, "--out", folder / "out"]
        warm = ours = np.inf
        for _ in range(3):  # in turns, so that a busy spell slows both
            seconds, printed = timed(plain, folder / name, repeats=1)
            warm, ours = min(warm, seconds), min(ours, timed(command, folder / "empty", cold=True, repeats=1)[0])
        trajectory = bm.load(folder / "out").trajectory()
        statement = trajectory.below(level=-2) if name == "anomaly" else trajectory.decline()
        print(
            f"{name}: bayesmon {ours:.1f} s; plain PyMC {warm:.1f} s warm, {first:.1f} s cold; "
            f"ratio {ours / warm:.2f}. Probabilities {statement.probability:.3f} and {float(printed.split()[-1]):.3f}",
            flush=True,
        )
        met &= ours <= warm / 2
        if name == "survey" and shutil.which("jags"):
            seconds, probability = jags(table, folder)
            print(f"  JAGS by itself {seconds:.1f} s; ratio {ours / seconds:.1f}. Probability {probability:.3f}")
    for words in (["--help"], ["survey", "--help"], ["check", ROOT / "models" / "counts_simulated.csv"]):
        seconds = timed([*BAYESMON, *words], folder / "empty")[0]
        print(f"bayesmon {words[0]}{' --help' * (words[0] == 'survey')}: {seconds:.2f} s")
        met &= seconds < 1
    return met


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(Path(scratch)) else "A target was missed.")
