"""The TRIM command language (manual, section 3.3), with the keywords that version 3.61 added."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from bayesmon import limits
from bayesmon.counts.trimfiles.text import TextFile, read_text
from bayesmon.errors import InputError, suggestion

MOST_BYTES = 1_000_000
MOST_RUNS = 1000
MOST_PROBLEMS = 10
FIELDS = ("site", "time", "count", "weight")


@dataclass(frozen=True)
class Commands:
    """The settings at one RUN, each under its keyword. Times and covariates are given by position, from 1."""

    file: str = ""
    title: str = ""
    ntimes: int = 0
    ncovars: int = 0
    labels: tuple[str, ...] = ()
    missing: int | None = None
    weight: bool = False
    comment: str = ""
    weighting: bool = False
    serialcor: bool = False
    overdisp: bool = False
    basetime: int = 1
    model: Literal[1, 2, 3] | None = None
    covariates: tuple[int, ...] = ()
    changepoints: tuple[int, ...] = ()
    stepwise: bool = False
    autodelete: bool = True
    overallchangepoints: tuple[int, ...] = ()
    outputfiles: frozenset[str] = frozenset("FS")
    impcovout: bool = True
    covin: bool = False

    @property
    def used_covariates(self) -> tuple[str, ...]:
        return () if self.model == 1 else tuple(self.labels[number - 1] for number in self.covariates)

    @property
    def data_settings(self) -> tuple[object, ...]:
        """All that decides how the data are read."""
        layout = self.file, self.ntimes, self.labels, self.missing, self.weight
        return *layout, self.weighting, self.used_covariates, self.covin


def read_commands(path: Path, encoding: str | None = None) -> tuple[list[Commands], list[str]]:
    """The settings of each run, and notices. Settings carry over from one RUN to the next."""
    text = read_text(path, encoding, MOST_BYTES)
    current = Commands()
    runs: list[Commands] = []
    problems = []
    for number, keyword, rest in _statements(text):
        where = f"{path.name}, line {number}"
        if keyword == "RUN" and rest:
            problems.append(f"{where}: RUN must stand alone on its line.")
        elif keyword == "RUN":
            runs.append(current)
            limits.refuse_above(MOST_RUNS, len(runs), f"{where}: this is RUN {{}}", "Split the file.")
        elif keyword not in _READERS:
            problems.append(f"{where}: {keyword[:30]!r} is not a TRIM command. {suggestion(keyword[:30], _KEYWORDS)}")
        else:
            try:
                current = replace(current, **{keyword.lower(): _READERS[keyword](rest)})
            except ValueError as error:
                problems.append(f"{where}: {keyword} needs {error}, not {rest[:40]!r}.")
        if len(problems) == MOST_PROBLEMS:
            break
    if problems:
        raise InputError(*problems)
    notices = list(text.notices)
    if runs and current != runs[-1]:
        notices.append(f"The commands after the last RUN in {path.name} were not run. Add a RUN if they should be.")
    return [_completed(run, path.name) for run in runs or [current]], notices


def _statements(text: TextFile) -> Iterator[tuple[int, str, str]]:
    """Each command's line number, keyword and the text after it. Everything from LABELS to END is one command."""
    lines = iter(text.lines)
    for number, line in lines:
        word = line.split()[0]
        keyword = word.upper()
        rest = line.removeprefix(word).strip()
        if keyword == "LABELS":
            labels = [rest]
            while labels[-1].upper().split()[-1:] != ["END"]:
                following = next(lines, None)
                if following is None:
                    raise InputError(
                        f"{text.path.name}, line {number}: LABELS has no END. Add it after the last label."
                    )
                labels.append(following[1])
            rest = "\n".join(labels)[: -len("END")].strip()
        yield number, keyword, rest


def _completed(run: Commands, name: str) -> Commands:
    problems = [f"add the {word} command." for word in ("FILE", "NTIMES") if not getattr(run, word.lower())]
    limits.refuse_above(limits.COLUMNS, run.ncovars, f"{name}: NCOVARS is {{}}", "Correct it.")
    labels = run.labels or tuple(f"COV{number}" for number in range(1, run.ncovars + 1))
    if len(labels) != run.ncovars:
        labels = tuple(word for label in labels for word in label.split())
    if len(labels) != run.ncovars:
        problems.append(f"NCOVARS is {run.ncovars}, but the number of LABELS is {len(labels)}.")
    if len({label.casefold() for label in labels}) < len(labels):
        problems.append("two covariates have the same label. Give each its own.")
    if any(number > run.ncovars for number in run.covariates):
        problems.append(f"COVARIATES asks for number {max(run.covariates)}, but NCOVARS is {run.ncovars}.")
    if run.weighting and not run.weight:
        problems.append("WEIGHTING is on, but WEIGHT is not present. Change one of the two.")
    if problems:
        raise InputError(*(f"{name}: {problem}" for problem in problems))
    # Labels become column names, beside those of the other fields.
    return replace(run, labels=tuple(label.upper() if label in FIELDS else label for label in labels))


def _whole(least: int, most: int = 10**9) -> Callable[[str], int]:
    def read(text: str) -> int:
        digits = text.removeprefix("-")
        if not (digits.isdecimal() and len(digits) < 12 and least <= int(text) <= most):
            raise ValueError(f"a whole number from {least:,} to {most:,}")
        return int(text)

    return read


def _positions(text: str) -> tuple[int, ...]:
    """An empty list, or a zero, undoes the list of an earlier run."""
    try:
        return tuple(sorted(set(map(_whole(0), text.replace(",", " ").split())) - {0}))
    except ValueError:
        raise ValueError("positive whole numbers with spaces between them") from None


def _switch(yes: str = "on", no: str = "off") -> Callable[[str], bool]:
    def read(text: str) -> bool:
        text = text or ("on" if yes == "on" else "")  # the keyword alone switches it on
        if text.lower() not in (yes, no):
            raise ValueError(f"{yes} or {no}")
        return text.lower() == yes

    return read


def _file_kinds(text: str) -> frozenset[str]:
    kinds = frozenset(text.upper()) - frozenset(" ,\t")
    if not kinds <= frozenset("FS"):
        raise ValueError("F, S or both")
    return kinds


_READERS: dict[str, Callable[[str], Any]] = {
    "FILE": lambda text: text.strip("\"'"),
    "TITLE": str,
    "NTIMES": _whole(2, limits.TIME_SPAN + 1),
    "NCOVARS": _whole(0),
    "LABELS": lambda text: tuple(text.splitlines()),
    "MISSING": _whole(-(10**10), 10**10),
    "WEIGHT": _switch("present", "absent"),
    "COMMENT": str,
    "BASETIME": _whole(1),
    "MODEL": _whole(1, 3),
    "OUTPUTFILES": _file_kinds,
    **dict.fromkeys(["COVARIATES", "CHANGEPOINTS", "OVERALLCHANGEPOINTS"], _positions),
    **dict.fromkeys(["WEIGHTING", "SERIALCOR", "OVERDISP", "STEPWISE", "AUTODELETE", "IMPCOVOUT", "COVIN"], _switch()),
}
_KEYWORDS = [*_READERS, "RUN"]
