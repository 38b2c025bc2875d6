"""From bytes to text, in the encoding that the user named or else the one that chardet finds."""

import codecs
import re

from bayesmon.errors import InputError

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32")
# One byte a letter, so that a wrong guess can garble a label but never swallow a separator or a digit.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257")


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, with its line ends as newlines, and a notice if it was read in a code page that nobody named."""
    used = encoding or _detected(raw)
    try:
        text = raw.decode(used)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, row {line}: this is not text in {used}. The file may be cut short; if it is whole, name its "
            "encoding with --encoding, such as cp1252 or utf-16-be."
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not an encoding (--encoding). Usual ones are utf-8 and cp1252.") from None
    # Files joined end to end keep their byte-order marks, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text or (b"\0" in raw and "\n" not in text):
        raise InputError(
            f"{name} is damaged, or is not text or any format that bayesmon reads. Save it again as CSV, or name its "
            "encoding, as in --encoding utf-16-be."
        )
    if encoding or used not in CODE_PAGES:
        return text, []
    example = re.search(r"[^,;\t\n]{0,20}[^\x00-\x7f][^,;\t\n]{0,20}", text)
    return text, [
        f"{name} is not in UTF-8 and was read as {used}, which gives {example and example[0]!r}. If that is garbled, "
        "name the encoding with --encoding."
    ]


def _detected(raw: bytes) -> str:
    import chardet

    found = chardet.detect(raw, include_encodings=_UNICODE + CODE_PAGES, max_bytes=len(raw) + 1)
    # To chardet, Windows's UTF-16 is no text if it has no byte-order mark and few letters.
    return codecs.lookup(found["encoding"] or "utf-16-le").name
