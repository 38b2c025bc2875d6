"""The pieces that reports and notebooks are made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal

import pandas as pd

from bayesmon import canvas
from bayesmon.errors import InputError, suggestion
from bayesmon.questions.caution import Caution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Section:
    """A heading with plain text and, optionally, a picture and a table.

    Attributes
    ----------
    title, text
        Plain text; a blank line starts a paragraph.
    table
        Shown without its index.
    draw, height
        Draws the picture on the axes it is given, and the picture's height in inches.
    verdict
        For a model check: "passed", "caution" or "skipped".
    caution
        For a misfit that could move answers: by how much, and which of them; or several, each for its own answers.
        Without one, the check stays among the checks.

    Examples
    --------
    >>> bm.Survey("models/survey_simulated.csv").fit().compare().title
    'Comparison with the classical result'
    """

    title: str
    text: str = ""
    _: KW_ONLY
    table: pd.DataFrame | None = None
    draw: Callable[[Axes], object] | None = None
    height: float = canvas.HEIGHT
    verdict: Literal["passed", "caution", "skipped"] | None = None
    caution: Caution | tuple[Caution, ...] | None = None

    @property
    def doubts(self) -> tuple[Caution, ...]:
        """The cautions that go with answers."""
        return (self.caution,) if isinstance(self.caution, Caution) else self.caution or ()

    @property
    def doubt(self) -> Caution | None:
        """The first of them."""
        return next(iter(self.doubts), None)

    def plot(self, ax: Axes | None = None) -> Axes:
        if self.draw is None:
            raise InputError(f"{self.title!r} has no picture.")
        with canvas.axes(ax, self.height) as ax:
            self.draw(ax)
        return ax

    def __repr__(self) -> str:
        return f"{self.title}{f' ({self.verdict})' if self.verdict else ''}: {self.text}"

    def _repr_html_(self) -> str:
        from bayesmon.methods import sections_html

        return sections_html([self])


class Sections(tuple[Section, ...]):
    """Several sections, which can also be looked up by title."""

    def __getitem__(self, key):  # type: ignore[no-untyped-def]
        if not isinstance(key, str):
            return super().__getitem__(key)
        titles = {section.title: section for section in self}
        if key not in titles:
            raise KeyError(f"No section is called {key!r}. {suggestion(key, titles)}")
        return titles[key]

    def __repr__(self) -> str:
        return "\n".join(map(repr, self))

    def _repr_html_(self) -> str:
        from bayesmon.methods import sections_html

        return sections_html(self)
