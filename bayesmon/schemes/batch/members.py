"""The series of a batch: the files of a folder, the parts of one table, or the files of TRIM or its shell."""

import dataclasses
import hashlib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import InputError, listing
from bayesmon.schemes.pecbms.inputs import ARGUMENTS, COUNTS, both_files
from bayesmon.tables import Columns, Dialect, Table, read_table, text
from bayesmon.tables.cells import leave_out
from bayesmon.tables.numbers import decimal_evidence, is_missing, is_number
from bayesmon.tables.read import read_bytes

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".gz", ".xlsx", ".xls", ".ods", ".parquet", ".rds", ".rda", ".rdata")
_PLAIN = re.compile(r"[^\W_][\w-]{0,59}")
_RESERVED_BY_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


@dataclass(frozen=True)
class Member:
    """A series. It is loaded only when its turn comes: as a table, or as the path of a command file.

    For RTRIM-shell it is the path that a species' two files begin with.
    """

    name: str
    load: Callable[[], Table | Path]
    labels: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Members:
    """The series, the files that they come from, notices, and the whole table if one was split."""

    each: list[Member]
    inputs: list[Path]
    notices: list[str]
    whole: Table | None = None

    def __post_init__(self) -> None:
        limits.refuse_above(limits.BATCH_SERIES, len(self.each), "The batch has {} series", "Check --by.")
        if twice := [name for name, n in Counter(member.name for member in self.each).items() if n > 1]:
            raise InputError(f"More than one series would be called {listing(map(repr, twice))}. Rename one of each.")

    @property
    def folders(self) -> dict[str, str]:
        """A folder name for each series that is safe on every system, whatever its label holds."""
        spellings = Counter(member.name.casefold() for member in self.each)

        def folder(name: str) -> str:
            if _PLAIN.fullmatch(name) and spellings[name.casefold()] == 1 and not _RESERVED_BY_WINDOWS.fullmatch(name):
                return name
            stem = re.sub(r"\W+", "_", name).strip("_")[:50] or "series"
            return f"{stem}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"

        return {member.name: folder(member.name) for member in self.each}


def from_files(sources: Sequence[Path], dialect: Dialect, besides: Sequence[Path]) -> Members:
    """A series for each file. `besides` are other tables of the batch, which may lie in the same folder."""
    paths, notices = _gathered(sources, TABLE_SUFFIXES)
    paths = [path for path in paths if not any(path.samefile(other) for other in besides)]
    return Members([Member(_stem(path), partial(read_table, path, dialect)) for path in paths], paths, notices)


def from_command_files(sources: Sequence[Path]) -> Members:
    """Command files, folders of them, or text files that list one a line."""
    named: list[Path] = []
    for source in sources:
        if source.is_dir() or source.suffix.casefold() == ".tcf":
            named.append(source)
        else:
            lines = text.decode(read_bytes(source), source.name)[0].splitlines()
            named += [source.parent / line.strip(' \t"').replace("\\", "/") for line in lines if line.strip()]
    paths, notices = _gathered(named, (".tcf",), mention_others=False)
    return Members([Member(path.stem, path.absolute) for path in paths], paths, notices)


def from_shell_files(sources: Sequence[Path]) -> Members:
    """A series for each pair of RTRIM-shell's files. One of a pair is enough here: the series then fails by name."""
    paths, _ = _gathered(sources, (".csv",), mention_others=False)
    stems = dict.fromkeys(
        path.with_name(path.name.removesuffix(ending))
        for path in paths
        for ending in (COUNTS, ARGUMENTS)
        if path.name.endswith(ending) and path.name != ending
    )
    if not stems:
        raise InputError(f"There is no file ending in {COUNTS} or {ARGUMENTS} in {listing(sources)}. Check the folder.")
    inputs = [path for stem in stems for path in both_files(stem)]
    return Members([Member(stem.name, stem.absolute) for stem in stems], inputs, [])


def without(table: Table, drop: Sequence[str]) -> Table:
    """The table without the rows and cells that --drop names. They are the whole table's, so it comes before `by`."""
    if not drop:
        return table
    columns = Columns(table)
    leave_out(columns, drop)
    return dataclasses.replace(columns.table, notices=tuple(dict.fromkeys((*table.notices, *columns.notices))))


def from_table(table: Table, by: Sequence[str]) -> Members:
    """A series for each combination of labels in the `by` columns."""
    columns = Columns(dataclasses.replace(table, notices=()))
    names = [columns.require("by", name) for name in by]
    labels = pd.DataFrame({name: columns.labels(name) for name in names})
    columns.stop()
    rest = {name: cells for name, cells in table.cells.items() if name not in names}
    whole = dataclasses.replace(table, cells=rest, decimal=table.decimal or _decimal(rest), notices=())

    def part(name: str, rows: np.ndarray) -> Table:
        own = whole.take(rows)
        return dataclasses.replace(own, name=f"{table.name} ({name})", checksum=own.digest())

    each = []
    for key, rows in labels.groupby(names).indices.items():
        own = dict(zip(names, key if isinstance(key, tuple) else [key], strict=True))
        name = ", ".join(own.values())
        each.append(Member(name, partial(part, name, rows), own))
    return Members(each, [table.path] if table.path else [], [*table.notices, *columns.notices], whole)


def _decimal(cells: dict[str, np.ndarray]) -> str | None:
    """The decimal mark, where the whole table shows it: one species' rows may not."""
    distinct = (set(column) for column in cells.values())
    numeric = [found for found in distinct if all(is_number(cell) or is_missing(cell) for cell in found)]
    marks = [mark for mark, votes in decimal_evidence(set().union(*numeric))[0].items() if votes]
    return marks[0] if len(marks) == 1 else None


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix == ".gz" else path.stem


def _gathered(
    sources: Sequence[Path], suffixes: tuple[str, ...], *, mention_others: bool = True
) -> tuple[list[Path], list[str]]:
    paths: list[Path] = []
    others: list[Path] = []
    for source in sources:
        if not source.exists():
            raise InputError(f"{source}: there is no such file or folder. Check the name.")
        if not source.is_dir():
            paths.append(source)
            continue
        # Spreadsheet programs keep a lock file, named ~$ or with a dot, beside each open one.
        for path in sorted(path for path in source.iterdir() if path.is_file() and path.name[0] not in ".~"):
            (paths if path.suffix.casefold() in suffixes else others).append(path)
    if not paths:
        raise InputError(f"There is no file ending in {', '.join(suffixes)} in {listing(sources) or 'the list'}.")
    passed = f"These files are not named like tables and were passed over: {listing(path.name for path in others)}."
    return paths, [passed] if others and mention_others else []
