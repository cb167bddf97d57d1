from datetime import datetime
from fractions import Fraction

import openpyxl
import pandas as pd
import pytest

from compartmental import ModelError
from compartmental.tables import read_table

EXPECTED = [Fraction(5, 2), None, Fraction(4937, 4)]
CLEAN = "day,in_bed\n1,2.5\n2,\n3,1234.25\n"


def read(tmp_path, content, **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Données\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "day;in_bed\r\n1;2,5\r\n2;NA\r\n3;1.234,25\r\n",
        "sep=;\nday;in_bed\n1;2,5\n2;-\n3;1\u00a0234,25\n",
        'Influenza, north,,\n,,\n, Day , In Bed \n,1,2.5\n,,\n,2,n/a\n,3,"1,234.25"\nSource: BMJ\n',
        "Cases, by day, 2020\nMarch 2020\n" + CLEAN + "Total,1236.75\n",
        CLEAN.replace("\n", "\n(d),[boys]\n", 1),
        '"day" "in_bed"\n"1" 1 2.5\n"2" 2 NA\n"3" 3 1234.25\n',
        "# a comment, with a comma\nday  in_bed\n1  2.5\n2  NA\n3  1234.25",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    table = read(tmp_path, content)
    assert table.numbers(table.column("day")) == [1, 2, 3]
    assert table.numbers(table.column("in_bed")) == EXPECTED


def test_a_first_record_with_a_gap_is_kept(tmp_path):
    assert read(tmp_path, "date,n,place\n2020-03-01,,Bonn\n2020-03-02,4,Bonn\n").numbers(1) == [None, 4]


def test_workbook_and_frame(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Title"], [], ["day", "in_bed"], [1, 2.5], [2, None], [3, 1234.25]]:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    frame = pd.DataFrame({"day": [1, 2, 3], "in_bed": [2.5, None, 1234.25]}).set_index("day")
    for table in (read_table(tmp_path / "data.xlsx"), read_table(frame)):
        assert table.header == ("day", "in_bed") and table.numbers(1) == EXPECTED


@pytest.mark.parametrize(
    "content, words",
    [
        ("a;b\n1;1.234\n", "--decimal"),
        ("a,b\n1,2\n2,1,234\n", ":3:"),
        ("a,b\n1,2\n2,<5\n", "not a number"),
        ("a,b\n1,12%\n", "percentage"),
        ("a,b\n1,30-Jan\n", "its year"),
        ("", "no row"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, content, words):
    with pytest.raises(ModelError, match=words):
        read(tmp_path, content).numbers(1)


@pytest.mark.parametrize(
    "cell",
    [
        "1978-01-22",
        "22/01/1978",
        "1/22/78",
        "22.1.1978",
        "22-Jan-78",
        "Sunday, January 22nd, 1978",
        "19780122",
    ]
    + ["1978-01-22T01:00:00+01:00", "1/22/1978 12:00 AM"],
)
def test_dates(tmp_path, cell):
    table = read(tmp_path, f'date,n\n"{cell}",1\n')
    assert table.holds_dates(0) and table.dates(0) == [datetime(1978, 1, 22)]


def test_day_against_month(tmp_path):
    table = read(tmp_path, "date,n\n01/02/2024,1\n02/02/2024,1\n")
    with pytest.raises(ModelError, match="--dates dmy"):
        table.dates(0)
    assert table.dates(0, "mdy")[0] == datetime(2024, 1, 2)


@pytest.mark.parametrize(
    "cell, date",
    [
        ("31/12/66", (1966, 12, 31)),
        ("2020-03", (2020, 3, 1)),
        ("March 2020", (2020, 3, 1)),
        ("2020-W53", (2020, 12, 28)),
    ],
)
def test_short_dates(tmp_path, cell, date):
    assert read(tmp_path, f"date,n\n{cell},1\n").dates(0) == [datetime(*date)]


def test_years_on_both_sides_of_the_turn_are_refused(tmp_path):
    with pytest.raises(ModelError, match="century"):
        read(tmp_path, "date,n\n31/12/39,1\n31/12/40,1\n").dates(0)


def test_a_formula_without_a_result_is_not_missing(tmp_path):
    book = openpyxl.Workbook()
    for row in [["day", "n"], [1, 2], [2, "=B2*2"]]:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(ModelError, match="=B2"):
        read_table(tmp_path / "data.xlsx").numbers(1)
