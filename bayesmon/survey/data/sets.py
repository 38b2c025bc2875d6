"""Named sets of strata: those that share a process SD, and those that a survey sees as one."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from bayesmon.errors import InputError, listing, suggestion


def members(sets: Mapping[str, object], strata: Sequence[str], flag: str) -> dict[str, list[str]]:
    """Each set's strata, from a list or from text with commas. In a name, * stands for any characters."""
    found = {}
    for name, given in sets.items():
        if isinstance(given, list | tuple):
            parts = list(given)
        else:
            parts = [given] if given in strata else str(given).split(",")
        matched: set[str] = set()
        for pattern in (str(part).strip() for part in parts):
            literal = pattern.replace("[", "[[]").replace("?", "[?]")
            matches = {stratum for stratum in strata if fnmatchcase(stratum, literal)}
            if not matches:
                raise InputError(f"{flag} {name}: no stratum is called {pattern!r}. {suggestion(pattern, strata)}")
            matched |= matches
        if not matched:
            raise InputError(f"{flag} {name} names no strata. Write it as {name}=FIRST,SECOND.")
        found[name] = [stratum for stratum in strata if stratum in matched]
    return found


def process_groups(sets: Mapping[str, object], strata: Sequence[str]) -> tuple[str, ...]:
    """Each stratum's group."""
    groups = members(sets, strata, "--process-groups")
    owners = {stratum: [name for name, inside in groups.items() if stratum in inside] for stratum in strata}
    unowned = [stratum for stratum, names in owners.items() if not names]
    shared = [stratum for stratum, names in owners.items() if len(names) > 1]
    if unowned or shared:
        where = "no group" if unowned else "more than one group"
        raise InputError(
            f"--process-groups puts stratum {listing(map(repr, unowned or shared))} in {where}. Name each stratum once."
        )
    return tuple(names[0] for names in owners.values())
