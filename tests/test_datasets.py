import dataclasses
import functools
import http.server
import os
import socket
import threading
from pathlib import Path

import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.datasets import fetching, tidying
from bayesmon.datasets.catalogue import CATALOGUE

WOLFFISH = CATALOGUE["wolffish"].files[0]


@pytest.mark.parametrize("name", CATALOGUE)
def test_tidied_tables_equal_those_prepared_independently(name, shared, monkeypatch, capsys):
    """Rows without a value may be absent from either. Rows that tie on their labels are put in order of size."""
    folder = Path(os.environ.get("BAYESMON_DATA", shared / "data" / "original"))
    if not all((folder / file.name).is_file() for file in CATALOGUE[name].files):
        pytest.skip("needs a published file that is not in the folder of BAYESMON_DATA")
    monkeypatch.setenv("BAYESMON_DATA", str(folder))
    ours = bm.datasets.load(name)
    theirs = tidying.as_published(next((shared / "data").glob(f"{name}.*")))
    if "censored" in theirs:
        theirs = theirs.rename(columns={"censored": "below_limit"})
        ours = ours.drop(columns="specimen")
    values = [column for column in ("count", "biomass") if column in ours]
    ours, theirs = (
        frame.dropna(subset=values)[list(ours)].sort_values(list(ours), ignore_index=True) for frame in (ours, theirs)
    )
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, check_names=False, rtol=1e-5, atol=1e-5)
    assert CATALOGUE[name].credit in capsys.readouterr().out


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("BAYESMON_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(fetching.pooch, "os_cache", lambda _: tmp_path / "cache")


@pytest.fixture
def published(tmp_path, shared, monkeypatch, own_cache):
    """The wolffish file as a server on this computer publishes it."""
    path = tmp_path / "site" / WOLFFISH.repository / WOLFFISH.commit / WOLFFISH.path
    path.parent.mkdir(parents=True)
    path.write_bytes((shared / "data" / "original" / WOLFFISH.name).read_bytes())
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(fetching, "HOST", f"http://127.0.0.1:{server.server_port}")
        yield path
        server.shutdown()


def test_a_download_is_cached(published):
    first = bm.datasets.load("wolffish")
    published.unlink()
    pd.testing.assert_frame_equal(bm.datasets.load("wolffish"), first)


def test_a_changed_download_is_refused(published):
    published.write_bytes(b"other")
    with pytest.raises(bm.InputError, match="not the published file"):
        bm.datasets.load("wolffish")


def test_offline_offers_the_simulated_example(own_cache, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(fetching, "HOST", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(bm.InputError, match=r"offline.*bayesmon example survey"):
            bm.datasets.load("wolffish")


def test_a_local_file_is_checked_too(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESMON_DATA", str(tmp_path))
    (tmp_path / WOLFFISH.name).write_text("other")
    with pytest.raises(bm.InputError, match="not the published file"):
        bm.datasets.load("wolffish")


def test_addresses_are_pinned_to_a_commit():
    file = dataclasses.replace(WOLFFISH, path="a b/c.csv")
    assert file.address.endswith(f"/cran/fishmethods/{WOLFFISH.commit}/a%20b/c.csv")
    assert all(len(file.commit) == 40 for entry in CATALOGUE.values() for file in entry.files)
