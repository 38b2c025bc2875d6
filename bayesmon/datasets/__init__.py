"""Real monitoring data, fetched from where their collectors published them."""

import pandas as pd

from bayesmon.datasets.catalogue import CATALOGUE, NAMES
from bayesmon.datasets.fetching import fetch
from bayesmon.errors import InputError, suggestion

__all__ = ["available", "load"]


def load(name: str) -> pd.DataFrame:
    """A tidy table of real data. Whom to credit is printed, and kept in the frame's ``attrs["credit"]``.

    The published files are downloaded once, checked against their checksums and cached. If the environment variable
    BAYESMON_DATA names a folder that holds them, nothing is downloaded.
    """
    if name not in CATALOGUE:
        raise InputError(f"There is no data set {name!r}. {suggestion(name, CATALOGUE)}")
    entry = CATALOGUE[name]
    frame = entry.tidy(*(fetch(file, entry.analysis) for file in entry.files)).reset_index(drop=True)
    frame.attrs["credit"] = f"{entry.about} Credit: {entry.credit}; from the repository {entry.files[0].repository}."
    frame.attrs |= NAMES.get(name, {})
    print(frame.attrs["credit"])
    return frame


def available() -> pd.DataFrame:
    """The data sets, with the analysis that each suits and who collected it."""
    rows = [[name, entry.analysis, entry.about, entry.credit] for name, entry in CATALOGUE.items()]
    return pd.DataFrame(rows, columns=["name", "analysis", "about", "credit"])
