"""Prices, coupons and durations as providers give them, and the cells that are missing."""

from datetime import date

import numpy as np
import pytest
from holdings.reading import bonds, column, file, notes, read, with_column

import creditfolio as cf
from creditfolio.holdings.terms.bond_math import yield_to_maturity
from creditfolio.portfolio import book_of

AT_PAR = (1 - 1.04**-10) / 0.08  # the duration of five years of 8% at par


def outcome(result, name):
    return next(check["outcome"] for check in result.checks if check["name"].startswith(name))


@pytest.mark.parametrize(
    ("coupon", "maturity", "price", "frequency", "repaid"),
    [
        (0.06, date(2030, 6, 15), 95, 2, 100),
        (0.045, date(2055, 2, 20), 82, 2, 100),
        (0.03, date(2031, 3, 10), 97, 1, 100),
        (0, date(2035, 6, 30), 55, 2, 100),
        (0.09, date(2027, 12, 31), 60, 2, 100),
        (0.08, date(2029, 9, 15), 101, 4, 100),
        (0.10, date(2026, 3, 1), 101, 2, 100),
        (0.08, date(2030, 6, 12), 100, 12, 100),
        (0.05, date(2025, 7, 15), 99.95, 2, 100),
        (0.075, date(2027, 4, 15), 107, 2, 103.75),
    ],
)
def test_yields_and_durations_agree_with_quantlib(coupon, maturity, price, frequency, repaid):
    ql = pytest.importorskip("QuantLib")
    today, end, days = ql.Date(30, 6, 2025), ql.Date.from_date(maturity), ql.Thirty360(ql.Thirty360.European)
    rule = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    schedule = ql.Schedule(ql.Date(1, 1, 2020), end, ql.Period(frequency), *rule)
    bond = ql.FixedRateBond(0, 100, schedule, [coupon], days, ql.Unadjusted, repaid)
    basis = days, ql.Compounded, frequency
    rate = ql.BondFunctions.bondYield(bond, ql.BondPrice(price, ql.BondPrice.Clean), *basis, today)
    duration = ql.BondFunctions.duration(bond, rate, *basis, ql.Duration.Modified, today)
    terms = f"{maturity},," if repaid == 100 else f"2040-04-15,{maturity},{repaid}"
    header = "coupon,price,frequency,maturity,call date,call price"
    found = column(header, f"{coupon},{price},{frequency},{terms}", as_of="2025-06-30")
    assert found["yield"][0] == pytest.approx(rate, abs=1e-7)
    assert found["duration"][0] == pytest.approx(duration, rel=1e-6)


def test_an_unknown_term_costs_only_its_own_yield():
    terms = np.tile([[1.0], [0.05], [4.0], [2.0]], 4)
    terms[[0, 1, 2], [0, 1, 2]] = np.nan
    assert yield_to_maturity(*terms).tolist() == pytest.approx([np.nan] * 3 + [0.05], nan_ok=True)


def test_equal_returns_have_equal_spreads_however_they_are_paid():
    rows = "8.243216%,1,5,100,BB", "8.08%,2,5,100,BB", "8%,4,5,100,BB"
    content = with_column("coupon,frequency,maturity,price,rating", *rows)
    found = bonds(content, risk_free=0.03)
    assert found["yield"].tolist() == pytest.approx([0.08243216, 0.0808, 0.08])
    assert found["spread"].tolist() == pytest.approx([0.0508] * 3)
    later = cf.allocate(cf.read_portfolio(file(content)), investor=cf.Investor(risk_free=0.03))
    assert later.spread == pytest.approx(0.0508)


def test_in_euros_the_risk_free_yield_is_yearly():
    assert column("coupon,maturity,price,currency", "5%,5,100,EUR", risk_free=0.02)["spread"][0] == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("times", "spellings"),
    [
        (1, ["Yearly", "ANNUAL", "A", "12M", "1Y", "jährlich", "1.0", "Once a year", "p.a."]),
        (2, ["Semi-Annual", "S/A", "SA", "Half-yearly", "6M", "6 months", "2x", "Semestriel", "semi annually", "Semi"]),
        (4, ["Quarterly", "Q", "3M", "Qtrly", "4 per year", "vierteljährlich", "Every 3 months"]),
        (12, ["Monthly", "1M", "12", "M"]),
    ],
)
def test_spellings_of_frequency(times, spellings):
    price = 100 * (1 + 0.1 / times) ** (-2 * times) + sum(
        6 / times * (1 + 0.1 / times) ** -period for period in range(1, 2 * times + 1)
    )
    content = with_column("coupon,maturity,price,Coupon Freq", *(f"6%,2,{price},{each}" for each in spellings))
    assert bonds(content)["yield"].tolist() == pytest.approx([0.1] * len(spellings))
    assert "not understood" not in notes(read(content))


