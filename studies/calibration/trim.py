"""Classical TRIM against the listings of the original program, the runs in its manual, and rtrim's results."""

import json
import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from bayesmon.counts.analysis import Counts
from bayesmon.counts.trimfiles.run import read_runs
from studies.calibration.harness import Match

type Pair = tuple[str, str, str]
"""Where a figure stands, how the other program printed it, and how we did."""

NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?![\w%])")
HEADING = re.compile(
    r"The following|Number of sites without|Number of observed zero|Sites containing|Time Point Averages|RESULTS FOR"
    r"|Estimated Overdispersion|Estimated Serial|GOODNESS|WALD-TEST.*|STEPWISE|PARAMETER ESTIMATES|Time INDICES"
    r"|TIME TOTALS|OVERALL SLOPE.*|CLASS OF|NOTICES"
)
ALL_CHANGEPOINTS = "MODEL 2\nOVERDISP on\nSERIALCOR on\nCHANGEPOINTS 1 2 3 4 5 6 7\n"
MANUAL_RUNS = {
    1: "FILE skylark.dat\n",
    2: "FILE skylark.dat\nCOVARIATES 1\n",
    3: "FILE skylark.dat\nCOVARIATES 1\nSTEPWISE on\n",
    4: "FILE skylark_wt.dat\nCOVARIATES 1\nSTEPWISE on\nWEIGHT present\nWEIGHTING on\n",
}
RTRIM_RUNS = {
    "goldcrest-linear": ("goldcrest", "year > 0", {"model": 2}),
    "goldcrest-model3": ("goldcrest", "year > 0", {"model": 3}),
    "goldcrest-stepwise": ("goldcrest", "year > 0", {"model": 2, "stepwise": True}),
    "oystercatcher-january": ("oystercatcher", "month == 1", {"model": 3, "serial_correlation": False}),
    "oystercatcher-january-constrained": (
        "oystercatcher",
        "month == 1",
        {"model": 3, "serial_correlation": False, "constrain_overdispersion": 0.999},
    ),
    "oystercatcher-months": ("oystercatcher", "year > 0", {"model": 3, "month": "month"}),
    "sea-lion-autodelete": (
        "steller_sea_lion",
        "year >= 1990",
        {"model": 2, "changepoints": "all", "autodelete": True, "serial_correlation": False},
    ),
    "wood-thrush-model3": ("wood_thrush", "year <= 2019", {"model": 3}),
}


def our_files(commands: Path) -> dict[str, str]:
    (run,) = read_runs(commands)
    return run.texts(run.fit(), [])


def sections(listing: str) -> dict[str, list[list[str]]]:
    """The lines of numbers under each heading of a listing. A heading that comes twice has the lines of both."""
    found = defaultdict(list)
    heading = None
    for line in map(str.strip, listing.splitlines()):
        if match := HEADING.match(line):
            heading = match[0].strip()
        if match and heading.startswith("OVERALL"):
            kind = next((word for word in ("through base", "INTERVALS") if word in line), "")
            heading = f"OVERALL SLOPE {'IMPUTED' if 'IMPUTED' in line else 'MODEL'} {kind}"
        elif heading and not re.search(r"time used|\.dat|missing =", line) and (numbers := NUMBER.findall(line)):
            found[heading].append(numbers)
    return found


def listing_pairs(theirs: str, ours: str) -> Iterator[Pair]:
    """Every number of their listing, with ours. We print some that they leave out, such as the base's zero errors."""
    own = sections(ours)
    for heading, rows in sections(theirs).items():
        our_rows = own[heading]
        if heading in ("Time INDICES", "TIME TOTALS"):
            columns = {3: [0, 1, 3], 4: [0, 1, 2, 3], 5: [0, 1, 2, 3, 4]}
            our_rows = [[mine[at] for at in columns[len(row)]] for row, mine in zip(rows, our_rows, strict=True)]
        if heading == "PARAMETER ESTIMATES" and rows[0] == ["1", "0", "1"]:
            our_rows = [[our_rows[0][at] for at in (0, 1, 3)], *our_rows[1:]]
        flat = ([number for row in each for number in row] for each in (rows, our_rows))
        yield from ((heading, *numbers) for numbers in zip(*flat, strict=True))


def program_pairs(shared: Path, name: str) -> list[Pair]:
    """One of the original program's listings, and its covariance file if there is one."""
    commands = shared / "reference" / "trim-3.61" / f"{name}.tcf"
    ours = our_files(commands)
    pairs = list(listing_pairs(commands.with_suffix(".out").read_text("cp1252"), ours[".out"]))
    if (matrix := commands.with_suffix(".ocv")).exists():
        pairs += [("covariance", *both) for both in zip(matrix.read_text().split(), ours[".ocv"].split(), strict=True)]
    return pairs


