import io
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest

import creditfolio as cf
from creditfolio.reports import workbook
from creditfolio.reports.document import Section


def read_back(table):
    return openpyxl.load_workbook(io.BytesIO(workbook.workbook_bytes({"Table": table})))["Table"]


def test_numbers_are_numbers_in_the_format_of_their_column():
    columns = {"weight": [0.25], "required_premium": [0.0012], "amount": [1234567.8], "issuers": [np.int64(3)]}
    sheet = read_back(pd.DataFrame(columns, pd.Index(["Alder"], name="issuer")))
    assert list(sheet.values) == [("issuer", *columns), ("Alder", 0.25, 0.0012, 1234567.8, 3)]
    assert [cell.number_format for cell in sheet[2][1:]] == ["0.00%", "0.000%", "#,##0", "#,##0"]
    assert sheet.freeze_panes == "A2" and sheet["A1"].font.bold


def test_a_list_of_figures_is_formatted_row_by_row():
    sheet = read_back(pd.DataFrame({"value": [0.5, 2.5]}, pd.Index(["Allocation", "PD multiple"], name="figure")))
    assert [sheet[place].number_format for place in ("B2", "B3")] == ["0.00%", "#,##0.00"]


def test_what_is_not_a_finite_number_is_blank_or_text():
    sheet = read_back(pd.DataFrame({"cost": [math.nan, None, pd.NA, math.inf, True, 1.0]}, dtype=object))
    assert [cell.value for cell in sheet["A"][1:]] == [None, None, None, "inf", "yes", 1]


@pytest.mark.parametrize("text", ["=1+1", "{=1+1}", "+1", "007", "https://example.com", "<r>&<b</r>"])
def test_text_stays_text(text):
    for cell in read_back(pd.DataFrame({text: [text]}))["A"]:
        assert (cell.value, cell.data_type, cell.hyperlink) == (text, "s", None)


def test_a_table_too_long_for_a_sheet_is_refused(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 2)
    with pytest.raises(cf.InputError, match="Write a .csv file"):
        workbook.workbook_bytes({"Sweep": pd.DataFrame({"allocation": [0.1, 0.2, 0.3]})})


def test_the_report_has_eight_sheets_and_the_first_stands_alone(report, frame, tmp_path):
    report.save(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert book.sheetnames == ["Summary", "Stresses", "Risk", "Issuers", "Holdings", "Trades", "Orders", "Notes"]
    first = {row[0]: row[1] for row in book["Summary"].values}
    assert report.input.source in book["Summary"]["A1"].value
    assert first["Decision"].startswith(f"Hold {report.allocation:.1%}")
    assert (first["Allocation to hold"], first["CS01"]) == pytest.approx((report.allocation, report.risk.cs01))
    assert first.keys() >= set(book.sheetnames[1:])
    holdings = pd.read_excel(tmp_path / "report.xlsx", "Holdings", engine="calamine")
    assert holdings["Market value"].tolist() == sorted(frame["market_value"], reverse=True)
    issuers = pd.read_excel(tmp_path / "report.xlsx", "Issuers", index_col=0, engine="calamine")
    assert issuers["Best weight in wealth"].to_dict() == pytest.approx(report.optimization.weights.to_dict())


def test_the_reports_orders_can_be_applied(report, frame, tmp_path):
    report.save(tmp_path / "report.xlsx")
    after = cf.read_portfolio(frame, trades=tmp_path / "report.xlsx").issuers["weight"]
    assert after.sum() == pytest.approx(1) and not after.equals(cf.read_portfolio(frame).issuers["weight"])


def test_tables_that_share_a_sheet_keep_their_titles_and_formats():
    notes = pd.DataFrame({"topic": ["Long"], "finding": ["word " * 60]})
    sections = [Section("=First", notes), Section("Second", pd.DataFrame({"weight": [0.5], "amount": [1e6]}))]
    sheet = openpyxl.load_workbook(io.BytesIO(workbook.workbook_bytes({"Both": sections})))["Both"]
    assert [row[0] for row in sheet.values] == ["=First", "topic", "Long", None, "Second", "weight", 0.5]
    assert (sheet["A1"].data_type, sheet["A7"].number_format) == ("s", "0.00%")
    assert "B3:C3" in sheet.merged_cells


def test_issuer_names_stay_text_in_the_report(hostile_report, hostile_names, tmp_path):
    hostile_report.save(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert {cell.value for cell in book["Issuers"]["A"][1:]} == set(hostile_names)
    assert {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row} == {"s", "n"}


def test_a_number_has_room_and_keeps_clear_of_the_text_beside_it():
    sheet = read_back(pd.DataFrame({"amount": [-1234567890.0], "odd": [1 / 3], "meaning": ["words"]}))
    assert sheet.column_dimensions["A"].width > len("-1,234,567,890") + 1
    assert sheet["B2"].number_format == "#,##0.0000"
    assert sheet["C2"].alignment.indent == 1


def test_a_wide_table_takes_more_pages_and_not_tiny_print():
    assert read_back(pd.DataFrame({"note": ["word " * 90], "more": ["word " * 90]})).page_setup.fitToWidth in (None, 1)
    assert read_back(pd.DataFrame({f"correlation {number}": [0.1] for number in range(20)})).page_setup.fitToWidth == 2
