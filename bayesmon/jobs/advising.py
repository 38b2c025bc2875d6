"""Advice in an output folder. results.json keeps each rule's settings, so that the report can be made again."""

import dataclasses
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesmon import files
from bayesmon.advice.result import Advice
from bayesmon.advice.rule import Rule
from bayesmon.core.fit import Fit
from bayesmon.core.storage import json_ready
from bayesmon.errors import InputError
from bayesmon.report.page import render
from bayesmon.report.results import Results


def with_advice(results: Results, rules: Iterable[Rule]) -> Results:
    """The results with the advice of these rules after any that they have."""
    if not rules or results.fit is None:
        return results
    from bayesmon.advice.rules import advise

    return dataclasses.replace(results, advice=(*results.advice, *(advise(results.fit, rule) for rule in rules)))


def as_in_folder(results: Results, folder: Path, *, but: Advice | None = None) -> Results:
    """The results as the folder's report has them: with the link to its batch, and with its rules applied again.

    The rule that the advice `but` replaces is left out. One that this bayesmon refuses gives a remark.
    """
    results = dataclasses.replace(results, in_batch=(folder.absolute().parent / "batch.json").is_file())
    for record in recorded_advice(folder):
        from bayesmon.advice.rules import recorded_rule  # slow to import, and most folders have no advice

        rule = recorded_rule(record)
        if but is None or (rule.name, rule.group) != (but.rule, but.settings["group"]):
            try:
                results = with_advice(results, [rule])
            except InputError as error:
                remark = f"The earlier {rule.name} advice is withdrawn. {error}"
                results = dataclasses.replace(results, remarks=(*results.remarks, remark))
    return results


def recorded_advice(folder: Path) -> list[dict[str, Any]]:
    """The advice in the folder's results.json, if it has one."""
    path = folder / "results.json"
    return list(_record(path).get("advice") or ()) if path.is_file() else []


def add_advice(fit: Fit, advice: Advice, folder: Path) -> None:
    """Put it in the folder's report and results.json, in place of earlier advice by that rule for that group."""
    record = _record(folder / "results.json")
    results = Results.of(fit, classical=record.get("classical") is not None, refit=False)
    results = as_in_folder(results, folder, but=advice)
    results = dataclasses.replace(results, advice=(*results.advice, advice))
    record["advice"] = [json_ready(each.to_dict()) for each in results.advice]
    text = json.dumps(record, indent=2, allow_nan=False)
    files.write_all(folder, {"report.html": render(results), "results.json": f"{text}\n"})


def _record(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged. Run the analysis again, or delete that file.") from error
