"""Data frames and matrices in R's .rds and .RData files. No R code is run, and other objects are not even converted."""

import datetime
import warnings
import zoneinfo
from collections.abc import Iterator

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject, RObjectType, parse_data

from bayesmon.errors import InputError, listing, suggestion

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_DAY = 86_400


def read_r(raw: bytes, name: str, wanted: str | None) -> tuple[pd.DataFrame, str, list[str]]:
    """The chosen table of an unpacked file, its name in R, and notices."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about parts of the file that are no table
            parsed = parse_data(raw, extension=".rda" if raw.startswith(b"RD") else ".rds")
        reader = _Reader(name, parsed.extra.encoding)
        tables = reader.tables(parsed.object)
        chosen = _chosen(list(tables), name, wanted)
        return reader.frame(tables[chosen]), chosen, reader.notices
    except InputError:
        raise
    except Exception as error:  # the parser has no error class of its own
        raise InputError(f"{name} is damaged, or holds R objects that cannot be read. Use write.csv in R.") from error


def _chosen(titles: list[str], name: str, wanted: str | None) -> str:
    if not titles:
        raise InputError(f"{name} holds no data frame. Make one in R with as.data.frame, and save that.")
    if wanted is None and len(titles) > 1:
        raise InputError(f"{name} holds the data frames {listing(map(repr, titles), 20)}. Choose one with --sheet.")
    if wanted is not None and wanted not in titles:
        raise InputError(f"{name} holds no data frame {wanted!r} (--sheet). {suggestion(wanted, filter(None, titles))}")
    return wanted or titles[0]


class _Reader:
    """Walks R's own structures, since a general conversion loses repeated names, time zones and 64-bit integers."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self.name = name
        self.encoding = encoding
        self.notices: list[str] = []

    def tables(self, top: RObject) -> dict[str, RObject]:
        """The object itself if it is a table, or else the tables in a workspace or a named list."""
        if self._is_table(top):
            return {"": top}
        if top.info.type is RObjectType.VEC:
            objects = dict(zip(self._texts(top, "names"), top.value, strict=False))
        else:
            objects = self._pairs(top)
        return {title: found for title, found in objects.items() if self._is_table(found)}

    def frame(self, table: RObject) -> pd.DataFrame:
        columns = list(self._columns(table, ""))
        frame = pd.DataFrame({place: values for place, (_, values) in enumerate(columns)})
        frame.columns = pd.Index([title for title, _ in columns])
        attributes = self._pairs(table.attributes)
        names = attributes["dimnames"].value[0] if "dimnames" in attributes else attributes.get("row.names")
        labels = self._values(names) if names and names.info.type in _VECTORS else np.empty(0)
        # R stores the row names 1 to n as a missing value and -n.
        named = len(labels) == len(frame) and not pd.isna(labels).any()
        return frame.set_axis(pd.Index(labels) if named else pd.RangeIndex(1, len(frame) + 1))

    def _is_table(self, found: RObject) -> bool:
        if found.info.type is RObjectType.VEC:
            return "data.frame" in self._texts(found, "class")
        attributes = self._pairs(found.attributes) if found.info.type in _VECTORS else {}
        return "dimnames" in attributes and len(attributes["dim"].value) == 2

    def _columns(self, found: RObject, title: str) -> Iterator[tuple[str, np.ndarray]]:
        """A column may itself be a matrix or a data frame, whose columns R names as in write.csv."""
        attributes = self._pairs(found.attributes)
        if found.info.type is RObjectType.VEC and self._is_table(found):
            for own, column in zip(self._texts(found, "names"), found.value, strict=True):
                yield from self._columns(column, f"{title}.{own}" if title else own)
        elif found.info.type not in _VECTORS or ("dim" in attributes and len(attributes["dim"].value) > 2):
            self.notices.append(f"In {self.name}, column {title!r} holds no plain values, and is passed over.")
        elif "dim" in attributes and len(attributes["dim"].value) == 2:
            height, width = map(int, attributes["dim"].value)
            headings = attributes["dimnames"].value[1] if "dimnames" in attributes else None
            names = self._values(headings) if headings and headings.value else range(1, width + 1)
            for heading, values in zip(names, self._values(found).reshape(width, height), strict=True):
                yield (title if width == 1 else f"{title}.{heading}") if title else str(heading), values
        else:
            yield title, self._classed(found, title)

    def _classed(self, column: RObject, title: str) -> np.ndarray:
        """A column's values as its R class means them: 64-bit integers, a factor's labels, or dates."""
        classes = self._texts(column, "class")
        if "integer64" in classes:
            whole = np.ascontiguousarray(np.ma.getdata(column.value), dtype=float).view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, None, whole.astype(object))  # type: ignore[call-overload]
        values = self._values(column)
        if "factor" in classes:
            levels = self._texts(column, "levels")
            return np.array([None if code is None else levels[code - 1] for code in values], dtype=object)
        if "Date" in classes:
            return self._dates(values.astype(float) * _DAY, datetime.UTC)
        if "POSIXct" in classes:
            return self._local_dates(values.astype(float), next(iter(self._texts(column, "tzone")), ""), title)
        return values

    def _local_dates(self, seconds: np.ndarray, zone: str, title: str) -> np.ndarray:
        """The dates of POSIXct times, in their own time zone if it is known."""
        try:
            return self._dates(seconds, zoneinfo.ZoneInfo(zone))
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            clock = np.unique(seconds[np.isfinite(seconds)] % _DAY)
        # One time of day, give or take summer time, is midnight where the file was made.
        midnights = len(clock) and (clock % 900 == 0).all() and np.ptp((clock + _DAY / 2) % _DAY) <= 7200
        if clock.any():
            reading = "each was taken as the nearest midnight" if midnights else "they were read in UTC"
            self.notices.append(f"The times in column {title!r} of {self.name} have no known time zone; {reading}.")
        return self._dates(seconds + (_DAY / 2 - 1 if midnights else 0), datetime.UTC)

    @staticmethod
    def _dates(seconds: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
        start = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
        known, codes = np.unique(seconds, return_inverse=True)
        days = [(start + datetime.timedelta(0, s)).astimezone(zone).date() if np.isfinite(s) else None for s in known]
        return np.array(days, dtype=object)[codes]

    def _values(self, vector: RObject) -> np.ndarray:
        """Numbers, truths or texts, with None or NaN for what is missing."""
        if vector.info.type is RObjectType.STR:
            return np.array([self._text(item) for item in vector.value], dtype=object)
        if vector.info.type is RObjectType.REAL:
            return np.ma.filled(np.ma.asarray(vector.value, float), np.nan)
        return np.array(np.ma.asarray(vector.value).tolist(), dtype=object)

    def _texts(self, found: RObject, attribute: str) -> list[str]:
        """The texts in an attribute, if it has any."""
        texts = self._pairs(found.attributes).get(attribute)
        return [text or "" for text in self._values(texts)] if texts and texts.info.type is RObjectType.STR else []

    def _text(self, item: RObject) -> str | None:
        """A text is marked with its encoding, or else is in that of the computer that saved it."""
        if item.value is None:
            return None
        marked = "cp1252" if item.info.gp & CharFlags.LATIN1 else "utf-8" if item.info.gp & CharFlags.UTF8 else None
        for encoding in filter(None, (marked, self.encoding, "utf-8", "cp1252")):
            try:
                return str(item.value.decode(encoding))
            except (UnicodeError, LookupError):
                continue
        return str(item.value.decode("latin-1"))

    def _pairs(self, pairs: RObject | None) -> dict[str, RObject]:
        """A linked list of named objects, as R keeps a workspace and an object's attributes."""
        found = {}
        while pairs is not None and pairs.info.type is RObjectType.LIST:
            if pairs.tag is not None:
                found[self._text((pairs.tag.referenced_object or pairs.tag).value) or ""] = pairs.value[0]
            pairs = pairs.value[1]
        return found
