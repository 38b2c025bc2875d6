"""Draw the manual's pictures: each method's result on real data and its graph, and the tutorial's report.

The graphs need Graphviz's `dot`, and the tutorial's pictures Chromium.

python -m studies.figures [NAME ...]
"""

import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bayesmon as bm
from bayesmon import canvas
from studies.pages import ROOT, SHARED

FIGURES = ROOT / "docs" / "figures"
DATA = SHARED / "data"
_LAYOUT = {"dpi": "75", "rankdir": "LR", "nodesep": "0.08", "ranksep": "0.4", "fontname": "Helvetica", "fontsize": "10"}

REAL: dict[str, Callable[[], Any]] = {
    "survey": lambda: bm.Survey(DATA / "wolffish.csv", reference=(1968, 1992)),
    "counts": lambda: bm.Counts(DATA / "whip_poor_will.csv", base=(2000, 2004)),
    "trend": lambda: bm.Trend(DATA / "gray_whale_enp.csv"),
    "regression": lambda: bm.Regression(DATA / "pike_storvindeln_hg.csv"),
    "growth": lambda: bm.Growth(DATA / "pacific_cod_ebs_weight.csv"),
    "composite": lambda: bm.Composite(
        DATA / "amlr_penguins_long.csv", where={"site": "COPA", "species": "ADPE"}, logit="*success,recruitment"
    ),
    "anomaly": lambda: bm.Anomaly(DATA / "lake_huron.csv", baseline=(1875, 1920)),
}


def graph(name: str) -> None:
    import pymc as pm

    drawing = pm.model_to_graphviz(REAL[name]().generative, graph_attr=_LAYOUT)
    # Names alone, so that a large model can be read at the width of a page. The source beside it has the distributions.
    drawing.body = [re.sub(r'\n~\n[^"]*"', '"', line) for line in drawing.body]
    drawing.node_attr.update(fontname="Helvetica", fontsize="12", height="0.3", margin="0.06,0.03")
    (FIGURES / f"{name}-graph.png").write_bytes(drawing.pipe(format="png"))


def save(name: str, plot: Callable[[Axes], object], height: float) -> None:
    with canvas.styled():
        figure = Figure(figsize=(6.6, height), layout="constrained")
        plot(figure.add_subplot())
        figure.savefig(FIGURES / f"{name}.png", dpi=110, metadata={"Software": None})


def result(name: str) -> None:
    fit = REAL[name]().fit(progress=False)
    print(f"{name}: {fit.statements[0]}")
    save(name, fit.plot, 3.3)


def counts_map() -> None:
    picture = bm.Counts(DATA / "whip_poor_will.csv", spatial=True).fit(progress=False).pictures()["Trends over the map"]
    save("counts-map", picture.plot, picture.height)


def tutorial() -> None:
    from playwright.sync_api import sync_playwright

    fit = bm.Survey(ROOT / "models" / "tutorial_simulated.csv", reference=(2003, 2012)).fit(progress=False)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 760, "height": 640})
        page.goto(fit.report(Path(folder, "report.html")).as_uri())
        page.screenshot(path=FIGURES / "tutorial-report.png")
        page.select_option("[name=kind]", "decline")
        page.select_option("[name=from]", "2010")
        page.locator("#explore").screenshot(path=FIGURES / "tutorial-explorer.png")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*REAL, "map", "tutorial"]:
        if name == "tutorial":
            tutorial()
        elif name == "map":
            counts_map()
        else:
            result(name)
            graph(name)