def manual_pairs(shared: Path, number: int) -> list[Pair]:
    """One of the runs in section 4.2 of the manual, with its S and F files where they are printed."""
    manual = (shared / "papers" / "trim-3-manual.txt").read_text("utf-8").split("5. References\n")[-2]
    printed = re.split(r"^4\.2\.\d\. Run .*", manual, flags=re.MULTILINE)[-4:][number - 1]
    printed = re.sub(r"^<.*?>$", "", printed, flags=re.MULTILINE | re.DOTALL)
    listing, *files = re.split(r"^Skylark ?\.([sf]l).*", printed, flags=re.MULTILINE)
    with tempfile.TemporaryDirectory() as folder:
        for data in (shared / "reference" / "trim-3.61").glob("*.dat"):
            shutil.copyfile(data, Path(folder, data.name))
        commands = Path(folder, "run.tcf")
        commands.write_text(f"NTIMES 8\nNCOVARS 2\nMISSING 999\n{ALL_CHANGEPOINTS}{MANUAL_RUNS[number]}")
        ours = our_files(commands)
    pairs = list(listing_pairs(listing, ours[".out"]))
    for suffix, text in zip(files[::2], files[1::2], strict=True):
        rows, our_rows = ([NUMBER.findall(line) for line in each.splitlines()] for each in (text, ours[f".{suffix}"]))
        rows = [row for row in rows if row]
        if suffix == "sl":  # A record is printed on two lines, of which the first has one zero more than table 3.
            rows = [first[:11] + second for first, second in zip(rows[::2], rows[1::2], strict=True)]
        else:
            our_rows = [row for row in our_rows if row[0] in ("1", "6")]
        for row, mine in zip(rows, our_rows, strict=True):
            pairs += [(f"{suffix} file", *both) for both in zip(row, mine, strict=True)]
    return pairs


def last_digits(theirs: str, ours: str) -> float:
    """The difference in units of their last printed digit."""
    return round(abs(float(theirs) - float(ours)) * 10 ** len(theirs.partition(".")[2]), 6)


def rtrim_gaps(shared: Path, name: str) -> dict[str, float]:
    """The largest relative difference in each of rtrim's figures. Its totals get half a unit for their rounding."""
    theirs = json.loads((shared / "reference" / "rtrim" / f"{name}.json").read_text())
    source, rows, settings = RTRIM_RUNS[name]
    table = pd.read_csv(shared / "data" / f"{source}.csv", usecols=lambda c: c in ("site", "year", "month", "count"))
    trim = Counts(table.query(rows), **settings).classical().trim
    fit = trim.goodness_of_fit
    ours = {
        "sites": len(trim.data.sites),
        "overdispersion": trim.overdispersion,
        "serial_correlation": trim.serial_correlation,
        "chi2": fit.chi_square.statistic,
        "likelihood_ratio": fit.likelihood_ratio.statistic,
        "df": fit.chi_square.df,
        "aic": fit.aic,
        "changepoints": trim.changepoints,
        "time": trim.data.times,
        "total_imputed_rounded": trim.totals().estimate,
        "total_imputed_se_rounded": trim.totals().se,
    }
    gaps = {}
    for kind, imputed in ("model", False), ("imputed", True):
        index, slope, their_slope = trim.index(imputed=imputed), trim.slope(imputed=imputed), theirs[f"slope_{kind}"]
        # rtrim's p is from a t distribution, where TRIM's and ours are from the normal.
        p = 2 * stats.t.sf(abs(slope.additive / slope.se), len(index.times) - 2)
        ours |= {f"index_{kind}": index.estimate, f"index_{kind}_se": index.se}
        ours[f"slope_{kind}"] = [slope.additive, slope.se, p]
        theirs[f"slope_{kind}"] = [their_slope[key] for key in ("additive", "se", "p")]
        their_class = their_slope["class"].lower().split(" (")[0].replace("decrease", "decline")
        gaps[f"class_{kind}"] = float(their_class != slope.pecbms_class)
    for key in theirs.keys() - {"program", "data", "settings"}:
        expected, found = np.array(theirs[key], dtype=float), np.array(ours[key], dtype=float)
        gap = np.abs(found - expected) - (0.5 if key.endswith("rounded") else 0)
        gaps[key] = float(max(0, np.max(gap / np.where(expected == 0, 1, np.abs(expected)))))
    return gaps


def misprinted(pair: Pair) -> bool:
    """Whether this is one of the p-values of fit that the four listings with weights print as zero."""
    return pair[:2] == ("GOODNESS", "0.0000")


def is_long(pair: Pair) -> bool:
    """Whether this is printed to more than the five digits that TRIM gets right: a covariance, or a total's error."""
    return pair[0] in ("covariance", "TIME TOTALS") and len(pair[1].partition(".")[2]) == 4


def listings(shared: Path) -> list[str]:
    return sorted(path.stem for path in (shared / "reference" / "trim-3.61").glob("*.out"))


def matches(shared: Path) -> list[Match]:
    of_program = [pair for name in listings(shared) for pair in program_pairs(shared, name) if not misprinted(pair)]
    of_manual = [pair for number in MANUAL_RUNS for pair in manual_pairs(shared, number)]
    found = []
    for against, pairs in ("TRIM's 14 listings", of_program), ("the TRIM manual's four runs", of_manual):
        gaps = [last_digits(*pair[1:]) for pair in pairs if not is_long(pair)]
        result = f"Skylark, {len(gaps):,} printed figures, of which {sum(gap > 0.5 for gap in gaps)} differ"
        found.append(Match(result, against, max(gaps), "units of the last digit"))
    theirs, ours = np.array([pair[1:] for pair in of_manual if is_long(pair)], dtype=float).T
    found.append(Match("Skylark, standard errors of totals", "the TRIM manual", max(abs(ours / theirs - 1))))
    theirs, ours = np.array([pair[1:] for pair in of_program if is_long(pair)], dtype=float).T
    found.append(Match("Skylark, covariances of totals", "TRIM 3.61", max(abs(ours - theirs)), "absolute"))
    for name in RTRIM_RUNS:
        found.append(Match(name.replace("-", " ").capitalize(), "rtrim 2.3.1", max(rtrim_gaps(shared, name).values())))
    return found
