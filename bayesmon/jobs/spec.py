"""Spec files: the settings of the flags, and the questions to answer, in TOML."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesmon import limits, settings
from bayesmon.errors import InputError

SPEC_VERSION = 1
_MOST_BYTES = 1_000_000


def read_spec(path: Path) -> dict[str, Any]:
    """The file's settings, with dashes in their names as underscores."""
    try:
        limits.refuse_above(_MOST_BYTES, path.stat().st_size, f"{path} has {{}} bytes", "Is it a spec file?")
        content = path.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        spec = tomllib.loads(text)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the name and the folder.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not text in UTF-8. Save it again in that encoding.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Text needs quotes; write a Windows path with / or within single quotes."
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from error
    given = {name.replace("-", "_"): value for name, value in spec.items()}
    if len(given) < len(spec):
        raise InputError(f"{path} gives a setting twice, once with - and once with _ in its name. Keep one.")
    if (version := given.pop("format_version", SPEC_VERSION)) != SPEC_VERSION:
        raise InputError(
            f"{path} is in format {version!r}; this bayesmon reads format {SPEC_VERSION}. Upgrade bayesmon."
        )
    if not isinstance(given.get("analysis"), str):
        raise InputError(f'{path} does not name its analysis. Start it with a line such as analysis = "survey".')
    return given


def located(given: Mapping[str, Any], holder: type, folder: Path) -> dict[str, Any]:
    """The settings with their paths taken from the spec file's folder."""

    def place(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: place(item) for name, item in value.items()}
        if isinstance(value, list):
            return [place(item) for item in value]
        return folder / value.replace("\\", "/") if isinstance(value, str) else value

    hints = settings.hints(holder)
    return {name: place(value) if settings.holds_tables(hints.get(name)) else value for name, value in given.items()}
