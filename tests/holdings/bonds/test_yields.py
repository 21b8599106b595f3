"""Yields, durations and spreads."""

from datetime import date, timedelta

import numpy as np
import pytest
from holdings.reading import bonds, column, file, notes, read, refusal, with_column
from hypothesis import given
from hypothesis import strategies as st

from creditfolio.holdings.terms.bond_math import modified_duration, par_years, yield_to_maturity

TREASURY = 'Date,"1 Mo","1.5 Month","1 Yr","5 Yr"\n07/01/2025,9,9,9,9\n06/27/2025,0.05,,1.00,3.00\n06/26/2025,8,8,8,8\n'


def clean_price(rate, coupon, years, frequency=2):
    """Each payment discounted by itself, less accrued interest."""
    periods = np.arange(years * frequency, 1e-9, -1)
    discounts = (1 + rate / frequency) ** -periods
    return coupon / frequency * (discounts.sum() - (1 - periods[-1])) + discounts[0]


def one(function, *arguments):
    return function(*(np.array([float(each)]) for each in arguments))[0]


@given(st.floats(-0.02, 0.4), st.floats(0, 0.12), st.floats(0.1, 30), st.sampled_from([1, 2, 4]))
def test_the_yield_recovers_the_rate_that_made_the_price(rate, coupon, years, frequency):
    price = clean_price(rate, coupon, years, frequency)
    assert one(yield_to_maturity, price, coupon, years, frequency) == pytest.approx(rate, abs=1e-8)


def test_closed_forms():
    assert one(yield_to_maturity, 0.5, 0, 10, 1) == pytest.approx(2**0.1 - 1)
    assert one(modified_duration, 0.06, 0, 10, 2) == pytest.approx(10 / 1.03)
    at_par = (1 - 1.03**-20) / 0.06
    assert one(modified_duration, 0.06, 0.06, 10, 2) == pytest.approx(at_par)
    assert one(par_years, at_par, 0.06) == pytest.approx(10)


def test_the_price_may_be_quoted_or_follow_from_the_face_value():
    price = 100 * clean_price(0.07, 0.05, 4)
    for header, cell in (("price", price), ("price", price / 100), ("face", 100 * 100 / price)):
        assert column(f"coupon,maturity,{header}", f"5%,4,{cell}")["yield"].tolist() == pytest.approx([0.07])


def test_euro_coupons_are_annual():
    price = 100 * clean_price(0.07, 0.05, 4, frequency=1)
    assert column("coupon,maturity,price,currency", f"5%,4,{price},EUR")["yield"].tolist() == pytest.approx([0.07])


def test_value_over_face_is_no_price_across_currencies():
    assert "yield" not in bonds("Name,Market Value (USD),Face,Currency,Coupon,Maturity\nAcme,108,100,EUR,5%,4\n")


@pytest.mark.parametrize(
    "curve",
    [
        "1y=1%,5y=3%",
        {"12m": "100bp", 5: 0.03},
        "maturity,yield\n1,0.01\n5,0.03\n",
        "Rate (%);Tenor;Remarks\n-;-;-\n1,0;1Y;checked\n3,0;5Y;\n",
        "yield,months\n1,12\n3,60\n",
        "1Y,5Y\n1,3\n",
        "Term,AAA,BBB,Govt\n1,1.2,2,1\n5,3.4,4.5,3\n",
        TREASURY,
    ],
)
def test_spreads_over_a_curve(curve):
    curve = file(curve) if "\n" in curve else curve
    found = column("yield,maturity", "5%,3", "5%,30", curve=curve, as_of="2025-06-30")
    assert found["spread"].tolist() == pytest.approx([0.03, 0.02])


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ("1y=4.1", "write 4.1%"),
        ("soon=4%", "not a maturity"),
        ("1y=4%,12m=5%", "two yields"),
        ("maturity,yield\n1,0.04\n2,0.041\n5,4.3\n", "out of step"),
        (TREASURY, "starts on 2025-06-26"),
    ],
)
def test_bad_curves(curve, words):
    curve = file(curve) if "\n" in curve else curve
    assert words in refusal(with_column("yield,maturity", "5%,3"), curve=curve, as_of="2020-01-01")


