"""Whatever dialect a table is written in, the same values come back; whatever the bytes, only our own errors do."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesmon import InputError
from bayesmon.tables import Columns, read_table
from bayesmon.tables.review import review

LABELS = st.sampled_from(["007", "NA", "A", "North Sea", "Väst", 'the "Bank"', "a,b", "c;d", "1e3", "=1+1", "12"])
VALUES = st.none() | st.integers(0, 10**9).map(lambda n: n / 100)
ROWS = st.lists(st.tuples(LABELS, st.integers(1950, 2030), VALUES), min_size=2, max_size=12)
MARKS = st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (",", "\u00a0"), (".", "'")])


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(
    rows=ROWS,
    marks=MARKS,
    separator=st.sampled_from(",;\t| "),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    absent=st.sampled_from(["NA", "n/a", "-", ""]),
    above=st.sampled_from([[], ["Counts, by site; 2020"], ["# exported", ""]]),
    below=st.sampled_from([[], ["", "Source: our own survey"]]),
    order=st.permutations(range(3)),
)
def test_round_trip(tmp_path_factory, rows, marks, separator, quoting, line_end, encoding, absent, above, below, order):
    def written(value):
        if value is None:
            return absent or ("NA" if separator == " " else "")
        return f"{value:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]})

    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end)
    text.writelines(line + line_end for line in above)
    for row in [("Site", "Year", "Value"), *((site, year, written(value)) for site, year, value in rows)]:
        writer.writerow([row[i] for i in order])
    text.writelines(line + line_end for line in below)
    path = tmp_path_factory.getbasetemp() / "round_trip.txt"
    path.write_bytes(text.getvalue().encode(encoding))

    columns = Columns(read_table(path))
    sites, years, values = zip(*rows, strict=True)
    assert columns.labels("Site").tolist() == list(sites)
    assert columns.years("Year").tolist() == list(years)
    np.testing.assert_array_equal(columns.numbers("Value"), np.array(values, dtype=float))
    assert not columns.problems


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "ods", "parquet", "rds"])
def test_damaged_files_give_a_table_or_our_own_error(suffix, tmp_path, mutated):
    import rdata

    frame = pd.DataFrame({"site": np.array(["a", "b", "c"], object), "year": [1990, 1991, 1992], "n": [1.5, 2, 3]})
    path = tmp_path / f"table.{suffix}"
    writers = {"csv": frame.to_csv, "parquet": frame.to_parquet}
    writers["rds"] = lambda path: rdata.write_rds(path, frame.astype({"site": object}), compression=None)
    writers.get(suffix, frame.to_excel)(path)
    original, rng, outcomes = path.read_bytes(), random.Random(1), set()
    for _ in range(2000 if suffix == "csv" else 200):
        path.write_bytes(mutated(original, rng))
        try:
            outcomes.add(bool(review(Columns(read_table(path)))))
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}
