"""A Darwin Core Archive: a zip file whose meta.xml describes a core table and its extensions."""

import csv
import io
import zipfile
import zlib
from xml.etree import ElementTree

import numpy as np

from bayesmon import limits
from bayesmon.errors import InputError
from bayesmon.tables.table import Table, trimmed
from bayesmon.tables.text import decode

type Record = dict[str, str]

_KEY = ""
"""In a record, the core's identifier, which links an occurrence to its event."""
_DEEPEST = 10


def is_archive(raw: bytes) -> bool:
    """An ODS workbook has a meta.xml too, beside its content.xml."""
    try:
        names = zipfile.ZipFile(io.BytesIO(raw)).namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False
    return "meta.xml" in names and not {"content.xml", "mimetype"} & set(names)


def read_archive(raw: bytes, name: str) -> Table:
    """A row for each occurrence, numbered as in its own file, with the terms of its event and that event's parents."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.refuse_above(limits.FILE_BYTES, size, f"{name} unpacks to {{}} bytes", "Download a part of it.")
            parts = {_term(part.get("rowType", "")): part for part in ElementTree.fromstring(archive.read("meta.xml"))}
            if "Occurrence" not in parts:
                raise InputError(f"{name} is a Darwin Core Archive without occurrences, so it has no counts.")
            occurrences = _records(archive, parts["Occurrence"])
            events = _records(archive, parts["Event"]) if "Event" in parts else {}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, csv.Error, LookupError, ValueError, RuntimeError):
        raise InputError(f"{name} is a Darwin Core Archive that is damaged. Download it again.") from None
    if not occurrences:
        raise InputError(f"{name} is a Darwin Core Archive with no rows of occurrences.")

    by_id = {event.get("eventID", event[_KEY]): event for event in events.values()}
    inherited = {event[_KEY]: _with_parents(event, by_id) for event in events.values()}
    records = [inherited.get(record[_KEY], {}) | record for record in occurrences.values()]
    terms = dict.fromkeys(term for record in records for term in record if term != _KEY)
    cells = {term: np.array([record.get(term, "") for record in records], dtype=object) for term in terms}
    used = {record[_KEY] for record in records} | {event.get("parentEventID") for event in events.values()}
    notices = []
    if empty := inherited.keys() - used:
        notices.append(
            f"In {name}, {len(empty):,} events have no occurrence, and so no row. They count as not visited."
        )
    return Table(name, cells, np.array(list(occurrences)), understood="a Darwin Core Archive", notices=tuple(notices))


def _records(archive: zipfile.ZipFile, part: ElementTree.Element) -> dict[int, Record]:
    """The filled terms of each row of a core or an extension, by its number."""
    location = part.findtext("{*}files/{*}location", "").strip()
    text = decode(archive.read(location), location, part.get("encoding") or "utf-8")[0]
    quote = part.get("fieldsEnclosedBy", '"')
    rows = csv.reader(
        io.StringIO(text),
        delimiter=part.get("fieldsTerminatedBy", ",").replace("\\t", "\t")[:1] or ",",
        quotechar=quote[:1] or None,
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
    )
    fields = {
        _term(field.get("term", "")): field for field in part if "term" in field.attrib or "index" in field.attrib
    }
    defaults = {_KEY: ""} | {term: field.attrib["default"] for term, field in fields.items() if field.get("default")}
    places = {term: int(field.attrib["index"]) for term, field in fields.items() if "index" in field.attrib}
    header = int(part.get("ignoreHeaderLines", "0"))
    return {
        number: defaults | {term: cell for term, place in places.items() if (cell := trimmed(row[place]))}
        for number, row in enumerate(rows, 1)
        if row and number > header
    }


def _with_parents(event: Record, by_id: dict[str, Record]) -> Record:
    """An event, with what it leaves empty taken from its parents, which often hold the place."""
    whole = event
    for _ in range(_DEEPEST):
        event = by_id.get(event.get("parentEventID", _KEY), {})
        whole = event | whole
    return whole


def _term(address: str) -> str:
    """A term's name, from its address in the Darwin Core vocabulary."""
    return address.rpartition("/")[2]
