"""The fast count engine's CPU time and memory, against rtrim, against NUTS, and as the sites grow tenfold.

    python -m benchmarks.counts_speed [rtrim] [nuts] [scaling]

Every fit has 1,000 draws and a process of its own, with one thread. As for rtrim, the time runs from reading the file
to the slope. The fast engine's one-off compilation is left out, and NUTS is timed with and without its own.
"""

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


def measure(table: str, engine: str) -> dict[str, float]:
    bm.Counts(simulate_counts(np.random.default_rng(0), sites=20, years=5)).fit(engine="fast", progress=False)
    sampling = []
    if engine == "nuts":
        import nutpie

        from bayesmon.counts import nuts

        def timed(*given: object, sample: object = nutpie.sample, **options: object) -> object:
            sampling.append(time.process_time())
            return sample(*given, **options)

        # The comparison is of equal numbers of draws, so NUTS is not charged for a second attempt.
        nutpie.sample, nuts.ATTEMPTS = timed, nuts.ATTEMPTS[:1] * 2
    start = time.process_time()
    fit = bm.Counts(table).fit(engine=engine, draws=250, cores=1, progress=False)
    fit.trajectory().trend()
    end = time.process_time()
    return {
        "seconds": end - start - (end - sampling[1] if len(sampling) > 1 else 0),
        "compiling": sampling[0] - start if sampling else 0,
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "reliable": fit.reliable,
    }


def run(table: Path, engine: str = "fast") -> dict[str, float]:
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "benchmarks.counts_speed", "--measure", str(table), engine]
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
        fast, nuts = (run(simulated(folder, 1000), engine) for engine in ("fast", "nuts"))
        whole, sampling = (nuts["seconds"] - less for less in (0, nuts["compiling"]))
        print(f"NUTS over fast: {whole / fast['seconds']:.0f}, or {sampling / fast['seconds']:.0f} without compiling")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        with tempfile.TemporaryDirectory() as name:
            main(Path(name), sys.argv[1:] or ["rtrim", "scaling", "nuts"])
