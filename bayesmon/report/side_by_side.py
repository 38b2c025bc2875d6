"""Several fits of the same data side by side."""

import dataclasses
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.core.fit import Fit
from bayesmon.core.sections import Section, Sections
from bayesmon.errors import InputError, listing
from bayesmon.questions.question import counterpart, question_of
from bayesmon.questions.statement import Statement

_SCORES = "Predictive scores"
_COLUMNS = ["elpd", "difference", "se_of_difference"]
_LEAST_GAP = 4
"""A smaller difference is no evidence, whatever its standard error."""


def compare(fits: Mapping[str, Fit]) -> Sections:
    """Set fits side by side: their answers to the first one's statements, and their predictive scores.

    Gives the sections "Statements" and "Predictive scores", each with a `table`. The score is the expected log
    predictive density of each observation given the others (Vehtari, Gelman and Gabry 2017). It is left out, with the
    reason, unless the fits are of the same observations and importance sampling can be trusted to give it.

    Examples
    --------
    >>> table = "models/survey_simulated.csv"
    >>> fits = {"level": bm.Survey(table).fit(), "drift": bm.Survey(table, drift=True).fit()}
    >>> list(bm.compare(fits)["Predictive scores"].table.columns)
    ['fit', 'elpd', 'difference', 'se_of_difference', 'doubtful_observations']
    """
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError('Give two or more fits by name, as in {"level": first, "drift": second}.')
    return Sections([_statements(fits), _scores(fits)])


def _statements(fits: Mapping[str, Fit]) -> Section:
    first = next(iter(fits.values()))
    rows = []
    for number, said in enumerate(first.statements, 1):
        for name, fit in fits.items():
            answer = said if fit is first else _answer(fit, said, first)
            if answer:
                rows.append([number, name, answer.probability, answer.text])
            else:
                rows.append([number, name, np.nan, "This fit cannot answer that."])
    table = pd.DataFrame(rows, columns=["question", "fit", "probability", "statement"])
    spread = table.groupby("question")["probability"].agg(lambda each: each.max() - each.min())
    text = f"The fits differ most on question {spread.idxmax()}, by {100 * spread.max():.0f} in 100."
    cautions = (f"Caution for {name}: {caution}" for name, fit in fits.items() for caution in fit.cautions)
    return Section("Statements", "\n\n".join([text, *cautions]), table=table)


def _answer(fit: Fit, said: Statement, first: Fit) -> Statement | None:
    """A fit's answer to another's statement. One's headline quantity stands for the other's."""
    if said.quantity == first.quantities[0]:
        said = dataclasses.replace(said, quantity=fit.quantities[0])
    if own := counterpart(said, fit.statements, exact=True):
        return own
    question = question_of(dataclasses.replace(said, details={}))  # only its probability is needed, and no size
    try:
        return fit.ask(question) if question else None
    except InputError:
        return None


def _scores(fits: Mapping[str, Fit]) -> Section:
    import arviz as az

    pointwise = {name: _pointwise(fit) for name, fit in fits.items()}
    if reason := _why_no_scores(fits, pointwise):
        return Section(_SCORES, f"There are no scores, because {reason}.", verdict="skipped")
    elpd = {}
    doubtful = {}
    for name, densities in pointwise.items():
        tree = xr.DataTree.from_dict({"log_likelihood": xr.Dataset({"value": densities})})
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the table counts what it warns of
            loo = az.loo(tree, pointwise=True, reff=1.0)
        elpd[name] = loo.elpd_i.to_numpy()
        doubtful[name] = int((loo.pareto_k > loo.good_k).sum())
    valid = sorted((name for name in fits if not doubtful[name]), key=lambda name: -elpd[name].sum())
    table = pd.DataFrame(index=pd.Index(fits, name="fit"), columns=_COLUMNS, dtype=float)
    for name in valid:
        gaps = elpd[name] - elpd[valid[0]]
        table.loc[name] = elpd[name].sum(), gaps.sum(), np.sqrt(len(gaps) * gaps.var())
    table["doubtful_observations"] = pd.Series(doubtful)

    text = "Each observation was predicted from all the others. This judges the filling of a gap, and not a forecast."
    if len(valid) > 1:
        _, gap, error = table.loc[valid[1], _COLUMNS]
        text += f" The highest score is that of {valid[0]!r}"
        text += f", but the data do not tell it from {valid[1]!r}." if -gap < max(_LEAST_GAP, 2 * error) else "."
    if unsure := [repr(name) for name in fits if doubtful[name]]:
        text += (
            f" There is no score for {listing(unsure)}: some observations weigh so much in the fit that leaving them "
            "out would take a refit (their Pareto k is too large)."
        )
    return Section(_SCORES, text, table=table.reset_index(), verdict="caution" if unsure else None)


def _pointwise(fit: Fit) -> xr.DataArray | None:
    """The log densities of the analysis's own data, as (chain, draw, observation) in order of the observed values."""
    model = fit.run.model
    tree = model.draws if model else fit.tree
    if "log_likelihood" not in tree:
        return None
    names = list(map(str, tree["log_likelihood"].data_vars))
    own = [node.name for node in model.nodes if node.name in names and not node.added] if model else []
    densities = [tree["log_likelihood"][name].to_numpy() for name in own or names]
    observed = np.concatenate([tree["observed_data"][name].to_numpy().ravel() for name in own or names])
    joined = np.concatenate([each.reshape(*each.shape[:2], -1) for each in densities], axis=2)
    if joined.shape[2] != len(observed):
        return None
    return xr.DataArray(joined[:, :, observed.argsort(kind="stable")], dims=("chain", "draw", "observation"))


def _why_no_scores(fits: Mapping[str, Fit], pointwise: Mapping[str, xr.DataArray | None]) -> str:
    if failed := [name for name, fit in fits.items() if not fit.reliable]:
        return f"{listing(failed)} did not pass the diagnostics"
    if lacking := [name for name, densities in pointwise.items() if densities is None]:
        return f"{listing(lacking)} has no density for each single observation"
    first, *others = (_values(fit) for fit in fits.values())
    sizes = {densities.sizes["observation"] for densities in pointwise.values() if densities is not None}
    if len(sizes) > 1 or not all(len(each) == len(first) and np.allclose(each, first, atol=0) for each in others):
        return "the fits are not of the same observations"
    if len({fit.trajectory().ceiling for fit in fits.values()}) > 1:
        return "one fit's densities are of odds, and another's of the values themselves"
    return ""


def _values(fit: Fit) -> np.ndarray:
    """The values that were fitted, in order of size."""
    analysis = fit.analysis
    values = analysis.data.cells["value"] if analysis.name == "custom" else analysis.measurements.values["value"]
    return np.sort(np.asarray(values, float))
