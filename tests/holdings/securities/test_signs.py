"""A row is a bond because something says so."""

import pytest
from holdings.reading import notes, read, reasons, refusal

from creditfolio.holdings.cells.name_terms import is_only_terms, terms_in

NAMED = "Name,CUSIP,Market Value\nAcme Inc 5% 08/15/2031,,100\nBell Corp 6.125% 04/15/2033,,90\n"


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("Cedar Software Inc,", "no sign of a bond"),
        ("Cedar Stapled Units,", "equity"),
        ("Cedar Inc,037833100", "not a corporate bond"),
        ("Cedar Inc,15012AAB1", None),
        ("Cedar Inc TL-B,", None),
        ("Cedar Reserve Fund 12/01/2031,31846V336", "fund units"),
        ("Cedar Income Fund 5.95% 05/15/2031,", None),
        ("KSA 4 1/2 04/17/31,", "government"),
        ("UK(GOVT OF) 4.25% 07/31/2034,", "government"),
        ("ONTARIO PROV CDA 3.45 02JUN45,", "municipal"),
        ("Ontario Power Generation 3.6% 09/13/2050,", None),
        ("T 4 1/2 03/12/36,", None),
    ],
)
def test_among_bonds_whose_names_state_their_terms(row, expected):
    assert next(iter(reasons(read(f"{NAMED}{row},10\n")).values()), None) == expected


def test_t_is_the_treasury_only_beside_other_public_debt():
    result = read(f"{NAMED}DBR 2.5 08/15/34,,10\nT 4 1/2 03/12/36,,10\nT 4.3 02/15/30,00206RGQ9,10\n")
    assert list(reasons(result)) == ["DBR 2.5 08/15/34", "T 4 1/2 03/12/36"]
    assert "a ticker that a company may have too: T 4 1/2 03/12/36" in " ".join(result.warnings)


def test_a_blank_row_is_a_gap_in_our_own_layout_and_no_bond_in_a_providers():
    rows = "\nAcme,10,BB,2%\nBell,25,B,4%\nCedar,17,,\n"
    assert read("issuer,market_value,rating,spread" + rows).bonds == 3
    result = read("Name,Value,Rating,OAS" + rows)
    assert reasons(result) == {"Cedar": "no sign of a bond"}
    assert "(Cedar)" in " ".join(result.warnings)


def test_a_missing_rating_alone_is_a_gap():
    assert read("Name,Value,Rating\nAcme,10,BB\nBell,25,B\nCedar,17,\n").bonds == 3


def test_a_cheap_share_is_not_left_over_from_a_fund_of_shares():
    assert "no bonds" in refusal("Name,Shares,Market Value\nAcme,100,5300\nBell,10,2700\nCedar,1000,1100\n")


def test_a_file_with_no_way_to_tell_says_so_with_the_largest_names():
    assert "on trust: 2 rows, the largest being Bell and Acme" in " ".join(
        read("Name,Value\nAcme,1\nBell,3\n").warnings
    )
    assert "largest being BELL and ACME" in " ".join(
        read("Name,Value\nACME 5 01/15/30,1\nBELL 4 01/15/31,3\n").warnings
    )
    assert "largest being" not in notes(read(NAMED))


@pytest.mark.parametrize(
    ("name", "coupon", "maturity"),
    [
        ("Acme 5 1/4 03/15/31", "5.25%", "03/15/31"), ("ACME 4 ½ 04/17/31", "4.5%", "04/17/31"),
        ("Acme, 2.500% May 01 28", "2.5%", "may 01 28"), ("4.75% due July 26, 2031", "4.75%", "july 26, 2031"),
        ("407 INTL INC 3.83 11MAY46", "3.83%", "11may46"), ("5.13% Acme PLC 2054", "5.13%", "2054"),
        ("0,20 DHR 18-03-2026", "0.2%", "18-03-2026"), ("ACME CORP 10.75 11/29", "10.75%", "2029-11-15"),
        ("Acme 2014 LP 4.52% 09/25/2028", "4.52%", "09/25/2028"), ("Acme FRN 04/25/2042", "", "04/25/2042"),
        ("Acme 6% 01/15/2032 (callable 01/15/2027)", "6%", "01/15/2032"), ("ACME V4.75 01/15/32", "4.75%", "01/15/32"),
        ("Client 01/23", "", ""), ("Century 21 Holdings 2030", "", ""), ("Acme Trust 2019-A", "", ""),
    ],
)  # fmt: skip
def test_terms_in_a_name(name, coupon, maturity):
    assert terms_in(name) == (coupon, maturity)


def test_only_terms():
    assert is_only_terms("Callable 5.059% due December 15, 2041")
    assert not is_only_terms("ACME 5 01/15/30")


def test_terms_in_names_give_the_yield_that_columns_would():
    named = "Name,Par,Price\nAcme Inc 5% 08/15/2028,100,97.5\nBell 6 1/8 04/03/33,200,101\n"
    columns = "Name,Coupon (%),Maturity,Par,Price\nAcme,5,2028-08-15,100,97.5\nBell,6.125,2033-04-03,200,101\n"
    assert read(named, as_of="2026-06-25").averages == read(columns, as_of="2026-06-25").averages


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("Foxy Inc Term Loan B (3M SOFR + 3.50%) 06/15/28", ("", "06/15/28")),
        ("Foxy Term Loan S+450 1.00% Floor 06/15/28", ("", "06/15/28")),
        ("Foxy FLOAT 1.25 06/15/28", ("", "06/15/28")),
        ("Foxy 8.82% (SOFR + 3.50%) 06/15/28", ("8.82%", "06/15/28")),
        ("3,750 % Gale Leasing GmbH MTN 23/28", ("3.75%", "2028")),
        ("4,625 % Gale AG EO-MTN v.23(33/33)", ("4.625%", "2033")),
        ("Kite NV 4.5% 2021-2031", ("4.5%", "2031")),
    ],
)
def test_a_margin_is_no_coupon_and_a_span_of_years_ends_at_maturity(name, terms):
    assert tuple(terms_in(name)) == terms


def test_tickers_of_one_letter_name_issuers_and_the_treasury_is_not_one():
    result = read(
        "Security,Mkt Val,OAS,Rating\nF 6.1 08/19/32,100,240,BB+\nT 4.35 03/01/29,100,110,BBB\n"
        "T 4 1/2 11/15/33,300,0,AA+\nCHTR 4 3/4 03/01/30,100,290,BB-\n"
    )
    assert "T 4 1/2 11/15/33" in [row["name"] for row in result.skipped]
    assert {"F", "CHTR"} <= set(result.holdings.index)
