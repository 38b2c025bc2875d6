"""Each warning of a report: what a manager reads of it, and its entry in the manual's warnings.md."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayesmon.report.results import Results

ENTRIES = {
    "Not reliable": "The computation failed its own tests, so none of the figures can be trusted.",
    "The table": "The table may not mean what it was taken to mean. Settle this first.",
    "Fragile answers": "The answer hangs on something in the table. Check that against the field records.",
    "Predictive check": "Data simulated from the model differ from the real ones.",
    "Retrospective peels": "Past years' estimates were later revised. Base decisions on several years.",
    "Sensitivity to the priors": "The data alone do not settle the answer. Report the range.",
    "Disagreement with the classical result": "The two methods differ. Find out why before using either.",
    "Proportions?": "The values may be proportions, which a forecast should not take above 1.",
    "Other checks": "A check that belongs to this analysis has failed. Its page in the manual describes it.",
}
"""The headings of warnings.md, each with what it means."""

_SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z-])")
_FLAG = re.compile(r"(?<!\S)--[a-z]|\bbayesmon [a-z]")


@dataclass(frozen=True)
class ReportWarning:
    """One warning. `check` is what the check behind it says beyond `text`, which includes this analysis's remedy."""

    text: str
    entry: str
    check: str = ""

    @property
    def meaning(self) -> str:
        return ENTRIES[self.entry]

    @property
    def anchor(self) -> str:
        """Of the entry in warnings.md."""
        return "-".join(re.findall(r"\w+", self.entry.lower()))

    @property
    def plain(self) -> str:
        return without_flags(self.text) or self.meaning


def without_flags(text: str) -> str:
    """The text less its sentences on flags and commands, which are for the analyst."""
    return " ".join(sentence for sentence in _SENTENCE_END.split(text) if not _FLAG.search(sentence))


def warnings_of(results: Results) -> list[ReportWarning]:
    """The reasons why the results are not reliable, and then the cautions."""
    checks = {doubt.text: check for check in results.checks for doubt in check.doubts}
    remedies = (
        {text for each in results.fit.review.alternatives for text in each.remedies.values()} if results.fit else ()
    )
    found = [ReportWarning(problem, "Not reliable") for problem in results.problems]
    for text in results.caution_texts:
        if check := checks.get(text):
            entry = check.title if check.title in ENTRIES else "Other checks"
            found.append(ReportWarning(text, entry, "" if check.text in text or text in check.text else check.text))
        else:
            found.append(ReportWarning(text, "Fragile answers" if text in remedies else "The table"))
    return found
