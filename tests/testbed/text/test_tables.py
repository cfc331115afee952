import numpy as np
import pytest

from testbed.errors import InputError
from testbed.text.tables.reader import read_grid, read_table

COLUMNS = ["x_m", "y_m"]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "x_m,y_m\n1.5,-2\n1250,0.125\n",
        "X (m);Y [m]\r\n1,5;-2\r\n1250;0,125\r\n;\r\n",
        'sep=;\nSurvey, Monday\n\n"x_m";"y_m";note\n1,5;\u22122;"a;\nb"\n# moved\n1 250;,125;3"',
        "Survey\t\t\ny_m\tx_m\t\n-2\t1,5\t\n1.25E-1\t1,250.0\n",
        "x_m;y_m\n[m];m\n1,5;-2\n1250;0,125",
        "# x_m y_m\n  1.5   -2\n1.25e3 +0.125",
        'x_m, y_m\n"1,5", -2\nx_m,y_m\n1250,"0,125"\n',
    ],
)
def test_every_spelling_reads_the_same(saved, text, encoding):
    table = read_table(saved(text, encoding), COLUMNS)
    assert [table.numbers(column).tolist() for column in COLUMNS] == [[1.5, 1250], [-2, 0.125]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "no header line with the columns x_m, y_m"),
        ("x_m,y_m\n", "no rows"),
        ("x_m,y_m\n\n1,5,2,5", "line 3: 4 cells under a header of 2"),
        ("x_m,y_m\n1,2\nabc,2", "line 3: x_m is 'abc'"),
        ("x_m,y_m\n1,2\n#DIV/0!,2", "line 3: x_m is"),
        ("x_m,y_m\ncm,cm\n1,2", "line 2: x_m is 'cm'"),
        ("x_m,y_m\n,2", "line 2: x_m is empty"),
        ("x_m,y_m\n1e999,2", "finite"),
        ("x_m,y_m,X_M\n1,2,3", "x_m twice"),
        ('x_m,y_m\n"1,250",2', "decimals or thousands"),
        ("x_m;y_m\n1.250;2,5", "decimals or thousands"),
        ("x_m,y_m\n" + "1,2\n" * 100, "limit of 200 bytes"),
    ],
)
def test_faults_are_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text), COLUMNS, 200).numbers("x_m")


def test_unknown_values_where_allowed(saved):
    table = read_table(saved("x_m,y_m,name\n1,,a\n2,#N/A\n3,4,c"), COLUMNS)
    np.testing.assert_equal(table.numbers("y_m", optional=True), [np.nan, np.nan, 4])
    assert table.cells(2) == ["a", "", "c"]


@pytest.mark.parametrize(
    "text", ["0.5,1\n2,3", "Run 7 of May\na;b\n0,5;1\n2;3", "0.5 1\n\n2 3", "0,5\t1\n2\t3"]
)
def test_a_grid_needs_no_header(saved, text):
    table = read_grid(saved(text))
    assert [[table.number(row, k) for k in (0, 1)] for row in table.rows] == [[0.5, 1], [2, 3]]


@pytest.mark.parametrize(
    ("limit", "text", "message"),
    [
        ("MAX_LINES", "1\n" * 1_100_001, "1,100,001 lines, over the limit of 1,100,000"),
        ("MAX_CELLS", "1,2,3,4\n" * 3, "over the limit of 10 cells by line 3"),
        ("MAX_LINE_CHARACTERS", "1\n" + "1," * 6, "line 2: over the limit of 10 characters"),
        ("MAX_CELLS", "PK\x03\x04", "is a workbook"),
    ],
    ids=["lines", "cells", "characters", "workbook"],
)
def test_what_is_too_large_or_no_table_is_told_so(saved, monkeypatch, limit, text, message):
    monkeypatch.setattr(f"testbed.text.tables.lines.{limit}", 10)
    with pytest.raises(InputError, match=message):
        read_grid(saved(text))