def test_a_stale_curve_is_warned_of():
    result = read(with_column("yield,maturity", "15%,3"), curve=file(TREASURY), as_of="2026-01-01")
    assert "spreads are off" in notes(result)


def test_a_flat_rate_is_allowed_and_owned_up_to():
    result = read(with_column("yield", "5%"), risk_free="-0.5%")
    assert result.averages["spread"] == pytest.approx(0.055)
    assert "term premium" in notes(result)


def test_duration_places_a_bond_on_the_curve_where_it_has_no_maturity():
    result = read(with_column("yield,duration", f"5%,{(1 - 1.025**-6) / 0.05}"), curve="1y=1%,5y=3%")
    assert result.averages["spread"] == pytest.approx(0.03)
    assert "same duration" in notes(result)


def test_a_missing_date_is_found_although_many_bonds_are_priced_to_a_call():
    today, rows = date(2025, 6, 30), []
    for years in range(2, 14):
        maturity = today + timedelta(round((years + years % 2) * 365.25))  # Every other bond is called a year early.
        rows.append(f"3%,{maturity},{100 * clean_price(0.06, 0.03, years):.2f},6%")
    result = read(with_column("coupon,maturity,price,yield", *rows, rows[0]))
    assert abs(date.fromisoformat(result.as_of) - today).days <= 3
    assert "has no date" in notes(result)


def test_a_missing_date_is_found_although_most_bonds_are_priced_to_a_call():
    today, rows = date(2025, 6, 30), []
    for years in range(2, 14):
        maturity = today + timedelta(round((years + (years % 3 > 0)) * 365.25))
        rows.append(f"3%,{maturity},{100 * clean_price(0.06, 0.03, years):.2f},6%")
    assert abs(date.fromisoformat(read(with_column("coupon,maturity,price,yield", *rows)).as_of) - today).days <= 3


def test_face_values_in_unnamed_currencies_give_no_yields():
    result = read(with_column("coupon,maturity,face", "1%,4,80", "3%,3,72", "2%,3,127"), risk_free=0.01)
    assert "yield" not in result.holdings
    assert "no price for 3 bonds" in notes(result)


def test_one_impossible_price_costs_only_its_own_yield():
    found = column("coupon,maturity,face", "5%,4,100", "5%,4,100", "1%,3,50")
    assert found["yield"].tolist() == pytest.approx([0.05, 0.05, np.nan], nan_ok=True)


def test_stated_yields_that_mean_nothing_are_named():
    result = read(with_column("YTW (%)", 6, 7, 8, 2400, -55, 0), risk_free=0.03)
    assert result.holdings["yield"].max() == 1
    assert "means nothing: Firm 4" in notes(result)
    assert "unlike the rest: Firm 6 and Firm 5" in notes(result)


def test_a_loan_whose_coupon_is_not_yet_set_is_named_although_rates_are_low():
    result = read(with_column("coupon,maturity,price", "1%,5,100", "1%,1,101", "0%,7,99.5"), risk_free=0)
    assert "unlike the rest: Firm 3. " in notes(result)


def test_dates_that_cannot_be_placed_name_the_flag():
    content = with_column("coupon,maturity,price", "5%,01/07/2030,100")
    assert "--date-order" in notes(read(content, as_of="2026-01-01"))
    assert "--as-of" in notes(read(content, date_order="dmy"))
    assert bonds(content, as_of="2026-07-01", date_order="dmy")["maturity"].tolist() == [4]


def test_a_bond_priced_for_default_does_not_swamp_the_average_yield():
    result = read(with_column("coupon,maturity,price", "5%,5,100", "8%,0.05,9"), risk_free=0.03)
    assert result.holdings["yield"].tolist() == pytest.approx([0.05, 1.0])
    assert "means nothing: Firm 2" in notes(result)
