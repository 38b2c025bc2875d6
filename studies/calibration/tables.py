"""The tables of docs/validation.md, from the figures kept in results/."""

import json
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

from bayesmon.registry import ANALYSES
from studies.calibration.harness import BINS

RESULTS = Path(__file__).parent / "results"
PAGE = Path(__file__).parents[2] / "docs" / "validation.md"


def rewritten(page: str) -> str:
    """The page with each table between its markers made afresh."""
    records = {name: json.loads((RESULTS / f"{name}.json").read_text()) for name in ANALYSES}
    runs = [{"analysis": name} | run for name, record in records.items() for run in record["runs"]]
    right, wrong = ([run for run in runs if (run["verdict"] == "finding") == kind] for kind in (False, True))
    tables = {
        "calibration": _table(
            ["Analysis", "Model", "Engine", "Fits (unreliable)", "90% intervals cover", "Ranks p", "Statements p", ""],
            ([*_named(run), _engines(run), _fits(run), _coverage(run), *_tests(run)] for run in right),
        ),
        "reliability": _table(
            ["Analysis", *(f"Stated {100 * b['from']:.0f}-{100 * b['to']:.0f}%" for b in _pooled(right))],
            [
                *([name, *map(_bin, _pooled(r for r in right if r["analysis"] == name))] for name in ANALYSES),
                ["All", *map(_bin, _pooled(right))],
            ],
        ),
        "misspecified": _table(
            [
                "Analysis",
                "What is wrong",
                "Fits (unreliable)",
                "90% intervals cover",
                "Stated 70-90%",
                "Stated 90-100%",
            ],
            ([*_named(run), _fits(run), _coverage(run), *map(_bin, _pooled([run])[-2:])] for run in wrong),
        ),
        "classical": _table(
            ["Analysis", "Result", "Against", "Largest difference"],
            (
                [name, match["result"], match["against"], f"{match['difference']:.2g} ({match['kind']})"]
                for name, record in records.items()
                for match in record["matches"]
            ),
        ),
    }
    return re.sub(
        r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)",
        lambda m: f"{m[1]}\n{tables[m[2]]}\n\n{m[3]}",
        page,
        flags=re.DOTALL,
    )


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _named(run: dict[str, Any]) -> list[str]:
    return [run["analysis"], run["scenario"]]


def _engines(run: dict[str, Any]) -> str:
    engines = run["engines"]
    return ", ".join(f"{name} {count}" if len(engines) > 1 else name for name, count in engines.items())


def _fits(run: dict[str, Any]) -> str:
    return f"{run['replicates']} ({run['unreliable']})"


def _coverage(run: dict[str, Any]) -> str:
    return f"{100 * min(run['coverage'].values()):.0f}-{max(run['coverage'].values()):.0%}"


def _tests(run: dict[str, Any]) -> list[str]:
    return [f"{run['uniformity']:.2f}", f"{run['claims_p']:.2f}", run["verdict"]]


def _pooled(runs: Iterable[dict[str, Any]]) -> list[dict[str, float]]:
    bins = [each for run in runs for each in run["bins"]]
    pooled = []
    for low, high in pairwise(BINS):
        own = [each for each in bins if each["from"] == low]
        sums = {key: sum(each["count"] * each[key] for each in own) for key in ("stated", "true")}
        pooled.append({"from": low, "to": high, "count": sum(each["count"] for each in own)} | sums)
    return pooled


def _bin(pooled: dict[str, float]) -> str:
    count = pooled["count"]
    return f"{pooled['stated'] / count:.0%}: {pooled['true'] / count:.0%} of {count:,}" if count else ""
