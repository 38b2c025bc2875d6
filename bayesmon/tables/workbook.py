"""Excel and OpenDocument spreadsheets."""

import io
import re
import zipfile
import zlib

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from bayesmon import limits
from bayesmon.errors import InputError, listing, suggestion
from bayesmon.tables.numbers import is_number
from bayesmon.tables.table import Cell, as_cell

_ADDRESS = re.compile(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>]*[^/]>')
_STRAY = "Delete stray cells far from the table."


def read_sheet(raw: bytes, name: str, sheet: str | None) -> tuple[list[list[Cell]], str, list[str]]:
    """The cells of the chosen sheet, or of the only one with numbers in it; its name; and notices."""
    try:
        if raw.startswith(b"PK"):
            _refuse_oversize(raw, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        titles = [found.name for found in book.sheets_metadata if found.typ == SheetTypeEnum.WorkSheet]
        if sheet is not None:
            title = _chosen(sheet, titles, name)
            return _grid(book, title, name), title, []
        grids = {title: _grid(book, title, name) for title in titles}
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, OSError, ValueError, RuntimeError, EOFError) as error:
        raise InputError(
            f"{name} cannot be opened as a spreadsheet: it is damaged, has a password, or is another kind of file. "
            "Save it again as .xlsx or CSV."
        ) from error
    tables = [title for title, grid in grids.items() if sum(any(map(is_number, row)) for row in grid[:200]) > 1]
    tables = tables or [title for title in titles if grids[title]]
    if len(tables) > 1:
        raise InputError(f"{name} has data on the sheets {listing(map(repr, tables), 20)}. Choose one with --sheet.")
    if not tables:
        raise InputError(f"{name} is empty.")
    others = any(grids[title] for title in titles if title != tables[0])
    notices = [f"Of {name}, the sheet {tables[0]!r} was read: no other holds a table of numbers."] if others else []
    return grids[tables[0]], tables[0], notices


def _chosen(sheet: str, titles: list[str], name: str) -> str:
    alike = [title for title in titles if title.strip().casefold() == sheet.strip().casefold()]
    if alike:
        return alike[0]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    raise InputError(f"{name} has no sheet {sheet!r} (--sheet). {suggestion(sheet, titles)}")


def _grid(book: CalamineWorkbook, title: str, name: str) -> list[list[Cell]]:
    sheet = book.get_sheet_by_name(title)
    if sheet.end is None:
        return []
    size = (sheet.end[0] + 1) * (sheet.end[1] + 1)
    limits.refuse_above(limits.TABLE_CELLS, size, f"Sheet {title!r} of {name} spans {{}} cells", _STRAY)
    return [[as_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]


def _refuse_oversize(raw: bytes, name: str) -> None:
    """A small file can unpack to a vast one, and one far cell makes the reader lay out every cell before it."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.refuse_above(limits.FILE_BYTES, size, f"{name} unpacks to {{}} bytes", "Save the table as CSV.")
        for member in (member for member in archive.namelist() if member.startswith("xl/worksheets/")):
            last_row, columns = 0, set()
            for match in _ADDRESS.finditer(archive.read(member)):
                last_row = max(last_row, int(match[2]))
                columns.add(match[1])
            width = max((sum(26**i * (c - 64) for i, c in enumerate(column[::-1])) for column in columns), default=0)
            limits.refuse_above(limits.TABLE_CELLS, last_row * width, f"A sheet of {name} spans {{}} cells", _STRAY)
