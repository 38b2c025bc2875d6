"""Finding and reading the text files of a TRIM run."""

import hashlib
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from bayesmon import limits
from bayesmon.errors import InputError, listing
from bayesmon.tables.read import read_bytes
from bayesmon.tables.text import decode


@dataclass(frozen=True, eq=False)
class TextFile:
    """`lines` holds the number and the trimmed text of each line that is not blank."""

    path: Path
    lines: list[tuple[int, str]]
    checksum: str
    notices: list[str]


def read_text(path: Path, encoding: str | None, most_bytes: int = limits.FILE_BYTES) -> TextFile:
    raw = read_bytes(path)
    limits.refuse_above(most_bytes, len(raw), f"{path.name} has {{}} bytes", "Check that it is the right file.")
    text, notices = decode(raw, path.name, encoding)
    lines = map(str.strip, text.split("\n"))
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line]
    if not numbered:
        raise InputError(f"{path.name} is empty.")
    return TextFile(path, numbered, hashlib.sha256(raw).hexdigest(), notices)


def locate(written: str, folder: Path) -> tuple[Path, list[str]]:
    """The file that a FILE command in `folder` means, and a notice if it is not where the command says."""
    # Merely looking for a path that starts with two slashes makes Windows call another computer.
    on_network = written.replace("\\", "/").startswith("//")
    if not on_network and _is_file(path := folder / written.replace("\\", "/")):
        return path, []
    name = PureWindowsPath(written.replace("\\", "/").rpartition("/")[2]).name
    if found := beside(folder, name):
        return found, [f"FILE names {written}, but {found.name} beside the command file was read in its place."]
    raise InputError(
        f"The data file {written[:200]} was not found, and there is no {name[:100]} beside the command file. "
        "Put it there, or correct the FILE command."
    )


def beside(folder: Path, name: str) -> Path | None:
    """The file of this name in a folder, in any letter case."""
    try:
        alike = sorted(path for path in folder.iterdir() if path.name.casefold() == name.casefold() and _is_file(path))
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be read: {error.strerror}.") from error
    found = [path for path in alike if path.name == name] or alike
    if len(found) > 1:
        raise InputError(f"{name} could be {listing(path.name for path in found)}. Keep only the one that is meant.")
    return found[0] if found else None


def printable(text: str) -> str:
    """Text in which nothing can act on a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # such as a name that is too long
        return False