def test_a_frequency_in_months_or_in_no_known_words():
    header = "coupon,maturity,price,frequency"
    months, times = (column(header, *(f"9%,3,85,{each}" for each in cells)) for cells in ((12, 6, 3), (1, 2, 4)))
    assert months["yield"].tolist() == times["yield"].tolist()
    assert "'Now and then' in row 2 is not understood" in notes(read(with_column(header, "9%,3,85,Now and then")))


@pytest.mark.parametrize(
    "content",
    [
        "issuer,Par,Market Value incl. Accrued,Accrued Interest,coupon,maturity\nAcme,100,102,2,8%,1.25\n",
        "issuer,Par,Market Value (including accrued interest),coupon,maturity\nAcme,100,102,8%,1.25\n",
        "issuer,Par,MV inc. accrued interest,coupon,maturity\nAcme,100,102,8%,1.25\n",
        "issuer,Par,Market Value + Accrued,coupon,maturity\nAcme,100,102,8%,1.25\n",
        "issuer,Par,Marktwert inkl. Stückzinsen,coupon,maturity\nAcme,100,102,8%,1.25\n",
        "issuer,Par,Market Value excl. Accrued,coupon,maturity\nAcme,100,100,8%,1.25\n",
        "issuer,Original Face,Factor,Market Value,coupon,maturity\nAcme,100,0.7,70,8%,1.25\n",
        "issuer,Par,Dirty Value,coupon,maturity\nAcme,100,102,8%,1.25\n",
        "issuer,Par,Market Value,Accrued Interest,coupon,maturity\nAcme,100,100,2,8%,1.25\n",
        "issuer,Par,Market Value,Price,coupon,maturity\nAcme,100,102,,8%,1.25\nBell,100,92,90,8%,1.25\n",
        "issuer,weight,Dirty Price,coupon,maturity\nAcme,1,102,8%,1.25\n",
        "issuer,weight,Price incl. accrued,coupon,maturity\nAcme,1,102,8%,1.25\n",
        "issuer,weight,Dirty Price,Clean Price,coupon,maturity\nAcme,1,102,100,8%,1.25\n",
        "issuer,Par,Offer Price,coupon,maturity\nAcme,100,100,8%,1.25\n",
        "issuer,Par,Ask,Bid,coupon,maturity\nAcme,100,101,100,8%,1.25\n",
        "issuer,Par,Price,PX_ASK,coupon,maturity\nAcme,100,,100,8%,1.25\n",
        "issuer,Par,Factor,Market Value,coupon,maturity\nAcme,100,0.7,70,8%,1.25\n",
        "issuer,Par,Pool Factor (%),Market Value,coupon,maturity\nAcme,100,97,97,8%,1.25\n",
        "issuer,Current Face,Factor,Market Value,coupon,maturity\nAcme,97,0.97,97,8%,1.25\n",
        "issuer,Par,Factor,Market Value,coupon,maturity\nAcme,50,0.5,50,8%,1.25\n",
    ],
)
def test_a_clean_price_of_par_however_it_is_written(content):
    book = book_of(cf.read_portfolio(file(content)))
    assert book.extras["price"][0] == pytest.approx(100)
    assert book.rows["yield"][0] == pytest.approx(0.08, abs=2e-4)


def test_a_value_from_face_and_price_counts_the_factor():
    assert read("issuer,Par,Factor,Price\nAcme,1000,0.7,90\n").market_value == pytest.approx(630)


def test_both_sides_of_a_quote_are_kept():
    extras = book_of(cf.read_portfolio(file(with_column("Bid Price,Ask Price", "99-16,100")))).extras
    assert extras[["price", "bid", "ask"]].iloc[0].tolist() == [99.5, 99.5, 100]


def test_a_face_value_alone_gives_no_price():
    result = read("issuer,Par,coupon,maturity\nAcme,100,8%,5\n", risk_free=0.03)
    assert "yield" not in result.averages
    assert "A yield needs a price" in notes(result)


@pytest.mark.parametrize(
    ("name", "maturity", "kind"),
    [("Acme 6.5% Perp", "", ""), ("ACME 6 1/2 PERPETUAL", "N/A", ""), ("Acme", "Undated", ""), ("Acme", "", "Perp")],
)
def test_a_perpetual_yields_its_coupon_over_its_price(name, maturity, kind):
    found = bonds(f"name,weight,coupon,price,maturity,coupon type\n{name},1,2%,50,{maturity},{kind}\n")
    assert found["yield"][0] == pytest.approx(0.04)
    assert found["duration"][0] == pytest.approx(25, rel=0.02)


