"""How results show in a notebook."""

from collections.abc import Sequence

from bayesmon.core.classical import Classical
from bayesmon.core.fit import Fit
from bayesmon.core.sections import Section
from bayesmon.questions.trajectory import Trajectory
from bayesmon.report import plots
from bayesmon.report.markup import rendered


def html(
    sections: Sequence[Section],
    lines: Sequence[str] = (),
    problems: Sequence[str] = (),
    notices: Sequence[str] = (),
    cautions: Sequence[str] = (),
) -> str:
    return rendered(
        "notebook.html", sections=sections, lines=lines, problems=problems, notices=notices, cautions=cautions
    )


def sections_html(sections: Sequence[Section]) -> str:
    return html(sections)


def trajectory_html(trajectory: Trajectory) -> str:
    return html([Section("", repr(trajectory), draw=trajectory.plot)])


def fit_html(fit: Fit) -> str:
    lines = [said.text for said in fit.statements]
    return html([plots.headline(fit)], lines, fit.diagnostics.problems, fit.notices, fit.cautions)


def classical_html(classical: Classical) -> str:
    draw = classical.plot if len(classical.estimates) else None
    section = Section(classical.title[:1].upper() + classical.title[1:], table=classical.parameters, draw=draw)
    return html([section], classical.findings, classical.problems, classical.notices)
