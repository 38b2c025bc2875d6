"""The error for input that cannot be used, and the wording that its messages share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Self


@dataclass(frozen=True)
class Remedy:
    """Settings that settle a message, from which its advice is worded.

    Attributes
    ----------
    when
        The opening of the sentence, such as "If it is effort".
    settings
        Each as it is typed after its flag, or True or False for a switch. They are added to those already given.
    command
        The command that takes them, if it is not the one that was run.
    """

    when: str
    settings: Mapping[str, str | bool]
    command: str = ""

    @property
    def arguments(self) -> list[str]:
        """The settings as words of a command line."""
        words = []
        for name, value in self.settings.items():
            if isinstance(value, bool):
                words.append(flag(name if value else f"no_{name}"))
            elif value.startswith("-"):
                words.append(f"{flag(name)}={value}")
            else:
                words += [flag(name), value]
        return words

    def __str__(self) -> str:
        typed = " ".join(map(quoted, self.arguments))
        if self.command:
            return f"{self.when}, run bayesmon {self.command}{f' with {typed}' if typed else ''}."
        return f"{self.when}, give {typed}."


class Message(str):
    """Sentences and remedies joined into one text, which keeps the remedies as data. A part that is None is skipped."""

    remedies: tuple[Remedy, ...]

    def __new__(cls, *parts: str | Remedy | None) -> Self:
        message = super().__new__(cls, " ".join(str(part) for part in parts if part))
        message.remedies = tuple(remedy for part in parts for remedy in remedies_of(part))
        return message


def remedies_of(part: str | Remedy | None) -> tuple[Remedy, ...]:
    if isinstance(part, Remedy):
        return (part,)
    return part.remedies if isinstance(part, Message) else ()


class InputError(ValueError):
    """Data, a setting or a question cannot be used. The message names the cause and the remedy.

    Attributes
    ----------
    problems
        One message for each thing that is wrong.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def flag(name: str) -> str:
    """A setting's name on the command line."""
    return "--" + name.replace("_", "-")


def quoted(argument: str) -> str:
    """An argument as it must be typed in a shell. Double quotes serve on Windows too."""
    return argument if all(c.isalnum() or c in "_=:.,/+-" for c in argument) else f'"{argument}"'


def listing(items: Iterable[object], most: int = 8) -> str:
    """Write items as "a, b and c", cutting a long list short."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def suggestion(given: str, known: Iterable[str]) -> str:
    """Propose the nearest known name or, failing that, list them."""
    names = {name.casefold(): name for name in known}
    close = get_close_matches(given.casefold(), names, n=1, cutoff=0.7)
    if close:
        return f"Did you mean {names[close[0]]!r}?"
    return f"The choices are {listing(map(repr, names.values()), most=30)}." if names else ""
