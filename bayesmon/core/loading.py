"""Opening a saved fit. Every released version of the format must keep opening."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesmon import settings
from bayesmon.core.analysis import Analysis
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.fit import Fit
from bayesmon.core.own_model import OwnModel
from bayesmon.core.run import Alternative, Run, Stored
from bayesmon.core.sampling import Sampling
from bayesmon.core.storage import ALTERNATIVE_GROUP, ANALYSIS_GROUP, FORMAT_VERSION, INPUT_GROUP
from bayesmon.errors import InputError
from bayesmon.files import PathLike
from bayesmon.questions.caution import Caution
from bayesmon.questions.question import Question
from bayesmon.questions.statement import Statement
from bayesmon.registry import saved_class
from bayesmon.tables import Table


def load(path: PathLike) -> Fit:
    """Open a saved fit: a file written by `Fit.save`, or an output folder.

    Examples
    --------
    >>> bm.Survey("models/survey_simulated.csv").fit().save("fit.nc").name
    'fit.nc'
    >>> bm.load("fit.nc").trajectory().trend()
    A fall of about 54% over 1995-2024: the trend in the index is -2.6% a year (95% interval -3.5% to -1.6%); a
    decline is virtually certain (over 99%).
    """
    path = Path(path)
    path = path / "fit.nc" if path.is_dir() else path
    if not path.is_file():
        hint = "A classical-only run saves none: " if (path.parent / "results.json").exists() else ""
        raise InputError(
            f"There is no saved fit at {path}. {hint}{'r' if hint else 'R'}un the Bayesian analysis first."
        )
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
        version = tree.attrs.get("bayesmon_format_version")
        if version is None:
            raise InputError(f"{path} is a netCDF file, but not a fit saved by bayesmon.")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} is in format {version}, from a newer bayesmon; this one reads up to {FORMAT_VERSION}. "
                "Upgrade bayesmon to open it."
            )
        return _restored(tree)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, zlib.error) as error:
        raise InputError(
            f"{path} is cut short or damaged, or is not a saved fit. Copy it again or rerun the analysis."
        ) from error


def _restored(tree: xr.DataTree) -> Fit:
    record = json.loads(tree.attrs["bayesmon"])
    tables = json.loads(zlib.decompress(tree[INPUT_GROUP]["zlib_json"].to_numpy().tobytes()))

    def table(number: Any) -> Any:
        if isinstance(number, dict):
            return {key: table(item) for key, item in number.items()}
        return None if number is None else Table.from_record(tables[number])

    kind = saved_class(record["analysis"])
    hints = settings.hints(kind)

    def analysis(stored: Mapping[str, Any]) -> Analysis[Any]:
        return kind.restored(
            {name: table(v) if settings.holds_tables(hints[name]) else v for name, v in stored.items()}
        )

    groups = [ALTERNATIVE_GROUP.format(number) for number in range(len(record.get("alternatives", ())))]
    posterior = tree.drop_nodes([INPUT_GROUP, ANALYSIS_GROUP, *groups], errors="ignore")
    posterior.attrs = {}
    questions = tuple(map(Question.of, record["questions"]))
    run = Run(Sampling(**record["sampling"]), questions=questions, forecast_years=record["forecast"])
    fit = Fit(analysis(record["settings"]), posterior, Diagnostics.from_dict(record["diagnostics"]), run)
    if "model" in record:
        model = OwnModel.from_record(record["model"], posterior)
        fit = fit.asking(model=model)
        if model.extends:
            fit = replace(fit, tree=_detached(tree[ANALYSIS_GROUP]))
        else:
            fit = replace(fit, analysis=fit.analysis.rewritten())

    def alternative(own: Mapping[str, Any], group: str) -> Alternative:
        other = fit.asking(checked=False, beside_classical=False).shifted(own["shifts"])
        if "settings" in own:
            run = replace(other.run, sampling=Sampling(**own["sampling"]))
            draws = _detached(tree[group])
            other = Fit(analysis(own["settings"]), draws, Diagnostics.from_dict(own["diagnostics"]), run)
        return Alternative(other, own["reasons"], own["remedies"], own["spared"])

    stored = Stored(
        statements=tuple(Statement(**statement) for statement in record["statements"]),
        notices=tuple(record["notices"]),
        cautions=tuple(map(_caution, record["cautions"])) if "cautions" in record else None,
        refits={name: pd.DataFrame(columns) for name, columns in record["refits"].items()},
        provenance=record["provenance"],
        alternatives=tuple(map(alternative, record["alternatives"], groups)) if "alternatives" in record else None,
    )
    return replace(fit, stored=stored)


def _detached(branch: xr.DataTree | xr.DataArray) -> xr.DataTree:
    return xr.DataTree.from_dict({name: node.to_dataset() for name, node in branch.children.items()})


def _caution(record: Mapping[str, Any]) -> Caution:
    fields: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in record.items()}
    return Caution(**fields)
