"""From bytes to text: the encoding that the user named, a byte-order mark, strict UTF-8, or a reported guess."""

import codecs

from bayesmon.errors import InputError, listing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_WESTERN_ODDS = 1.5  # a few place names are thin evidence against much the commonest page
# One byte a letter, so that a wrong guess can garble a label but never swallow a separator or a digit.
_CODE_PAGES = (_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1257")


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, with its line ends as newlines, and a notice if its encoding had to be guessed."""
    notices = []
    if encoding is None and (encoding := evident_encoding(raw)) is None:
        _refuse_mixture(raw, name)
        encoding = _code_page(raw)
        example = next((w for w in raw.decode(encoding).replace(";", ",").split(",") if not w.isascii()), "")
        example = next((line for line in example.splitlines() if not line.isascii()), "").strip()[:40]
        notices.append(
            f"{name} is not in UTF-8 and was read as {encoding}, which gives {example!r}. If that is garbled, name "
            "the encoding with --encoding."
        )
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, row {line}: this is not text in {encoding}. The file may be cut short; if it is whole, name its "
            "encoding with --encoding."
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not an encoding (--encoding). Usual ones are utf-8 and cp1252.") from None
    if "\0" in text:
        raise InputError(f"{name} is damaged, or is not text or any format that bayesmon reads. Save it again as CSV.")
    # Files joined end to end keep their byte-order marks, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), notices


def evident_encoding(raw: bytes) -> str | None:
    """The encoding, where the bytes leave no doubt about it."""
    if marked := next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None):
        return marked
    start = raw[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        raw.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _refuse_mixture(raw: bytes, name: str) -> None:
    """With rows in two encodings, one site's name would be read as two."""
    rows = [
        (number, line.decode(errors="replace")) for number, line in enumerate(raw.splitlines(), 1) if not line.isascii()
    ]
    other = [number for number, line in rows if "\ufffd" in line]
    accented = sum(any("\xc0" <= letter <= "\u017f" for letter in line) for _, line in rows)
    if accented >= len(other) / 10 and accented and len(other) < len(rows):
        raise InputError(
            f"{name}, row {listing(other)}: this is not UTF-8, though other rows are. Type the accented letters there "
            "again, or name the encoding with --encoding."
        )


def _code_page(raw: bytes) -> str:
    import chardet

    accented = dict.fromkeys(line for line in raw.splitlines() if not line.isascii())
    guesses = chardet.detect_all(b"\n".join(accented)[:50_000], ignore_threshold=True, include_encodings=_CODE_PAGES)
    merit = {codecs.lookup(guess["encoding"] or _WESTERN).name: guess["confidence"] for guess in reversed(guesses)}
    merit[_WESTERN] = _WESTERN_ODDS * merit.get(_WESTERN, 0)
    for encoding in sorted(_CODE_PAGES, key=lambda page: -merit.get(page, 0)):
        try:
            raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"
