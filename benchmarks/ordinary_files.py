"""Time whole commands on ordinary files, as ratios to the wolffish command, and rewrite docs/performance.md.

    python -m benchmarks.ordinary_files [CASE ...] [--repeats 3] [--tables-only]

Times are of whole processes by the clock, at the default draws and with an empty PyTensor cache, so use an idle
computer. Each is the least of the repeats, and the wolffish command runs in turn with each, so that a busy spell slows
both. The figures are kept in results/, so that one case can be rerun without the others.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.counts.simulate import simulate_counts
from studies.pages import ROOT, SHARED, markdown, with_tables

DATA = SHARED / "data"
PAGE = ROOT / "docs" / "performance.md"
RESULTS = Path(__file__).parent / "results" / "ordinary_files.json"
BAYESMON = [sys.executable, "-m", "bayesmon"]
WOLFFISH = "survey wolffish.csv"
PATIENCE = 300
"""Seconds after which a command is stopped."""
MOST_OF_PLAIN_PYMC = 0.5


@dataclass(frozen=True)
class Case:
    """A command on a table of the shared data or of `write_tables`, and the most it may take, in wolffish commands."""

    label: str
    command: str
    most: float = 5


CASES = {
    "censored": Case("Lead in pike, 65% censored", "regression pike_pb.csv"),
    "zeros": Case("Harlequin rockfish, with 54 zeros", "survey harlequin_rockfish.csv --group area"),
    "drift": Case("African penguins at 26 colonies, with drift", "survey african_penguin_wide.csv --drift"),
    "student": Case("Gray whales, with Student-t errors", "trend gray_whale_enp.csv --errors student"),
    "few-sites": Case("Simulated counts at 20 sites", "counts twenty_sites.csv"),
    "observers": Case("Whip-poor-will on 253 routes, with observers", "counts some_routes.csv --observer observer", 10),
    "months": Case("Oystercatchers, by month", "counts oystercatcher.csv --month month"),
    "visits": Case("Goldcrests, with the day of the visit", "counts goldcrest.csv --x day"),
    "flocks": Case("Flemish waterfowl", "counts flanders_waterfowl.csv", 10),
    "routes": Case("Whip-poor-will on 917 routes, with observers", "counts whip_poor_will.csv --observer observer", 10),
}
JAGS_MODEL = """model {
  process_sd ~ dnorm(0, 1) T(0,)
  error_sd ~ dnorm(0, 1) T(0,)
  state[1] ~ dnorm(mean(y), 0.04)
  for (t in 2:length(y)) { state[t] ~ dnorm(state[t - 1], pow(process_sd, -2)) }
  for (t in 1:length(y)) { z[t] ~ dnorm(state[t], pow(error_sd, -2)) }
}"""
JAGS_SCRIPT = """model in model.txt
data in data.txt
compile, nchains(4)
initialize
update 2000
monitor state, thin(20)
update 20000
coda *
"""


def write_tables(folder: Path) -> None:
    few = simulate_counts(np.random.default_rng(1), sites=20).drop(columns="expected")
    few.to_csv(folder / "twenty_sites.csv", index=False)
    routes = pd.read_csv(DATA / "whip_poor_will.csv")
    most_counted = routes["site"].value_counts().index[:253]
    routes[routes["site"].isin(most_counted)].to_csv(folder / "some_routes.csv", index=False)


def timed(words: list[Any], folder: Path, cache: Path) -> tuple[float, str]:
    """Seconds, which are infinite if the process had to be stopped, and what it printed."""
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    start = time.perf_counter()
    try:
        done = subprocess.run(words, env=environment, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        return math.inf, ""
    if done.returncode not in (0, 3):  # 3 is a result that is marked unreliable
        sys.exit(f"{' '.join(map(str, words))} failed:\n{done.stderr}")
    return time.perf_counter() - start, done.stdout


def whole_command(command: str, folder: Path) -> tuple[float, dict[str, Any]]:
    """Seconds, and the fit's diagnostics. The results are left in the folder `out`."""
    analysis, name, *flags = command.split()
    table = folder / name if (folder / name).exists() else DATA / name
    shutil.rmtree(folder / "out", ignore_errors=True)
    with tempfile.TemporaryDirectory() as cache:
        seconds, _ = timed([*BAYESMON, analysis, table, *flags, "--out", "out"], folder, Path(cache))
    if math.isinf(seconds):
        return seconds, {"engine": "", "reliable": False}
    return seconds, json.loads((folder / "out" / "results.json").read_text())["diagnostics"]


