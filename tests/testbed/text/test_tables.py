import subprocess
import sys

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.text.tables import units
from testbed.text.tables.columns import Column
from testbed.text.tables.reader import find_table, read_grid, read_table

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


def test_the_sionna_example_finds_its_reader_in_a_fresh_process(saved):
    script = (
        "import sys, testbed\n"
        "from testbed.files.tables import read_table\n"
        "places = read_table(sys.argv[1], ('x_m', 'y_m', 'z_m'))\n"
        "print([places.numbers(axis).tolist() for axis in ('x_m', 'z_m')])"
    )
    path = saved("x_m;y_m;z_m\n1,5;2;3\n4;5;6")
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == (
        "[[1.5, 4.0], [3.0, 6.0]]"
    )


def declared(saved, text, quantity, **options):
    column = Column("span", "span|extent", quantity, before="total")
    table = find_table(saved(text), lambda keys: any(map(column.heads, keys)))
    return table.converted(table.find((column,)), **options)[column]


@pytest.mark.parametrize(
    "text",
    [
        "n;span_{0}\n1;2,5",
        "n;Total extent ({0})\n1;2,5",
        "n;span in {0}\n1;2,5 {0}",
        "n;span\n-;[{0}]\n1;2,5",
        "n;span\n1;2,5{0}",
    ],
)
@pytest.mark.parametrize(
    ("quantity", "unit", "value"),
    [
        (units.LENGTH, "cm", 0.025),
        (units.LENGTH, "feet", 0.762),
        (units.ANGLE, "\u00b0", 2.5),
        (units.ANGLE, "rad", np.degrees(2.5)),
        (units.TIME, "\u00b5s", 2.5e-6),
        (units.FREQUENCY, "GHz", 2.5e9),
    ],
)
def test_a_declared_column_takes_its_unit_from_wherever_it_stands(
    saved, text, quantity, unit, value
):
    read = declared(saved, text.format(unit), quantity)
    assert read.values == pytest.approx([value], rel=1e-12)
    assert not read.is_bare


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n,span_m\n1,2 cm", "line 2: '2 cm' is in another unit"),
        ("n,span\n1,2 m\n2,3 cm", "line 3: '3 cm' is in another unit"),
        ("n,span\n1,2 cm\n2,3", "line 3: span has no unit"),
        ("n,span\n1,2 deg", "line 2: span is '2 deg'"),
        ("span_m,extent_cm\n1,2", "span twice, as span_m and extent_cm"),
    ],
)
def test_units_that_disagree_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        declared(saved, text, units.LENGTH)


def test_cells_may_each_have_their_own_unit_where_that_is_allowed(saved):
    read = declared(saved, "n,span\n1,2 m\n2,50 cm\n3,4", units.LENGTH, mixed=True)
    assert (read.values.tolist(), read.is_bare) == ([2, 0.5, 4], True)


@pytest.mark.parametrize(
    ("text", "xs_m", "said"),
    [
        ("name,x_m,y_m\n#1,1,5\n# 2,2,5\n# moved, 3 times\nP3,3,5", [1, 2, 3], ""),
        ("name,x_m,y_m\n#A,1,5\nB,2,5", [1, 2], "line 2: # is read as part of a name"),
        ("name,x_m,y_m\nP1,1,5\n#P2,2,5", [1], "line 3: passed over as a comment"),
        ("x_m,y_m\n1,5\n#2,5", [1], "line 3: passed over as a comment"),
        ("x_m,y_m,\n1,5,\n2,5,by the door", [1, 2], "not used: column 3"),
        ("x_m,y_m\n1.5,5\n2.5,5,by the door", [1.5, 2.5], "not used: column 3"),
        ("a,b\n7,8\n\n[Points]\nx_m,y_m\n1,5\n\nWalls\nu,v\n3,4", [1], "section from line 1, 8"),
    ],
)
def test_no_row_or_cell_is_passed_over_without_a_word(saved, text, xs_m, said):
    table, notices = read_table(saved(text), COLUMNS), []
    table.name_unused([at for at, key in enumerate(table.header) if not key], notices.append)
    assert table.numbers("x_m").tolist() == xs_m
    assert said in " ".join(notices) and bool(said) == bool(notices)


def test_a_grid_keeps_numbered_names_and_tells_of_the_rest(saved):
    table = read_grid(saved("#A,0,5,6\n#1,1,5,6\nB,2,5,6,by the door"))
    assert [row.cells for row in table.rows] == [("#1", "1", "5", "6"), ("B", "2", "5", "6")]
    assert "line 1: passed over" in table.notices[0] and "line 3" in table.notices[1]


def test_two_sections_that_fit_are_refused(saved):
    with pytest.raises(InputError, match="several tables"):
        read_table(saved("Anchors\nx_m,y_m\n1,2\nPoints\nx_m,y_m\n3,4"), COLUMNS)
