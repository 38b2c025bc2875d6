"""Time whole commands on national count schemes, beside rtrim and each other, and rewrite docs/performance.md.

    python -m benchmarks.counts_speed [rtrim] [scaling] [spatial] [batch]

Times are of whole processes by the clock, at the default settings, so use an idle Linux or macOS computer. rtrim makes
only its point estimates and their errors. A command and its yardstick run in turn three times, and each gives its
mean. The figures are kept in results/.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from bayesmon.counts.simulate import simulate_counts
from benchmarks.ordinary_files import BAYESMON, DATA, PAGE
from benchmarks.trim_rtrim import rtrim_by_the_clock, wood_thrush
from studies.pages import markdown, with_tables
from studies.scheme import write_scheme

RESULTS = Path(__file__).parent / "results" / "counts_speed.json"
SPECIES, WORKERS = 40, 2
REPEATS = 3


@dataclass(frozen=True)
class Case:
    """`run` gives our seconds and megabytes, and the yardstick's seconds. `most` is the target for their ratio."""

    label: str
    yardstick: str
    run: Callable[[Path], tuple[float, float, float]]
    most: float


def command(*words: Any) -> tuple[float, float]:
    """Seconds, and the megabytes of the largest process. A fit that is not reliable stops the benchmark."""
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        process = subprocess.Popen([*BAYESMON, *map(str, words), "--out", out, "--quiet"], stdout=subprocess.DEVNULL)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit(f"{' '.join(map(str, words))} did not succeed.")
    return seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def simulated(folder: Path, sites: int) -> Path:
    path = folder / f"{sites}_sites.csv"
    simulate_counts(np.random.default_rng(1), sites=sites, years=30).drop(columns="expected").to_csv(path, index=False)
    return path


def in_turn(words: list[Any], yardstick: Callable[[], float]) -> tuple[float, float, float]:
    """Busy spells then slow both alike. The least time would favour the shorter, which more often escapes them."""
    ours, theirs = zip(*((command(*words), yardstick()) for _ in range(REPEATS)), strict=True)
    print("  seconds:", *(f"{own:.1f} beside {other:.1f};" for (own, _), other in zip(ours, theirs, strict=True)))
    seconds, megabytes = zip(*ours, strict=True)
    return fmean(seconds), max(megabytes), fmean(theirs)


def beside_rtrim(folder: Path) -> tuple[float, float, float]:
    table = wood_thrush(folder)
    return in_turn(["counts", table], lambda: rtrim_by_the_clock([table]))


def scaling(folder: Path) -> tuple[float, float, float]:
    small = simulated(folder, 500)
    return in_turn(["counts", simulated(folder, 5000)], lambda: command("counts", small)[0])


def spatial(folder: Path) -> tuple[float, float, float]:
    plain = "counts", DATA / "whip_poor_will.csv"
    return in_turn([*plain, "--spatial"], lambda: command(*plain)[0])


def batch(folder: Path) -> tuple[float, float, float]:
    write_scheme(scheme := folder / "scheme", SPECIES)
    tables = sorted(scheme.iterdir())
    return in_turn(["batch", "counts", scheme, "--workers", WORKERS], lambda: rtrim_by_the_clock(tables, WORKERS))


CASES = {
    "rtrim": Case("Wood thrush to 2019, on 2,206 routes", "rtrim", beside_rtrim, 0.2),
    "scaling": Case("5,000 simulated sites and 30 years", "500 sites", scaling, 12),
    "spatial": Case("Whip-poor-will on 917 routes, with `--spatial`", "without it", spatial, 3),
    "batch": Case(f"{SPECIES} simulated species of 500 sites and 25 years", "rtrim, on both cores", batch, 2),
}


def table(kept: dict[str, list[float]]) -> str:
    rows = []
    for name in (name for name in CASES if name in kept):
        (ours, megabytes, theirs), case = kept[name], CASES[name]
        beside = f"{case.yardstick}: {theirs:.1f} s"
        rows.append([case.label, f"{ours:.1f} s", f"{megabytes:,.0f} MB", beside, f"{ours / theirs:.2f}"])
    return markdown(["Data", "Time", "Memory", "Beside it", "Ratio of times"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", choices=CASES)
    chosen = parser.parse_args().cases or list(CASES)
    kept = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    with tempfile.TemporaryDirectory() as scratch:
        command("counts", simulated(Path(scratch), 20))  # Numba compiles once an installation
        for name in chosen:
            kept[name] = [round(figure, 1) for figure in CASES[name].run(Path(scratch))]
            print(name, kept[name], flush=True)
            RESULTS.parent.mkdir(exist_ok=True)
            RESULTS.write_text(json.dumps(kept, indent=1) + "\n")
    PAGE.write_text(with_tables(PAGE.read_text(), {"counts-speed": table(kept)}))
    if missed := [name for name in chosen if kept[name][0] > CASES[name].most * kept[name][2]]:
        sys.exit(f"These missed their targets: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
