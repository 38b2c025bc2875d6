"""Writing files whole or not at all."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from bayesmon.errors import InputError

type PathLike = str | os.PathLike[str]


@contextmanager
def staged(folder: PathLike, *, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a scratch folder whose files move into `folder` only once all of them are written.

    Nothing moves if the block fails, or if a file would replace one of `inputs`.
    """
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = _scratch(folder)
        try:
            yield scratch
            _move_in(scratch, folder, list(inputs))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise _unwritable(folder, error) from error


def write_all(folder: PathLike, contents: Mapping[str, bytes | str], *, inputs: Iterable[Path] = ()) -> None:
    """Write every one of these files by name, or none. Text is written as UTF-8, with its line ends as they are."""
    with staged(folder, inputs=inputs) as scratch:
        for name, content in contents.items():
            (scratch / name).write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)


def write_whole(path: PathLike, content: bytes | str, *, inputs: Iterable[Path] = ()) -> Path:
    path = Path(path)
    refuse_to_replace([path], inputs)
    write_all(path.parent, {path.name: content})
    return path


def refuse_to_replace(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    sources = [source for source in inputs if source.exists()]
    for target in targets:
        if target.is_dir():
            raise InputError(f"{target} is a folder, where a file is to be written. Choose another place.")
        if target.exists() and any(target.samefile(source) for source in sources):
            raise InputError(f"{target} is an input, and the results would overwrite it. Choose another place.")


def ensure_writable(folder: Path) -> None:
    """Find out before a long run, and without leaving anything behind, that its results could not be kept."""
    try:
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        _scratch(nearest).rmdir()
    except OSError as error:
        raise _unwritable(folder, error) from error


def _scratch(folder: Path) -> Path:
    """A new hidden folder with its parent's permissions.

    On Windows, `tempfile` would make one whose files only their owner can open, and retries for ever where it may not.
    """
    scratch = folder / f".writing-{secrets.token_hex(6)}"
    scratch.mkdir()
    return scratch


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write to {folder}: {error.strerror or error}. Earlier results are as they were. "
        "Close any program that has them open, free some space, or choose another folder."
    )


def _move_in(scratch: Path, folder: Path, inputs: list[Path]) -> None:
    written = sorted(scratch.iterdir())
    targets = [folder / path.name for path in written]
    refuse_to_replace(targets, inputs)
    for path in [*written, *filter(Path.exists, targets)]:
        # Flushes the new files, and finds an old one that a spreadsheet holds open before any is replaced.
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    with _uninterrupted():
        for path, target in zip(written, targets, strict=True):
            path.replace(target)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {s: signal.signal(s, lambda number, _: received.append(number)) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
