"""Files as other programs write them: R, Excel, LibreOffice, Parquet, and the Lowestoft format."""

import decimal
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesmon import Growth, InputError, limits
from bayesmon.cli import main
from bayesmon.tables import Columns, Table, delimited, read_table

LOWESTOFT = "Stock weights (kg)\n1 4\n2015 2017\n1 3\n1\n0.1 0.3 0.7\n0.2 0 0.8\n0.1 0.4 0.9\n"


@pytest.fixture(scope="module")
def formats(shared):
    return shared / "cases" / "formats"


def text_table(tmp_path, text):
    (tmp_path / "table.txt").write_text(text)
    return read_table(tmp_path / "table.txt")


def test_midnight_in_amsterdam_is_in_the_new_year(formats):
    assert Columns(read_table(formats / "time-zone.rds")).years("date").tolist() == list(range(2000, 2015))


def test_r_columns_of_the_same_name_are_both_kept(formats):
    columns = Columns(read_table(formats / "same-names.rds"))
    np.testing.assert_allclose(2 * columns.numbers("index (column B)"), columns.numbers("index (column C)"))


@pytest.mark.parametrize("name", ["integer64.rds", "matrix-column.rds", "with-function.RData"])
def test_r_files_with_unusual_objects(name, formats):
    columns = Columns(read_table(formats / name))
    assert columns.years("year")[0] == 2000 and round(columns.numbers("index")[0]) == 94


def test_r_text_in_the_encoding_of_the_computer_that_saved_it(formats):
    assert read_table(formats / "cp1252.rds").cells["site"][0] == "Müritz"


def test_parquet_decimals_are_numbers(formats, tmp_path):
    pd.DataFrame({"index": [decimal.Decimal("1.250"), None]}).to_parquet(tmp_path / "own.parquet")
    for path in (tmp_path / "own.parquet", formats / "decimal.parquet"):
        columns = Columns(read_table(path))
        assert columns.numbers("index")[0] == 1.25 and not columns.problems


def test_percent_cells_read_as_in_a_text_file(formats):
    ours, theirs = (Columns(read_table(formats / f"percent-cells.{kind}")) for kind in ("xlsx", "csv"))
    np.testing.assert_allclose(ours.shares("CV (%)"), theirs.shares("CV (%)"))
    np.testing.assert_allclose(Columns(Table.from_record(ours.table.record())).shares("CV (%)")[0], 0.13)


@pytest.mark.parametrize(
    "cells", [[(0.13, "0%"), (0.2, "0.0%")], [(13, "General"), (20, '0"%"')], [(0.13, "0.0 %"), (20, "General")]]
)
def test_a_percentage_is_what_the_spreadsheet_shows(cells, tmp_path):
    book = openpyxl.Workbook()
    book.active["B2"], book.active["C2"] = "year", "cv_pct"
    for row, (value, shown) in enumerate(cells, 3):
        book.active.cell(row, 2, 2000 + row)
        book.active.cell(row, 3, value).number_format = shown
    book.save(tmp_path / "book.xlsx")
    columns = Columns(read_table(tmp_path / "book.xlsx"))
    np.testing.assert_allclose(columns.shares("cv_pct"), [0.13, 0.2])
    assert not columns.cautions


