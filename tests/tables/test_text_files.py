"""Text files as people save them give the values of the clean file, or a message with the remedy."""

import gzip

import numpy as np
import pytest

from bayesmon import InputError
from bayesmon.tables import TIME_NAMES, Columns, Dialect, read_table

CLEAN = "year,index\n1990,1.5\n1991,1234.25\n1992,\n1993,0.5\n"
YEARS, VALUES = [1990, 1991, 1992, 1993], [1.5, 1234.25, np.nan, 0.5]


@pytest.fixture
def read(tmp_path):
    def read(content, **dialect):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Columns(read_table(path, Dialect.of(dialect)), missing=Dialect.of(dialect).missing)

    return read


def series(columns):
    years = columns.years(columns.require("time", None, TIME_NAMES))
    values = columns.numbers(columns.require("value", "index"))
    columns.stop()
    return years, values


SILENT = {
    "clean": CLEAN,
    "semicolons and decimal commas": "year;index\n1990;1,5\n1991;1234,25\n1992;\n1993;0,5\n",
    "thousands with points": "year;index\n1990;1,5\n1991;1.234,25\n1992;\n1993;0,5\n",
    "thousands with spaces": "year;index\n1990;1,5\n1991;1\u00a0234,25\n1992;\n1993;0,5\n",
    "thousands with apostrophes": "year;index\n1990;1.5\n1991;1'234.25\n1992;\n1993;0.5\n",
    "quoted thousands": 'year,index\n1990,1.5\n1991,"1,234.25"\n1992,\n1993,0.5\n',
    "quoted decimal commas": 'year,index\n1990,"1,5"\n1991,"1234,25"\n1992,\n1993,"0,5"\n',
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": " year    index\n 1990      1.5\n 1991  1234.25\n 1992       NA\n 1993      0.5\n",
    "aligned with decimal commas": "year index\n1990 1,5\n1991 1234,25\n1992 NA\n1993 0,5\n",
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "compressed": gzip.compress(CLEAN.encode()),
    "empty rows and columns": ",,,\n,year,,index\n,1990,,1.5\n,,,\n,1991,,1234.25\n,1992,,\n,1993,,0.5\n,,,\n\n",
    "trailing separators": "year,index\n1990,1.5,\n1991,1234.25,\n1992,,\n1993,0.5,\n",
    "write.csv": '"","year","index"\n"1",1990,1.5\n"2",1991,1234.25\n"3",1992,NA\n"4",1993,0.5\n',
    "write.table": '"year" "index"\n"1" 1990 1.5\n"2" 1991 1234.25\n"3" 1992 NA\n"4" 1993 0.5\n',
    "pandas": ",year,index\n0,1990.0,1.5\n1,1991.0,1234.25\n2,1992.0,\n3,1993.0,0.5\n",
    "untidy header": CLEAN.replace("year,index", " YEAR , Index (kg) "),
    "commented header": "# " + CLEAN,
    "exponents": CLEAN.replace("1234.25", "1.23425E+03"),
} | {f"missing as {word}": CLEAN.replace("1992,", f"1992,{word}") for word in ("NA", "n/a", "NaN", "-", ".", "#N/A")}

NOTED = {
    "title": ("Wolffish, spring survey, 1990-1993\n\n" + CLEAN, "row 1 is passed over as above"),
    "title as wide as the table": ("Wolffish, spring\n" + CLEAN, "row 1 is passed over"),
    "metadata": ("Species,Wolffish\nExported,2020\n" + CLEAN, "rows 1 and 2 are passed over"),
    "comments": ("# one\n# two, three, four\n" + CLEAN, "rows 1 and 2 are passed over"),
    "comment within": (CLEAN.replace("1992", "# new boat\n1992"), "row 4 is passed over as a note"),
    "total": (CLEAN + "Total,1236.25\n", "row 6 is passed over as a total"),
    "dutch total and source": (CLEAN + "Totaal,1236.25\n\nBron: CBS, 1994\n", "row 8 is passed over as a note"),
    "footnote": (CLEAN + "* provisional\n", "row 6 is passed over as a note"),
    "joined files": (CLEAN.replace("1992", "year,index\n1992"), "the column names again"),
    "short row": (CLEAN.replace("1992,", "1992"), "absent from the end of row 4"),
    "seasons": ("year,index\n1990/91,1.5\n1991/92,1234.25\n1992-1993,\n1993/94,0.5\n", "1990/91 is 1990"),
    "dates": ("date,index\n1990-06-01,1.5\n1991-06-01,1234.25\n01/06/1992,\n1 Jun 1993,0.5\n", "calendar years"),
    "code page": (CLEAN.replace("year", "année").encode("cp1252"), "not in UTF-8"),
}