def measure(case: Case, folder: Path, repeats: int) -> dict[str, Any]:
    wolffish = least = math.inf
    for _ in range(repeats):
        wolffish = min(wolffish, whole_command(WOLFFISH, folder)[0])
        seconds, diagnostics = whole_command(case.command, folder)
        least = min(least, seconds)
        if diagnostics["engine"] != "fast":
            break  # repeats would take minutes, and not change the verdict
    verdict = {name: diagnostics[name] for name in ("engine", "reliable")}
    return {"seconds": round(min(least, PATIENCE), 2), "wolffish": round(wolffish, 2)} | verdict


def beside_others(folder: Path, repeats: int) -> dict[str, dict[str, float]]:
    """Each program's seconds on the wolffish, and its probability that 1992 is below the lower quartile."""
    plain = [sys.executable, Path(__file__).parent / "plain_survey.py", DATA / "wolffish.csv"]
    cold, printed = timed(plain, folder, folder / "warm")
    ours = warm = math.inf
    for _ in range(repeats):
        warm = min(warm, timed(plain, folder, folder / "warm")[0])
        ours = min(ours, whole_command(WOLFFISH, folder)[0])
    theirs = float(printed.split()[-1])
    found = {
        "bayesmon": (ours, bm.load(folder / "out").trajectory().below(quantile=0.25).probability),
        "Plain PyMC, warm cache": (warm, theirs),
        "Plain PyMC, empty cache": (cold, theirs),
    }
    if shutil.which("jags"):
        found["JAGS, without R"] = jags(folder, repeats)
    return {name: {"seconds": round(each[0], 2), "probability": round(each[1], 3)} for name, each in found.items()}


def jags(folder: Path, repeats: int) -> tuple[float, float]:
    log = np.log(pd.read_csv(DATA / "wolffish.csv")["index"])
    values = ", ".join(map(str, log))
    texts = {"model": JAGS_MODEL, "script": JAGS_SCRIPT, "data": f"y <- c({values})\nz <- c({values})\n"}
    for name, text in texts.items():
        (folder / f"{name}.txt").write_text(text)
    seconds = min(timed(["jags", "script.txt"], folder, folder)[0] for _ in range(repeats))
    states = np.hstack([np.loadtxt(path)[:, 1].reshape(len(log), -1) for path in folder.glob("CODAchain*")])
    return seconds, float(np.mean(states[-1] < np.quantile(states, 0.25, axis=0)))


def tables(kept: dict[str, Any]) -> dict[str, str]:
    rows = []
    for name, case in CASES.items():
        if found := kept.get(name):
            over = "" if found["engine"] else "over "
            times = [f"{over}{found['seconds']:.1f} s", f"{over}{found['seconds'] / found['wolffish']:.1f}"]
            verdict = [found["engine"] or "stopped", "yes" if found["reliable"] else "no"]
            rows.append([case.label, f"`{case.command.split()[0]}`", *times, *verdict])
    made = {"ordinary-files": markdown(["Data", "Analysis", "Time", "Times the wolffish", "Engine", "Reliable"], rows)}
    if others := kept.get("others"):
        ours = others["bayesmon"]["seconds"]
        rows = [
            [name, f"{found['seconds']:.1f} s", f"{ours / found['seconds']:.2f}", f"{found['probability']:.2f}"]
            for name, found in others.items()
        ]
        made["wolffish"] = markdown(["Program", "Time", "bayesmon's time over it", "Probability"], rows)
    return made


def missed(kept: dict[str, Any]) -> list[str]:
    names = [
        name
        for name, case in CASES.items()
        if name in kept and (not kept[name]["reliable"] or kept[name]["seconds"] > case.most * kept[name]["wolffish"])
    ]
    others = kept.get("others")
    if others and others["bayesmon"]["seconds"] > MOST_OF_PLAIN_PYMC * others["Plain PyMC, warm cache"]["seconds"]:
        names.append("others")
    return names


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", choices=["others", *CASES], help="others is plain PyMC and JAGS")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--tables-only", action="store_true", help="Rewrite the tables from the kept figures.")
    given = parser.parse_args()
    kept = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    chosen = [] if given.tables_only else given.cases or ["others", *CASES]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if any(name in CASES and CASES[name].command.startswith("counts") for name in chosen):
            write_tables(folder)
            whole_command(f"{CASES['few-sites'].command} --engine fast", folder)  # Numba compiles once an installation
        for name in chosen:
            repeats = given.repeats
            kept[name] = measure(CASES[name], folder, repeats) if name in CASES else beside_others(folder, repeats)
            print(name, kept[name], flush=True)
            RESULTS.parent.mkdir(exist_ok=True)
            RESULTS.write_text(json.dumps(kept, indent=1) + "\n")
    PAGE.write_text(with_tables(PAGE.read_text(), tables(kept)))
    if names := missed(kept):
        sys.exit(f"These missed their targets: {', '.join(names)}.")


if __name__ == "__main__":
    main()
