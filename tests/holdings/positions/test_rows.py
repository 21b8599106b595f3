"""Totals, headings, and positions that are not corporate bonds."""

import pytest
from holdings.reading import notes, read, reasons, refusal, with_column


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ("A,10,0.01\nB,20,0.02\nTotal,5,0.03\n", 35),
        ("A,10,0.01\nB,20,0.02\nTotal,30,0.002\n", 60),
        ("A,10,0.01\nB,20,0.02\nTotal,30,0.015\nC,5,0.01\n", 65),
        ("A,10,0.01\nTotal,10,0.01\n", 20),
        ("A,10,0.01\nB,20,0.02\nTotal SA,30,0.015\n", 60),
        ("A,10,0.01\nB,20,0.02\nTotal Capital,30,0.015\n", 60),
        ("Energy,,\nA,10,0.01\nB,20,0.02\nTotal Energy,30,0.015\nC,5,0.01\n", 35),
        ("High Yield Fund,,\nA,10,0.01\nOthers,,\nB,20,0.02\n", 30),
        ("A,10,0.01\nB,20,0.02\nTotal,30,0.0167\n", 30),
        ("A,10,0.01\nB,20,0.02\nTotal,30,0.03\n", 30),
        ("A,10,0.01\nB,20,0.02\n,30,\n", 30),
        ("Total,5,0.01\nB,20,0.02\nTotal,25,\n", 25),
        ("Energy,,\nA,10,0.01\nEnergy total,10,\nRetail,,\nB,20,0.02\nSubtotal,20,\nGrand total,30,\n", 30),
        ("A,0,0.01\nB,0,0.02\nTotal,0,0.5\n", 0),
    ],
)
def test_a_total_is_told_from_an_issuer_named_total(rows, value):
    assert read("issuer,market_value,pd\n" + rows).market_value == value


def test_weights_that_add_up_only_with_total_make_it_an_issuer():
    assert read("issuer,weight,pd\nA,0.25,0.01\nB,0.25,0.01\nTotal,0.5,0.01\n").issuers == 3


def test_total_is_an_issuer_unless_it_reads_as_a_sum():
    assert read("issuer,market_value,pd,sector\nA,1,0.01,X\nB,1,0.01,Y\nTotal,2,0.01,Energy\n").bonds == 3
    assert read("issuer,market_value,pd,maturity\nA,1,0.01,5\nB,1,0.01,3\nTotal,5,0.01,4\n").bonds == 3
    assert read("issuer,market_value\nA,100\nTotal,100\nB,50\n").bonds == 3


def test_a_row_that_lacks_a_cell_is_warned_of():
    assert "fewer cells than headers in row 3" in notes(read(with_column("pd,recovery", "0.01,0.3", "0.4")))


def test_equal_holdings_with_no_code_are_not_subtotals():
    rows = ["A,XS2012345671", "B,", "C,XS2012345672", "D,", "E,XS2012345673"]
    assert read("name,isin,weight\n" + "".join(f"{row},0.2\n" for row in rows)).bonds == 5


def test_a_total_that_does_not_agree_is_reported():
    assert "is 45, but the positions add up to 30" in notes(
        read("issuer,market_value,pd\nA,10,0.01\nB,20,0.02\nTotal,45,\n")
    )