def ods(path, rows):
    pd.DataFrame({"year": [2000], "cv %": [1]}).to_excel(path, index=False, engine="odf")
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["content.xml"] = members["content.xml"].replace(b"</table:table>", f"{rows}</table:table>".encode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_percent_cells_of_libreoffice(tmp_path):
    cell = '<table:table-cell office:value-type="{}" office:value="{}"/>'
    row = f"<table:table-row>{cell.format('float', 2001)}{cell.format('percentage', 0.13)}</table:table-row>"
    np.testing.assert_allclose(Columns(read_table(ods(tmp_path / "a.ods", row))).shares("cv %"), [0.01, 0.13])


def test_shares_under_a_percent_heading_get_a_caution(tmp_path):
    columns = Columns(text_table(tmp_path, "year,CV (%)\n2000,0.13\n2001,0.2\n"))
    columns.shares("CV (%)")
    assert "all are below 1%" in columns.cautions[0]


def test_a_stray_or_repeated_cell_of_an_ods_file_is_refused_unread(formats, tmp_path):
    with pytest.raises(InputError, match=r"row 50,017 and column AMJ.*stray cells"):
        read_table(formats / "stray-cell.ods")
    cell = '<table:table-cell table:number-columns-repeated="1000" office:value-type="float" office:value="1"/>'
    row = f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    with pytest.raises(InputError, match="above the limit"):
        read_table(ods(tmp_path / "repeated.ods", row))


@pytest.mark.parametrize("separator", [",", " "])
def test_too_many_cells_are_refused_before_the_text_is_split(separator, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 1000)
    with pytest.raises(InputError, match="1,010 cells, above the limit"):
        delimited.split(f"{separator.join('1' * 10)}\n" * 101, "big.csv", separator)


def test_what_is_inside_quotes_separates_nothing(formats, tmp_path):
    table = read_table(formats / "bars-in-remarks.csv")
    assert (len(table), table.separator) == (40, ",")
    rows = "".join(f'"a";{year};"seen, heard,\t| x"\n' for year in range(2000, 2020))
    assert text_table(tmp_path, f'"site";"year";"note"\n{rows}').separator == ";"


@pytest.mark.parametrize(
    "text",
    [
        LOWESTOFT,
        LOWESTOFT.replace(" ", "\t").replace("\n", "\t\t\r\n"),
        LOWESTOFT.replace("1 3\n", "1 3  first and last age\n") + "Source: the working group\n",
        LOWESTOFT.replace("0.1 0.3 ", "0.1 0.3\n").replace(" 0 ", " -1 "),
    ],
)
def test_lowestoft_files_give_a_row_for_each_year_and_age(text, tmp_path):
    table = text_table(tmp_path, text)
    weights = pd.DataFrame(table.cells).pivot(index="year", columns="age", values="weight").astype(float)
    np.testing.assert_array_equal(weights, [[0.1, 0.3, 0.7], [0.2, np.nan, 0.8], [0.1, 0.4, 0.9]])
    assert "plus group" in table.notices[0] and "age 2 in 2016" in table.notices[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2017", "2018", "values for 3 years, and row 3 promises 4"),
        ("2017", "2016", "row 8: there are more than the 2 years"),
        ("0.2 0 ", "0.2 ", "row 8: the values do not come in rows of 3"),
        ("0.4", "O.4", "row 8: 'O.4' is not a number"),
        ("3\n1\n", "3\n2\n", "layout 2"),
    ],
)
def test_a_damaged_lowestoft_file_is_refused(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        text_table(tmp_path, LOWESTOFT.replace(old, new))


def test_published_lowestoft_files(formats, shared):
    for path in (formats / "lowestoft.dat", *(shared / "data").glob("*.dat")):
        np.testing.assert_array_equal(read_table(path).cells["weight"], np.loadtxt(path, skiprows=5).ravel())


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"elev" "X2001" "X2002"\n"North" 450 3 4\n"South" 450 5 NA\n', ["North", "South"]),
        ('"","elev","2001","2002"\n"1",450,3,4\n"2",950,5,NA\n', ["1", "2"]),
        ('"A" "B"\n"1990" 3 4\n"1991" 5 6\n', ["1990", "1991"]),
        ('"year" "index"\n"4" 1990 4\n"7" 1991 6\n', ["4", "7"]),
        ('"year" "index"\n"4" 1990 4\n"2007" 1991 6\n', ["4", "2007"]),
    ],
)
def test_row_names_of_r_become_a_column(text, names, tmp_path):
    assert text_table(tmp_path, text).cells["column A"].tolist() == names


def test_a_row_of_units_joins_the_headings(tmp_path):
    table = text_table(tmp_path, "year,site,biomass,cv\n,,[t],%\n2000,A,12,20\n2001,A,13,25\n")
    columns = Columns(table)
    assert columns.names == ["year", "site", "biomass (t)", "cv (%)"] and table.rows.tolist() == [3, 4]
    assert columns.shares(columns.require("cv", "cv")).tolist() == [0.2, 0.25]


@pytest.mark.parametrize(("name", "contents"), [("cn.dat", "numbers"), ("mo.dat", "maturity")])
def test_a_lowestoft_type_code_says_what_the_values_are(name, contents, shared):
    with pytest.raises(InputError, match=f"with {contents} at ages 1 to 6.*growth needs weights"):
        Growth(shared / "cases" / "field" / name)


def test_a_lowestoft_file_may_have_more_columns_than_ages(shared, tmp_path):
    path = shared / "cases" / "field" / "sw-extra-column.dat"
    table = read_table(path)
    np.testing.assert_array_equal(table.cells["weight"], np.loadtxt(path, skiprows=5)[:, :6].ravel())
    assert "The last 1 are not used" in " ".join(table.notices)
    with pytest.raises(InputError, match="rows of 3"):
        text_table(tmp_path, "Weights\n1 4\n2015 2016\n1 3\n1\n2015 0.1 0.3 0.7\n2016 0.2 0.4 0.8\n")


def test_a_large_r_file_says_that_it_is_being_read(formats, monkeypatch, capsys):
    monkeypatch.setattr("bayesmon.tables.read._SLOW_R_BYTES", 10)
    main(["check", str(formats / "integer64.rds")])
    assert "Parquet and CSV take seconds" in capsys.readouterr().err
