"""From a file or a data frame to a `Table`. A file's format is told from its content, not from its name."""

import bz2
import dataclasses
import gc
import gzip
import hashlib
import io
import lzma
import os
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from bayesmon import limits, progress
from bayesmon.errors import InputError, flag, suggestion
from bayesmon.tables import archives, delimited, text
from bayesmon.tables.dialect import Dialect
from bayesmon.tables.layout import arrange
from bayesmon.tables.lowestoft import read_lowestoft
from bayesmon.tables.table import Table

_PACKERS: dict[bytes, ModuleType] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_R_DATA = re.compile(rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n")
_SLOW_R_BYTES = 1_000_000
_MARKUP = re.compile(r"\s*(<!doctype|<html|<\?xml|<table|%PDF-|\{\\rtf)", re.IGNORECASE)


def read_table(source: object, dialect: Dialect | None = None) -> Table:
    """The table in a file or a data frame. Anything with a `to_pandas` method will do for the latter."""
    dialect = dialect or Dialect()
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser() if str(source).startswith("~/") else Path(source)
        raw = read_bytes(path)
        with _uncollected():
            table = _parsed(_unpacked(raw, path.name), path.name, dialect)
        return dataclasses.replace(
            table, checksum=hashlib.sha256(raw).hexdigest(), decimal=dialect.decimal_mark, path=path
        )

    import pandas as pd

    from bayesmon.tables.frames import from_frame

    frame = source.to_pandas() if hasattr(source, "to_pandas") else source
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"A table is the name of a file or a data frame, not {repr(source)[:60]}.")
    _refuse_unused(dialect, "a data frame")
    table = from_frame(frame, "the data frame")
    return dataclasses.replace(table, checksum=table.digest(), decimal=dialect.decimal_mark)


def read_bytes(path: Path) -> bytes:
    """A file's content, or a message that says why it cannot be had."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a file. Name the file itself; for a folder of them, use bayesmon batch.")
        limits.refuse_above(limits.FILE_BYTES, status.st_size, f"{path} has {{}} bytes", "Split it.")
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        beside = [other.name for other in path.parent.glob("*")] if path.parent.is_dir() else []
        hint = suggestion(path.name, beside)
        advice = hint if hint.startswith("Did") else "Check the name and the folder."
        raise InputError(f"{path}: there is no such file. {advice}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from error


@contextmanager
def _uncollected() -> Iterator[None]:
    """Pause the garbage collector, which would scan the growing list of rows again and again and double the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _unpacked(raw: bytes, name: str) -> bytes:
    """The content of a gzip, bzip2 or xz file, which is measured before it is kept; any other as it is."""
    packer = next((module for start, module in _PACKERS.items() if raw.startswith(start)), None)
    if packer is None:
        return raw
    try:
        with packer.open(io.BytesIO(raw)) as file:
            size = 0
            while size <= limits.FILE_BYTES and (chunk := file.read(1 << 22)):
                size += len(chunk)
            limits.refuse_above(limits.FILE_BYTES, size, f"{name} unpacks to at least {{}} bytes", "Split it.")
            file.seek(0)
            return bytes(file.read())
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name} is compressed, and is cut short or damaged. Copy it again.") from error


def _parsed(raw: bytes, name: str, dialect: Dialect) -> Table:
    """The table in a file's content, by the reader that its first bytes call for."""
    notices: list[str] = []
    if raw.startswith(_WORKBOOK) and archives.is_archive(raw):
        _refuse_unused(dialect, f"{name}, a Darwin Core Archive")
        return archives.read_archive(raw, name)
    if raw.startswith(_WORKBOOK):
        from bayesmon.tables.workbook import read_sheet

        _refuse_unused(dialect, f"{name}, a spreadsheet", "sheet", "header_row")
        grid, sheet, percentages, notices = read_sheet(raw, name, dialect.sheet)
        table = arrange(grid, name, header_row=dialect.header_row, separator=None, percentages=percentages)
        kind = f"sheet {sheet!r}"
    elif raw.startswith(b"PAR1") and b"\0" in raw[:1000]:
        from bayesmon.tables import frames

        _refuse_unused(dialect, f"{name}, a Parquet file")
        table = frames.from_frame(frames.read_parquet(raw, name), name)
        kind = "Parquet"
    elif _R_DATA.match(raw):
        from bayesmon.tables import frames, rfiles

        _refuse_unused(dialect, f"{name}, an R file", "sheet")
        if len(raw) > _SLOW_R_BYTES:
            progress.stage(f"Reading {name}. A large R file can take minutes; Parquet and CSV take seconds")
        frame, chosen, notices = rfiles.read_r(raw, name, dialect.sheet)
        table = frames.from_frame(frame, name)
        kind = f"R data frame {chosen}".strip()
    else:
        _refuse_unused(dialect, f"{name}, a text file", "separator", "header_row")
        content, notices = text.decode(raw, name, dialect.encoding)
        if _MARKUP.match(content):
            raise InputError(f"{name} is a web page or a document, not a table. Save the table itself as CSV or .xlsx.")
        if dialect.header_row is None and (at_age := read_lowestoft(content, name)):
            return dataclasses.replace(at_age, notices=(*notices, *at_age.notices))
        rows, separator = delimited.split(content, name, dialect.separator)
        table = arrange(rows, name, header_row=dialect.header_row, separator=separator)  # type: ignore[arg-type]
        kind = f"text separated by {delimited.SEPARATORS.get(separator, repr(separator))}"
    understood = ", ".join(filter(None, (kind, table.understood)))
    return dataclasses.replace(table, understood=understood, notices=(*notices, *table.notices))


def _refuse_unused(dialect: Dialect, what: str, *used: str) -> None:
    for name in ("sheet", "separator", "header_row"):
        if name not in used and getattr(dialect, name) is not None:
            raise InputError(f"{flag(name)} has no meaning for {what}. Leave it out.")
