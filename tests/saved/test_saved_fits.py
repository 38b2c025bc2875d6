"""What an earlier version stored still opens whole. Never rewrite these files to make a test pass."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmon as bm
from bayesmon.core.storage import FORMAT_VERSION, json_ready
from bayesmon.jobs.job import checked_settings
from bayesmon.jobs.spec import read_spec
from bayesmon.registry import KNOWN

FOLDERS = sorted(Path(__file__).parent.glob("format-*/*"))


def asked_again(fit, defaults, record):
    """A default statement of today that answers the same question, or else the answer to that question."""
    about = {name: record[name] for name in ("kind", "quantity", "group")}
    for said in defaults:
        now = json_ready(said.to_dict())
        if about.items() <= now.items() and record["arguments"].items() <= now["arguments"].items():
            return said
    return fit.ask(about | record["arguments"])


def test_every_analysis_has_a_fit_in_the_present_format():
    assert {folder.name for folder in FOLDERS if folder.parent.name == f"format-{FORMAT_VERSION}"} == set(KNOWN)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_it_opens_with_the_same_numbers_and_takes_questions(folder, tmp_path):
    fit = bm.load(bm.load(folder).save(tmp_path / "again.nc"))
    then = pd.read_csv(folder / "last.csv", keep_default_na=False, dtype={"group": str})
    now = fit.estimates().query("not forecast").groupby(["quantity", "group"]).tail(1)
    both = then.merge(now, on=["quantity", "group"])
    assert len(both) == len(then) and fit.statements and fit.reliable
    np.testing.assert_allclose(both[["time_y", "estimate_y"]], both[["time_x", "estimate_x"]], rtol=1e-6)
    with xr.open_datatree(folder / "fit.nc", engine="h5netcdf") as stored:
        said_then = json.loads(stored.attrs["bayesmon"])["statements"]
    for statement, record in zip(fit.statements, said_then, strict=True):
        assert record.items() <= json_ready(statement.to_dict()).items()
        assert statement.event

    # The statements were made before the draws were thinned. Those that are left must say the same, within their error.
    defaults, count = dataclasses.replace(fit, stored=None).review.answers, fit.run.sampling.total
    for record in said_then:
        said, chance = asked_again(fit, defaults, record), record["probability"]
        error = 4 * np.sqrt(chance * (1 - chance) / count) + 1 / count
        assert said.probability == pytest.approx(chance, abs=error), record["text"]
        if record["lower"] is not None and record["upper"] is not None:
            error = 4 * 1.25 * (record["upper"] - record["lower"]) / 3.92 / np.sqrt(count)
            assert said.estimate == pytest.approx(record["estimate"], abs=error), record["text"]

    group = fit.trajectory().groups[0]
    draws = fit.trajectory().draws.sel(group=group).dropna("time")
    asked = fit.ask({"kind": "change", "group": group})
    fell = draws.sel(time=asked.arguments["end"]) < draws.sel(time=asked.arguments["start"])
    assert asked.probability == pytest.approx((fell.sum().item() + 0.5) / (fell.size + 1))

    spec = read_spec(folder / f"{folder.name}.toml")
    assert checked_settings(spec.pop("analysis"), spec)[2] == fit.run.questions


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("format-[12]/*")), ids=lambda each: f"{each.parent.name}/{each.name}"
)
def test_the_posterior_of_formats_1_and_2_is_shown_as_it_was_saved(folder):
    shown = bm.load(folder).posterior["posterior"]
    for name, saved in xr.load_dataset(folder / "fit.nc", group="posterior", engine="h5netcdf").items():
        xr.testing.assert_equal(shown[name].variable, saved.variable)


def test_a_fit_with_terms_and_a_wild_value_keeps_its_other_answers():
    """The file is of format 3: a short fit of models/drivers_simulated.csv from 2008, with its last value mistyped."""
    fit = bm.load(Path(__file__).with_name("format-3-fragile.nc"))
    assert {"driver", "intervention"} <= {said.kind for said in fit.statements}
    for stored in (said for said in fit.statements if said.kind == "trend"):
        asked = fit.ask({"kind": "trend", "quantity": stored.quantity} | stored.arguments)
        assert asked.fragile and asked.estimate == pytest.approx(stored.estimate)
        others = [said.details["other_answers"][0]["estimate"] for said in (asked, stored)]
        assert others[0] == pytest.approx(others[1])
