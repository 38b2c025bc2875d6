"""What a workbook's XML says that its reader does not: how far each sheet reaches, and which cells show percent."""

import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.parsers import expat

from bayesmon import limits
from bayesmon.errors import InputError
from bayesmon.tables.names import column_letter

_CELL = re.compile(rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]{1,3})(\d{1,9})")(?:[^>]*?\bs="(\d{1,9})")?[^>]*(?<!/)>(?!</)')
_BUILT_IN_PERCENT = ("9", "10")
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]')
_SPARSE_CELLS = 10_000_000
STRAY = "Delete stray cells far from the table."


@dataclass
class Outline:
    """Rows and columns count from 0. `percentages` holds the places of the cells that show 0.13 as 13%."""

    name: str
    height: int = 0
    width: int = 0
    filled: int = 0
    percentages: set[tuple[int, int]] = field(default_factory=set)

    def refuse_oversize(self) -> None:
        """One far cell makes the reader lay out every cell before it."""
        span = self.height * self.width
        reach = f"{self.name} reaches to row {self.height:,} and column {column_letter(max(self.width - 1, 0))}"
        limits.refuse_above(limits.TABLE_CELLS, span, f"{reach}, and spans {{}} cells", STRAY)
        if span > max(_SPARSE_CELLS, 100 * self.filled):
            raise InputError(f"{reach}, though only {self.filled:,} cells hold anything. {STRAY}")


def outlines(archive: zipfile.ZipFile, name: str) -> dict[str, Outline]:
    """Each sheet's outline by its title. A sheet that would not fit in memory is refused."""
    size = sum(member.file_size for member in archive.infolist())
    limits.refuse_above(limits.FILE_BYTES, size, f"{name} unpacks to {{}} bytes", "Save the table as CSV.")
    if "content.xml" in archive.namelist():
        return _OpenDocument(name).read(archive)
    titles = _titles(archive)
    styles = _percent_styles(archive)
    found = {}
    for member in archive.namelist():
        if member in titles or (member.startswith("xl/worksheets/") and member.endswith(".xml")):
            title = titles.get(member, member)
            found[title] = _excel_outline(archive.read(member), f"Sheet {title!r} of {name}", styles)
    return found


def _excel_outline(xml: bytes, name: str, percent_styles: set[bytes]) -> Outline:
    """The outline of one sheet of an .xlsx file, from the addresses and styles of its filled cells."""
    outline = Outline(name)
    places: dict[bytes, int] = {}
    for match in _CELL.finditer(xml):
        letters, row, style = match.groups()
        if letters not in places:
            places[letters] = sum(26**i * (letter - 64) for i, letter in enumerate(letters[::-1])) - 1
        outline.height = max(outline.height, int(row))
        outline.filled += 1
        if style in percent_styles:
            outline.percentages.add((int(row) - 1, places[letters]))
    outline.width = max(places.values(), default=-1) + 1
    outline.refuse_oversize()
    return outline


def _elements(archive: zipfile.ZipFile, member: str, path: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(archive.read(member)).findall(path) if member in archive.namelist() else []


def _titles(archive: zipfile.ZipFile) -> dict[str, str]:
    """The title of the sheet in each member of the archive."""
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "*")
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
    return {
        targets.get(link, ""): sheet.get("name", "")
        for sheet in _elements(archive, "xl/workbook.xml", "{*}sheets/*")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def _percent_styles(archive: zipfile.ZipFile) -> set[bytes]:
    """The numbers of the cell styles that show a percentage."""
    own = _elements(archive, "xl/styles.xml", "{*}numFmts/*")
    formats = [each.get("numFmtId") for each in own if "%" in _LITERAL.sub("", each.get("formatCode", ""))]
    styles = enumerate(_elements(archive, "xl/styles.xml", "{*}cellXfs/*"))
    return {b"%d" % number for number, style in styles if style.get("numFmtId") in (*_BUILT_IN_PERCENT, *formats)}


class _OpenDocument:
    """Follows the rows and cells of an .ods file, each of which may stand for many."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._found: dict[str, Outline] = {}
        self._outline = Outline(name)
        self._row = self._rows = self._column = 0

    def read(self, archive: zipfile.ZipFile) -> dict[str, Outline]:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        with archive.open("content.xml") as content:
            parser.ParseFile(content)
        for outline in self._found.values():
            outline.refuse_oversize()
        return self._found

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            title = attributes.get("table:name", "")
            self._outline = self._found[title] = Outline(f"Sheet {title!r} of {self._name}")
            self._row = self._rows = 0
        elif tag == "table:table-row":
            self._row = self._row + self._rows
            self._column = 0
            self._rows = int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            first = self._column
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if kind := attributes.get("office:value-type"):
                self._fill(range(self._row, self._row + self._rows), range(first, self._column), kind)

    def _fill(self, rows: range, columns: range, kind: str) -> None:
        outline = self._outline
        outline.height = rows.stop
        outline.width = max(outline.width, columns.stop)
        outline.filled += len(rows) * len(columns)
        if outline.height * outline.width > limits.TABLE_CELLS:
            outline.refuse_oversize()
        if kind == "percentage":
            outline.percentages.update((row, column) for row in rows for column in columns)
