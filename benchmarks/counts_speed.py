"""The fast count engine's CPU time and memory, against rtrim, against NUTS, and as the sites grow tenfold.

    python -m benchmarks.counts_speed [rtrim] [nuts] [scaling]

Every fit has 1,000 draws and a process of its own, with one thread. As for rtrim, the time runs from reading the file
to the slope. Compiling is left out for both engines, and NUTS is stopped once it has taken 25 times as long.
"""

import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import bayesmon as bm
from bayesmon.counts.simulate import simulate_counts
from benchmarks.trim_rtrim import run_rtrim, wood_thrush

ENOUGH = 25


def measure(table: str, engine: str, limit: str) -> dict[str, float]:
    bm.Counts(simulate_counts(np.random.default_rng(0), sites=20, years=5)).fit(engine="fast", progress=False)
    if engine == "nuts":
        stop_sampling_after(float(limit))
    start = time.process_time()
    fit = bm.Counts(table).fit(engine=engine, draws=250, cores=1, progress=False)
    fit.trajectory().trend()
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"seconds": time.process_time() - start, "gigabytes": gigabytes, "reliable": fit.reliable}


def stop_sampling_after(limit: float) -> None:
    """End the process once NUTS's first attempt is done or has used `limit` seconds, and print what it took."""
    import nutpie

    sample = nutpie.sample

    def limited(*given: object, **options: object) -> None:
        start, sampler = time.process_time(), sample(*given, **options)
        finished = False
        while not finished and time.process_time() - start < limit:
            with contextlib.suppress(TimeoutError):
                sampler.wait(timeout=1)
                finished = True
        print(json.dumps({"seconds": time.process_time() - start, "finished": finished}), flush=True)
        os._exit(0)

    nutpie.sample = limited


def run(table: Path, engine: str = "fast", limit: float = 0) -> dict[str, float]:
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "benchmarks.counts_speed", "--measure", str(table), engine, str(limit)]
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, env=one_thread).stdout)
    print(table.stem, engine, found, flush=True)
    return found


def simulated(folder: Path, sites: int) -> Path:
    path = folder / f"{sites}_sites_30_years.csv"
    simulate_counts(np.random.default_rng(1), sites=sites, years=30).drop(columns="expected").to_csv(path, index=False)
    return path


def main(folder: Path, chosen: list[str]) -> None:
    if "rtrim" in chosen:
        table = wood_thrush(folder)
        ours, theirs = run(table), run_rtrim(table)
        print(
            f"rtrim {theirs.seconds:.1f} s; ours over it {ours['seconds'] / theirs.seconds:.2f}"
            if theirs
            else "No rtrim"
        )
    if "scaling" in chosen:
        few, many = (run(simulated(folder, sites)) for sites in (500, 5000))
        print(f"Ten times the sites: {many['seconds'] / few['seconds']:.1f} times as long")
    if "nuts" in chosen:
        table = simulated(folder, 1000)
        fast = run(table)["seconds"]
        nuts = run(table, "nuts", ENOUGH * fast)
        print(f"NUTS over fast: {'' if nuts['finished'] else 'more than '}{nuts['seconds'] / fast:.0f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        with tempfile.TemporaryDirectory() as name:
            main(Path(name), sys.argv[1:] or ["rtrim", "scaling", "nuts"])