@pytest.mark.parametrize("rows", ["A,10,0.01\nB,,0.02\n", "A,10,0.01\nB,1O,\n", "A,10,0.01\nB,-5,0.02\n"])
def test_a_bond_with_a_bad_amount_is_never_dropped(rows):
    assert "row 3, market_value" in refusal("issuer,market_value,pd\n" + rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("USD CASH", "cash"), ("-USD CASH-", "cash"), ("Other/Cash", "cash"), ("_CURRENCYUSD", "cash"), ("EUR", "cash"),
        ("US DOLLAR", "cash"), ("XYZ US GOV MONEY MARKET CLASS", "cash"), ("US TREASURY N/B", "government"),
        ("Ruritania (Republic of)", "government"), ("DBR 2 1/2 08/15/46", "government"), ("FANNIE MAE", "government"),
        ("Province of Somewhere", "municipal"), ("METRO TRAN AUTH-B", "municipal"), ("ABCD 2016-3 A3", "securitised"),
        ("US 10YR NOTE (CBT) SEP25", "derivative"), ("CDX.NA.HY.44", "derivative"), ("Cash America", None),
        ("Government Properties Trust", None), ("State Street Corp", None), ("Bank of the State of Ruritania", None),
        ("Republic Services", None), ("Equity Residential", None), ("Futures Housing Group", None),
        ("Bellfield Mortgage Trust Inc", None), ("Elm 2020-1 Mortgage Loan Trust", "securitised"),
        ("Elm 2019-B14 Trust", "securitised"), ("Elm Capital I Trust 2019-L3", "securitised"),
        ("Elm Park CLO 2 Ltd", "securitised"), ("Elm Equipment Finance LLC 2020-A", "securitised"),
        ("Elm Air 2020-1 Class A Pass Through Trust", None), ("Elm Ltd 2030-12", None), ("Loan 2021-5", None),
        ("Elm Overseas Development 2013 Ltd", None), ("Elm County Finance Authority", "municipal"),
        ("Elm Junior College District", "municipal"), ("The Sports Authority", None),
        ("Ruritanian Foreign Bond - Eurobond", "government"), ("CBOT 7 Year US Treasury Note", "derivative"),
        ("CME Group", None), ("Interest/Overdraft", "cash"), ("Triparty Repo", "cash"),
    ],
)  # fmt: skip
def test_names(name, reason):
    assert reasons(read(f"name,market_value\nAcme,100\n{name},10\n")).get(name) == reason


@pytest.mark.parametrize(
    ("header", "cell", "reason"),
    [
        ("Asset Class", "Equity", "equity"), ("Asset Class", "CDS", "derivative"), ("Asset Class", "Cash Bond", None),
        ("Type", "Sinking Fund", None), ("Type", "Non-Government", None), ("Sector", "Treasury", "government"),
        ("Sector", "MBS Pass-Through", "securitised"), ("Sector", "Cash und/oder Derivate", "cash"),
        ("Sector", "Commodities", None), ("Sector", "CD", None), ("Sector", "Equity REITs", None),
        ("Sector", "Government Services", None), ("Rating", "D", "in default"), ("CUSIP", "91282CAB7", "government"),
        ("Sector", "Federal", "government"), ("Sector", "Hybrid Collateralized", "securitised"),
        ("ISIN", "INE123A16AB1", "cash"), ("ISIN", "INE123A15011", "securitised"), ("ISIN", "INE123A01011", "equity"),
        ("ISIN", "INF123A22011", "fund units"), ("ISIN", "INE123A07AB1", None), ("assetCat", "ABS-O", "securitised"),
        ("assetCat", "DBT", None), ("issuerCat", "MUN", "municipal"), ("issuerCat", "CORP", None),
        ("Type", "Cash Credit", None), ("Type", "Currencies", "cash"),
    ],
)  # fmt: skip
def test_other_evidence(header, cell, reason):
    assert reasons(read(with_column(header, "", cell))).get("Firm 2") == reason


def test_preferred_shares_among_bonds_are_set_aside():
    result = read(
        "Name,Identifier,Coupon,Maturity,Shares/Par Value,Market Value\n"
        "Acme,00123AAB1,5,5,1000,1010\nBell,07789XAA8,5,5,1000,990\nCedar,15012A504,7,40,100,2600\n"
    )
    assert reasons(result) == {"Cedar": "not a corporate bond"}


def test_what_is_left_of_a_municipal_fund_is_doubted():
    content = "name,market_value\nState of Elm,1\nElm Power Authority,1\nElm Convention Center,1\n"
    assert "on trust: 1 row, the largest being Elm Convention Center" in notes(read(content))


def test_shorts_matured_bonds_and_currencies_are_reported_and_reconcile():
    result = read(
        "As of 2025-06-30\nName,Maturity,Currency,Market Value\n"
        "Acme,2030-01-15,USD,300\nBell,2030-01-15,EUR,100\nCedar,2030-01-15,USD,(50)\nDune,2025-01-15,USD,7\n"
    )
    assert reasons(result) == {"Cedar": "short position", "Dune": "matured"}
    assert (result.market_value, result.file_value) == (400, 357)
    assert "USD 75.0% and EUR 25.0%" in notes(result)


def test_face_values_in_several_currencies_are_not_added():
    assert "several currencies" in refusal("Name,Currency,Nominal\nAcme,USD,100\nBell,JPY,10000\n")


def test_a_list_of_shares_is_refused():
    assert "no bonds" in refusal("Name,Ticker,Weight,Shares Held\nAcme,ACM,60,100\nBell,BLL,40,200\n")
    assert "no corporate bonds" in refusal(with_column("Asset Class", "Equity", "Cash"))