REFUSED = {
    "thousand or decimal": ("year;index\n1990;1,234\n1991;2,345\n", "rows 2 and 3.*--decimal"),
    "mixed decimal marks": ("year;index\n1990;1,5\n1991;2.5\n1992;3,5\n", "row 3: expected a number"),
    "bare decimal commas": ("year,index\n1990,1,5\n1991,2,5\n", "rows 2 and 3: there are more cells"),
    "a word": (CLEAN.replace("1.5", "lost"), "column 'index', row 2: expected a number.*'lost'.*--missing"),
    "infinity": (CLEAN.replace("0.5", "inf"), "row 5: expected a number"),
    "mistyped year": (CLEAN.replace("1990", "19900"), "row 2: the year looks mistyped.*19900"),
    "mistyped last year": (CLEAN.replace("1993", "199E"), "row 5: expected a year"),
    "no header": (CLEAN.partition("\n")[2], "no row of column names"),
    "header alone": ("year,index\n", "no data"),
    "nothing": ("\n\n", "is empty"),
    "cut off": (CLEAN[:-6], "row 5: the last row stops short"),
    "gap in aligned columns": ("year index cv\n1990 1 0.2\n1991   0.2\n1992 1 0.2\n", "row 3.*Write NA"),
    "ditto marks": ('year,index,boat\n1990,1,"\n1991,2,"\n1992,3,A\n', "row 2: a quotation mark"),
    "same name twice": ("year,index,index\n1990,1,2\n1991,1,2\n", r"column B.*column C.*--value"),
    "misspelt column": (CLEAN.replace("index", "indx"), "Did you mean 'indx'"),
    "dates that lost their format": ("year,index\n32946,1\n33378,2\n", "day numbers"),
    "binary": (bytes(range(256)), "not text"),
    "web page": ("<!DOCTYPE html>\n<html>Sign in</html>", "web page"),
}


@pytest.mark.parametrize("name", SILENT)
def test_same_values_without_remark(name, read):
    columns = read(SILENT[name])
    np.testing.assert_array_equal(series(columns), [YEARS, VALUES])
    assert not columns.notices


@pytest.mark.parametrize("name", NOTED)
def test_same_values_with_a_notice(name, read):
    content, notice = NOTED[name]
    columns = read(content)
    np.testing.assert_array_equal(series(columns), [YEARS, VALUES])
    assert notice in " ".join(columns.notices)


@pytest.mark.parametrize("name", REFUSED)
def test_clear_message(name, read):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        series(read(content))


def test_the_option_settles_an_ambiguous_mark(read):
    content = "year;index\n1990;1,234\n1991;2,345\n"
    assert series(read(content, decimal="comma"))[1].tolist() == [1.234, 2.345]
    assert series(read(content, decimal="point"))[1].tolist() == [1234, 2345]


def test_another_column_settles_an_ambiguous_mark(read):
    assert series(read("year;index;cv\n1990;1.234;0,2\n1991;2.345;0,3\n"))[1].tolist() == [1234, 2345]


def test_labels_stay_as_written(read):
    assert read("site,year\n007,1990\n7,1990\nNA,1990\n1e3,1990\n#4,1991\n").labels("site").tolist() == [
        *("007", "7", "NA", "1e3", "#4")
    ]


@pytest.mark.parametrize(
    ("label", "encoding"), [("Müller Skåne", "cp1252"), ("Łódź Świnoujście", "cp1250"), ("Москва", "cp1251")]
)
def test_code_pages(label, encoding, read):
    content = f"site;year\n{label};1990\n".encode(encoding)
    assert read(content).labels("site")[0] == read(content, encoding=encoding).labels("site")[0] == label


def test_big_endian_utf16_without_a_mark_is_read_once_it_is_named(read):
    with pytest.raises(InputError, match="--encoding utf-16-be"):
        read(CLEAN.encode("utf-16-be"))
    np.testing.assert_array_equal(series(read(CLEAN.encode("utf-16-be"), encoding="utf-16-be")), [YEARS, VALUES])


def test_one_label_in_two_encodings_is_not_two_sites(read):
    columns = read("year,index,site\n1990,1,Väst\n".encode() + b"1991,1,V\xe4st\n")
    columns.labels("site")
    assert "row 2: the label is garbled" in columns.problems[0]


@pytest.mark.parametrize("code", ["-1", "-9", "999"])
def test_a_suspicious_code_is_pointed_out_and_can_be_declared(code, read):
    content = f"year,index\n1990,4\n1991,{code}\n1992,7\n"
    columns = read(content)
    series(columns)
    assert f"row 3, the value {code} looks like a code" in columns.notices[0]
    assert np.isnan(series(read(content, missing=code))[1][1])


def test_row_numbers_are_the_spreadsheets(read):
    content = 'Title\n\nyear,index,note\n1990,1,"two\nlines"\n\n1991,x,\n1992,2,\n'
    with pytest.raises(InputError, match="row 6: expected a number"):
        series(read(content))


def test_wide_tables_have_years_for_names(read):
    table = read("Skylark counts\nsite,1990,1991,1992\nA,1990,2000,1995\nB,3,,4\nTotal,1993,2000,1999\n").table
    assert list(table.cells) == ["site", "1990", "1991", "1992"]
    assert table.rows.tolist() == [3, 4]


def test_a_group_called_total_is_kept_with_a_warning(read):
    columns = read("group,year,index\nA,1990,1\nTotal,1990,1\nA,1991,2\nTotal,1991,2\n")
    assert len(columns.labels("group")) == 4
    assert "count twice" in columns.notices[0]


def test_stated_options_are_obeyed_or_refused(read):
    assert list(read("a:b\nyear:index\n1:2\n", separator=":", header_row=2).table.cells) == ["year", "index"]
    for options, message in (({"sheet": "a"}, "no meaning"), ({"encoding": "hex"}, "not an encoding")):
        with pytest.raises(InputError, match=message):
            read(CLEAN, **options)
