"""Columns under unknown headers, and sheets and first rows that are not what they seem."""

import io

import openpyxl
import pytest
from holdings.reading import bonds, notes, read, reasons, refusal, with_column

FIRMS = ["Acme Inc", "Acme Inc", "Bell Corp", "Bell Corp", "Cedar Ltd", "Cedar Ltd"]
VALUES = [9810, 20400, 4975, 30330, 14550, 7070]


def table(**columns):
    columns = {"Market Value": VALUES} | columns
    rows = zip(*columns.values(), strict=True)
    return "\n".join([";".join(columns), *(";".join(map(str, row)) for row in rows)]) + "\n"


@pytest.mark.parametrize(
    "cells",
    [
        [f"{rate}% due May 15, 2031" for rate in range(2, 8)],
        [10000, 20000, 5000, 30000, 15000, 7000],
        ["Energy", "Energy", "Energy", "Health Care", "Health Care", "Health Care"],
        ["Corporate Bonds"] * 6,
    ],
)
def test_terms_amounts_sectors_and_classes_name_no_issuer(cells):
    result = read(table(Description=cells, Yritys=FIRMS))
    assert result.holdings.index.tolist() == ["Acme Inc", "Bell Corp", "Cedar Ltd"]
    assert "'Description' has" in notes(result)


def test_companies_serve_beside_tickers():
    assert read(table(Name=[f"X{letter} 5 01/15/30" for letter in "ABCDEF"], Yritys=FIRMS)).issuers == 3


def test_classes_and_face_values():
    faces = [10000, 20000, 5000, 30000, 15000, 7000]
    result = read(table(Name=FIRMS, Laji=["Corporate Bonds"] * 4 + ["Equities", "Swaps"], Cost=faces, Kpl=faces))
    assert (result.bonds, result.columns["face"]) == (4, "Kpl")
    assert [row["reason"] for row in result.skipped] == ["equity", "derivative"]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Luokitus", ["BB1", "Baa3"], ["BB+", "BBB-"]),
        ("Desig.", ["1.F", "2.B FE"], ["A", "BBB"]),
        ("NAIC", ["2", "3A"], ["BBB", "BB+"]),
        ("NAIC Designation", ["1FE", "5.C PL"], ["A", "CCC-"]),
        ("NAIC Designation", ["1.G", "3.A"], ["A-", "BB+"]),
        ("MSCI ESG", ["AA", "BBB"], None),
        ("Share", ["A", "B"], None),
        ("Rating", ["2", "3"], None),
    ],
)
def test_ratings(header, cells, expected):
    found = bonds(with_column(header, *cells))
    assert (found["rating"].tolist() if "rating" in found else None) == expected


def test_bonds_are_found_where_only_the_amounts_have_a_known_header():
    assert read(table(Yritys=FIRMS)).issuers == 3


def test_a_first_row_of_data_is_no_header():
    assert "no header row" in refusal("06/25/2026,43432KAB9,MV,5,28000\n06/25/2026,37519MAC1,PD,6,68000\n")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_sheet_that_is_not_read_is_named():
    south = [("Name", "Market Value"), *((f"{name} Inc", 10 + len(name)) for name in ("Elm", "Birch", "Walnut"))]
    north = [("Nimi", "Arvo"), *zip(FIRMS, VALUES, strict=True)]
    assert "'North'. Sheets are never blended: choose one with --sheet" in refusal(workbook(North=north, South=south))
    assert "the sheet 'North'" in notes(read(workbook(North=north, South=south), sheet="South"))
    prices = [("Nimi", "Hinta"), *south[1:]]
    result = read(workbook(South=south, Prices=prices, Legal=[("No advice.",)]))
    assert "the sheets 'Prices' and 'Legal'" in notes(result)
    assert not reasons(result)
