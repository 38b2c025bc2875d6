"""Time classical TRIM beside rtrim, and see how it scales with the number of sites.

    python -m benchmarks.trim_speed [--without-rtrim]

Each time is the CPU time of one thread, from reading the file to the indices and slopes, without start-up.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesmon.counts.analysis import Counts
from bayesmon.counts.classical.twin import TrimResult
from benchmarks.trim_rtrim import run_rtrim, wood_thrush

LEAST_SPEED_UP = 50
MOST_GROWTH = 12


def analyse(table: Path) -> TrimResult:
    return Counts(table, model=3).classical()


def seconds(table: Path, repeats: int = 3) -> float:
    """The least of a few runs, which is the one that other work disturbed least."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        analyse(table)
        times.append(time.process_time() - start)
    return min(times)


def megabytes(table: Path) -> float:
    tracemalloc.start()
    analyse(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def tenfold(table: Path) -> Path:
    """Ten copies of every site, each under a name of its own."""
    counts = pd.read_csv(table)
    copies = pd.concat(counts.assign(site=counts["site"] + f"-{copy}") for copy in range(10))
    path = table.with_stem("tenfold")
    copies.to_csv(path, index=False, float_format="%g")
    return path


def main(with_rtrim: bool) -> bool:
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        table = wood_thrush(Path(folder))
        larger = tenfold(table)
        ours = analyse(table).trim
        costs = np.array([(seconds(each), megabytes(each)) for each in (table, larger)])
        growth = costs[1] / costs[0]
        print(f"Wood thrush, {len(ours.data.sites):,} sites: {costs[0, 0]:.2f} s, {costs[0, 1]:.0f} MB")
        print(f"Ten times the sites: {growth[0]:.1f} times the time, {growth[1]:.1f} times the memory", flush=True)
        theirs = run_rtrim(table) if with_rtrim else None
    if theirs is None:
        print("rtrim was not run." if not with_rtrim else "rtrim was not run: R does not have it installed.")
        return growth.max() <= MOST_GROWTH
    speed_up = theirs.seconds / costs[0, 0]
    gap = max(np.abs(ours.index().estimate / theirs.index - 1).max(), abs(ours.slope().additive / theirs.slope - 1))
    print(f"rtrim: {theirs.seconds:.1f} s, {speed_up:.0f} times as long; indices and slope differ by {gap:.1e} at most")
    return growth.max() <= MOST_GROWTH and speed_up >= LEAST_SPEED_UP and gap < 1e-4


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--without-rtrim", action="store_true", help="Skip rtrim, which takes minutes.")
    sys.exit(0 if main(not parser.parse_args().without_rtrim) else "A target was missed.")
