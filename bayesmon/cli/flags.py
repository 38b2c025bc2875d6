"""Flags made from the fields and docstrings of settings classes."""

import argparse
import dataclasses
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, NoReturn, get_args, get_origin

from bayesmon import settings
from bayesmon.errors import InputError, flag, suggestion

_NEGATIVE = re.compile(r"-\.?\d")


class Parser(argparse.ArgumentParser):
    """Reports through `InputError`, and leaves out what was not given so that defaults live in one place."""

    def __init__(self, command: str, description: str) -> None:
        super().__init__(
            f"bayesmon {command}", description=description, allow_abbrev=False, argument_default=argparse.SUPPRESS
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See {self.prog} --help.")

    def read(self, arguments: list[str]) -> dict[str, Any]:
        """The arguments that were given, by name. An unknown flag is refused, with the nearest known one."""
        joined: list[str] = []
        for argument in arguments:
            if _NEGATIVE.match(argument) and joined and joined[-1].startswith("--") and "=" not in joined[-1]:
                joined[-1] += f"={argument}"  # argparse would take -1,-9 for a flag
            else:
                joined.append(argument)
        flags = [option for action in self._actions for option in action.option_strings]
        for name in (argument.partition("=")[0] for argument in joined if argument.startswith("--")):
            if name not in flags:
                raise InputError(f"{name} is not an option of {self.prog}. {suggestion(name, flags)}")
        return vars(self.parse_args(joined))

    def add_out(self, text: str = "Folder for the results.", *, required: bool = True) -> None:
        self.add_argument("--out", metavar="DIR", type=Path, required=required, help=text)

    def add_settings(self, holder: type, title: str, *, skip: Iterable[str] = ()) -> None:
        """A flag for each field. Values stay text here, and are checked like those of a spec file."""
        self.add_group(holder, title, [name for name in settings.hints(holder) if name not in skip])

    def add_group(self, holder: type, title: str, names: Iterable[str]) -> None:
        """Flags for some fields, under one title in the help."""
        group = self.add_argument_group(title)
        described = settings.descriptions(holder)
        defaults = {field.name: field.default for field in dataclasses.fields(holder)}
        for name in names:
            text = described[name].text
            default = defaults[name]
            if isinstance(default, str | int | float) and not isinstance(default, bool):
                text = f"{text.rstrip('.')} (default: {default})."
            flags = [flag(name), *(["--prior"] if name == "priors" else [])]
            form = _form(settings.hints(holder)[name], text)
            group.add_argument(*flags, dest=name, help=text.replace("%", "%%"), **form)


def _parts(hint: Any) -> Iterator[Any]:
    """A type, and all the types and marks within it."""
    yield hint
    for part in get_args(hint):
        yield from _parts(part)


def _form(hint: Any, text: str) -> dict[str, Any]:
    """The action and placeholder that argparse needs for a setting of this type and description."""
    parts = list(_parts(hint))
    if any(get_origin(part) is dict for part in parts):
        return {"action": "append", "metavar": "NAME=VALUE"}
    if settings.IsRepeated in parts:
        return {"action": "append", "metavar": "COLUMNS" if text.startswith("Columns") else "ROWS"}
    if bool in parts:
        return {"action": argparse.BooleanOptionalAction}
    if choices := [str(choice) for part in parts if get_origin(part) is Literal for choice in get_args(part)]:
        return {"metavar": "|".join(choice for choice in choices if choice not in ".,")}
    if settings.holds_tables(hint):
        return {"metavar": "FILE"}
    if text.startswith("Column"):
        return {"metavar": "COLUMNS" if text.startswith("Columns") else "COLUMN"}
    if int in parts or float in parts:
        return {"metavar": "N" if int in parts else "X"}
    return {}
