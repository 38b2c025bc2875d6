"""Trajectories that are made when they are first asked for. A check of the priors needs few of a fit's quantities."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache

from bayesmon.questions.trajectory import Trajectory


class Deferred(Mapping[str, Trajectory]):
    def __init__(self, names: Iterable[str], make: Callable[[str], Trajectory]) -> None:
        self._names = tuple(names)
        self._make = cache(make)

    def __getitem__(self, name: str) -> Trajectory:
        if name not in self._names:
            raise KeyError(name)
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
