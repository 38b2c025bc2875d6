"""Settings are fields of dataclasses: one definition serves Python, the command line and spec files."""

import dataclasses
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

from docstring_parser.numpydoc import NumpydocParser, ParamSection
from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, TypeAdapter, ValidationError

from bayesmon.errors import InputError, flag, suggestion
from bayesmon.periods import Period


def share(given: Any) -> float:
    """Read 0.3 or "30%"."""
    text = str(given).strip()
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f"{given!r} is not a share. Write it as 0.3 or 30%.") from None


def _items(given: Any) -> Any:
    if isinstance(given, str):
        return [item.strip() for item in given.split(",") if item.strip()]
    return [given] if isinstance(given, int | float) else given


def _repeated_items(given: Any) -> Any:
    return [name for item in given for name in _items(item)] if isinstance(given, list) else _items(given)


def _pairs(given: Any) -> Any:
    if not isinstance(given, str | list | tuple):
        return given
    pairs = [str(item).partition("=") for item in ([given] if isinstance(given, str) else given)]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("write each as NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in pairs}


class IsTable:
    """Marks a setting that holds a file or a data frame, or a mapping of names to them."""


class IsRepeated:
    """Marks a list whose flag may be given several times."""


PERCENT = BeforeValidator(share)
Share = Annotated[float, PERCENT, Field(gt=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]
PeriodSetting = Annotated[Any, PlainValidator(Period.of)]
"""Anything that `Period.of` reads; a `Period` once validated."""
Names = Annotated[tuple[str, ...], BeforeValidator(_items)]
RepeatedNames = Annotated[tuple[str, ...], BeforeValidator(_repeated_items), IsRepeated]
Numbers = Annotated[tuple[float, ...], BeforeValidator(_items)]
NamedValues = Annotated[dict[str, Any], BeforeValidator(_pairs)]
"""A mapping; on the command line, a repeated flag with NAME=VALUE."""
TableSetting = Annotated[Any, IsTable]
"""A path or a data frame; a `Table` once the analysis exists."""

MAIN = "Parameters"
OLD_SPELLINGS = "Old spellings"
HEADINGS = (MAIN, "The table", "The model", "Drivers and interventions", "The classical twin", OLD_SPELLINGS)
"""The sections of a docstring that describe settings, in the order of the help. The first is what most people need."""
_FIRST = ("site", "time", "value", "group")

_CONFIG = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True, allow_inf_nan=False)


@cache
def hints(holder: type) -> dict[str, Any]:
    """The type of each setting of a dataclass."""
    found = get_type_hints(holder, include_extras=True)
    return {field.name: found[field.name] for field in dataclasses.fields(holder) if field.init}


class Description(NamedTuple):
    """What a docstring says of a setting, and under which of `HEADINGS`."""

    heading: str
    text: str


def descriptions(holder: type) -> dict[str, Description]:
    """What the docstrings of a dataclass and its ancestors say of each setting, the dataclass's own first."""
    parser = NumpydocParser()
    for heading in HEADINGS:
        parser.add_section(ParamSection(heading, heading))
    found: dict[str, Description] = {}
    for ancestor in holder.__mro__:
        for entry in parser.parse(ancestor.__doc__ or "").params:
            text = " ".join((entry.description or "").replace("`", "").split())
            for name in entry.arg_name.split(","):
                found.setdefault(name.strip(), Description(entry.args[0], text))
    return found


def grouped(holder: type) -> dict[str, list[str]]:
    """The names of the settings under each of `HEADINGS`. The columns that every table has come first."""
    described = descriptions(holder)
    names = [name for name in dict.fromkeys([*_FIRST, *described]) if name in hints(holder)]
    return {heading: [name for name in names if described[name].heading == heading] for heading in HEADINGS}


def holds_tables(hint: Any) -> bool:
    return hint is IsTable or any(holds_tables(part) for part in get_args(hint))


@cache
def _adapter(holder: type, name: str) -> TypeAdapter[Any]:
    return TypeAdapter(hints(holder)[name], config=_CONFIG)


def converted(holder: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Some settings of a dataclass as their declared types. All bad ones are reported together."""
    values = {}
    problems = []
    for name, value in given.items():
        try:
            values[name] = _adapter(holder, name).validate_python(value)
        except ValidationError as error:
            reason = error.errors()[0]["msg"].removeprefix("Value error, ").replace("Input should", "It should")
            problems.append(f"The setting {name} ({flag(name)}) cannot be {value!r}. {reason.rstrip('.')}.")
    if problems:
        raise InputError(*problems)
    return values


def validate(instance: Any) -> None:
    """Convert every field of a frozen dataclass to its declared type."""
    holder: type = type(instance)
    initialise(instance, converted(holder, {name: getattr(instance, name) for name in hints(holder)}))


def initialise(instance: Any, values: Mapping[str, Any]) -> None:
    """Set fields of a frozen dataclass that is still being made. Nothing is changed once it has been handed out."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def refuse_unknown(given: Mapping[str, Any], known: list[str], what: str) -> None:
    unknown = [f"{name!r} is not {what}. {suggestion(name, known)}".strip() for name in given if name not in known]
    if unknown:
        raise InputError(*unknown)
