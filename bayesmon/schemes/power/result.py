"""The answer about power: a sentence, a picture and a table."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmon import __version__, canvas, files
from bayesmon.core.sections import Section
from bayesmon.core.storage import FORMAT_VERSION, json_ready
from bayesmon.errors import InputError
from bayesmon.files import PathLike
from bayesmon.questions.wording import percent
from bayesmon.report import notebook
from bayesmon.report.markup import rendered
from bayesmon.report.spreadsheet import csv_bytes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ENOUGH = 0.8
SCOPES = {"sites": "at those sites", "region": "in the wider region"}
_FRACTIONS = [(1, n) for n in (20, 10, 5, 4, 3, 2)] + [(2, 5), (3, 5)] + [(n - 1, n) for n in (3, 4, 5, 10, 20)]


def how_often(chance: float, mcse: float) -> str:
    """For example "about 4 times in 5 (81%)"."""
    times, of = min(_FRACTIONS, key=lambda fraction: abs(fraction[0] / fraction[1] - chance))
    words = f"about {'once' if times == 1 else f'{times} times'} in {of}"
    words = "almost always" if chance > 0.97 else "almost never" if chance < 0.03 else words
    return f"{words} ({percent(chance, mcse)})"


@dataclass(frozen=True, eq=False, repr=False)
class PowerResult:
    """What `Power.run` finds.

    Attributes
    ----------
    text
        The answer for the design that was given.
    power, false_alarm, mcse
        The chance of declaring the change when there is one and when there is none, and the first's Monte Carlo error.
        Where the text has two scopes, these are for the first.
    table
        A row for each design tried, in the layout of power.csv.
    notices
        What was assumed.
    reliable
        False if the variances come from a fit that failed its diagnostics.
    """

    text: str
    power: float
    false_alarm: float
    mcse: float
    table: pd.DataFrame
    notices: tuple[str, ...]
    reliable: bool
    _axis: str
    _axis_title: str
    _caption: str
    _settings: dict[str, Any]

    @property
    def direction(self) -> str:
        """What was looked for: "decline" or "increase"."""
        return "increase" if self._settings.get("increase") else "decline"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Power and false alarms against the effort."""
        return self._section.plot(ax)

    def save(self, out: PathLike) -> Path:
        """Write power.html, power.csv and power.json into a folder, and give the page's path."""
        answer = {name: getattr(self, name) for name in ("text", "power", "false_alarm", "mcse", "reliable", "notices")}
        record = {"format_version": FORMAT_VERSION, "version": __version__} | answer | {"settings": self._settings}
        if (Path(out) / "power.csv").exists() and not (Path(out) / "power.json").exists():
            raise InputError(f"{Path(out) / 'power.csv'} was not written by bayesmon. Choose another folder.")
        page = rendered("power.html", result=self, picture=self._section)
        text = json.dumps(json_ready(record), indent=2)
        files.write_all(out, {"power.html": page, "power.csv": csv_bytes(self.table), "power.json": f"{text}\n"})
        return Path(out) / "power.html"

    @property
    def _section(self) -> Section:
        return Section("Power", self._caption, draw=self._draw, table=self.table)

    def _draw(self, ax: Axes) -> None:
        table = self.table
        effort = self.table[self._axis]
        detected = f"{self.direction.capitalize()} detected"
        lines = [("power", f"{detected} {SCOPES.get(self._settings['scope'], '')}".strip(), canvas.BAYES, "-")]
        lines += [(f"{scope}_power", f"{detected} {where}", canvas.BAYES, ":") for scope, where in SCOPES.items()]
        for name, label, colour, style in (*lines, ("false_alarm", "False alarm", canvas.ALERT, "-")):
            if name in table:
                errors = 200 * table[f"{name}_mcse"]
                ax.errorbar(effort, 100 * table[name], errors, color=colour, ls=style, marker="o", ms=4, label=label)
        if table["linear_power"].notna().any():
            ax.plot(
                effort, 100 * table["linear_power"], "--", color=canvas.CLASSICAL, label="Linear test, errors known"
            )
        ax.axhline(100 * ENOUGH, color=canvas.MUTED, lw=0.8)
        ax.set(xlabel=self._axis_title, ylabel="Chance (%)", ylim=(0, 102))
        if self._axis == "sites":
            canvas.log_axis(ax, "x")
        elif self._axis == "years":
            canvas.year_axis(ax)
        canvas.legend(ax)

    def __repr__(self) -> str:
        return "\n".join([self.text, *(f"Notice: {notice}" for notice in self.notices)])

    def _repr_html_(self) -> str:
        return notebook.html([self._section], [self.text], notices=self.notices)
