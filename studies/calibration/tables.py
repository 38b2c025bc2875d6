"""The tables of docs/validation.md, from the figures kept in results/."""

import json
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from bayesmon.registry import ANALYSES
from studies.calibration.harness import BINS
from studies.pages import markdown, with_tables

RESULTS = Path(__file__).parent / "results"


def rewritten(page: str) -> str:
    """The page with each table between its markers made afresh."""
    records = {name: json.loads((RESULTS / f"{name}.json").read_text()) for name in ANALYSES}
    runs = [{"analysis": name} | run for name, record in records.items() for run in record["runs"]]
    right, wrong = ([run for run in runs if (run["verdict"] == "finding") == kind] for kind in (False, True))
    # The engines of one scenario see the same data sets, which must count once.
    distinct = [next(same) for _, same in groupby(right, key=_named)]
    tables = {
        "calibration": markdown(
            ["Analysis", "Model", "Engine", "Fits (unreliable)", "90% intervals cover", "Ranks p", "Statements p", ""],
            ([*_named(run), _engines(run), _fits(run), _coverage(run), *_tests(run)] for run in right),
        ),
        "reliability": markdown(
            ["Analysis", *(f"Stated {100 * b['from']:.0f}-{100 * b['to']:.0f}%" for b in _pooled(distinct))],
            [
                *([name, *map(_bin, _pooled(r for r in distinct if r["analysis"] == name))] for name in ANALYSES),
                ["All", *map(_bin, _pooled(distinct))],
            ],
        ),
        "priors": markdown(
            ["Analysis", "Model", "Priors used in place of the defaults"],
            _replaced_priors(distinct),
        ),
        "misspecified": markdown(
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
        "classical": markdown(
            ["Analysis", "Result", "Against", "Largest difference"],
            (
                [name, match["result"], match["against"], f"{match['difference']:.2g} ({match['kind']})"]
                for name, record in records.items()
                for match in record["matches"]
            ),
        ),
    }
    return with_tables(page, tables)


def _named(run: dict[str, Any]) -> list[str]:
    return [run["analysis"], run["scenario"]]


def _replaced_priors(runs: list[dict[str, Any]]) -> Iterator[list[str]]:
    """A run with the same parameters as the one before lists only the priors that differ."""
    before: dict[str, str] = {}
    for run in runs:
        if priors := run.get("priors"):
            alike = priors.keys() == before.keys()
            texts = [f"`{name} ~ {prior}`" for name, prior in priors.items() if not alike or prior != before[name]]
            yield [*_named(run), ", but ".join(filter(None, ["The same" * alike, ", ".join(texts)]))]
            before = priors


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