@pytest.mark.parametrize(
    ("name", "kind", "stated"),
    [("Acme TL-B", "", -0.1), ("Acme FRN 2030", "", 0.9), ("Acme", "FLOATING", 0), ("Acme", "", 0.2)],
)
def test_a_floater_has_its_spread_duration_and_a_spread_over_the_short_rate(name, kind, stated):
    content = f"name,weight,coupon,price,maturity,Coupon Type,Eff Duration\n{name},1,8%,100,5,{kind},{stated}\n"
    result = read(content, curve="3m=5%,5y=4%")
    assert (result.averages["duration"], result.averages["spread"]) == pytest.approx((AT_PAR, 0.03))
    assert outcome(result, "duration") == "corrected"


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("coupon,maturity,price,Spread Duration", "8%,5,100,0.1"),
        ("coupon,maturity,price,YTW,Duration", "10.5%,3,100.2,8.1%,0.1"),
        ("coupon,maturity,price,Next Call Date,Duration", "8%,5,100.2,0.1,0.1"),
        ("coupon,maturity,price,Duration", "8%,0.1,100,0.1"),
    ],
)
def test_a_short_duration_with_a_reason_is_kept(header, cells):
    assert column(header, cells)["duration"].tolist() == [0.1]


def test_durations_that_cannot_be_mended_are_named():
    assert "understate" in notes(read("name,weight,spread,duration\nAcme TL,1,0.04,0.1\n"))
    result = read(with_column("maturity,duration", "5,4", "3,31"))
    assert outcome(result, "duration") == "failed"
    assert "longer than the time to maturity in row 3" in notes(result)


def test_a_stated_yield_is_checked_against_the_price():
    header, right = "coupon,maturity,price,Yield", ["5%,5,100,5%", "8%,5,104,4%"]
    assert outcome(read(with_column(header, *right)), "yield") == "passed"
    result = read(with_column(header, *right, "5%,5,95,9%"))
    assert outcome(result, "yield") == "failed"
    assert "Firm 3. It is used" in notes(result)


def test_a_current_yield_gives_way_to_the_yield_to_maturity():
    rows = ["2%,5,80,2.5%", "9%,3,112.5,8%"]
    result = read(with_column("coupon,maturity,price,Yield", *rows))
    assert outcome(result, "yield") == "corrected"
    assert result.holdings["yield"].tolist() == column("coupon,maturity,price,other", *rows)["yield"].tolist()


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Next_Put_Date", "2027-01-15"), ("Callable", "Y"), ("Call Price", "102"), ("Int. Pay Freq.", "Q")],
)
def test_an_unread_column_that_bears_on_the_yield_is_named(header, cell):
    result = read(with_column(f"coupon,maturity,price,{header},Sinkable,Analyst", f"5%,5,90,{cell},N,Jo"))
    assert f"'{header}' is not" in notes(result)
    assert "Sinkable" not in notes(result)


LEFTOVERS = "issuer,Par,Market Value,CouponRate,maturity,rating\nAcme,1000000,1000000,5%,5,BB\n"


@pytest.mark.parametrize("row", ["Bell,0,0.07,4%,9,BB", "Bell,1000,0,4%,9,BB", "Bell,1000,20,4%,,NR"])
@pytest.mark.parametrize("read_with", [{"risk_free": 0.01}, {}])
def test_a_worthless_leftover_stops_no_answer(row, read_with):
    portfolio = cf.read_portfolio(file(f"{LEFTOVERS}{row}\nCole,1,1,5%,5,BB\n"), **read_with)
    result = cf.allocate(portfolio, cf.DefaultModel(spread_volatility=0.3), cf.Investor(risk_free=0.01))
    assert result.spread == pytest.approx(0.04, abs=1e-5)
    assert "For want of a figure" in notes(result)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("Bell,500000,490000,,9,BB", "'CouponRate' in row 3 is empty"),
        ("Bell,500000,490000,4%,N/A,BB", "'maturity' in row 3 is 'N/A'"),
        ("Bell,0,490000,4%,9,BB", "'Par' in row 3 is '0'"),
    ],
)
def test_the_cell_that_stops_an_answer_is_named(row, words):
    with pytest.raises(cf.InputError, match=words):
        cf.allocate(cf.read_portfolio(file(LEFTOVERS + row), risk_free=0.01))


def test_a_filing_with_a_rate_of_na_still_has_an_answer():
    positions = "".join(
        f"<invstOrSec><name>{name}</name><balance>100</balance><units>PA</units><curCd>USD</curCd><valUSD>100</valUSD>"
        "<assetCat>DBT</assetCat><issuerCat>CORP</issuerCat><debtSec><maturityDt>2029-06-30</maturityDt>"
        f"<couponKind>Floating</couponKind><annualizedRt>{rate}</annualizedRt></debtSec></invstOrSec>"
        for name, rate in (("Acme", 6), ("Bell", "N/A"))
    )
    result = read(f"<?xml version='1.0'?><a><repPdDate>2025-06-30</repPdDate>{positions}</a>", risk_free=0.01)
    assert result.holdings["spread"].tolist() == pytest.approx([0.05, 0])
    assert "a spread of zero is counted for 1 bond (50.00% by value): Bell" in notes(result)
