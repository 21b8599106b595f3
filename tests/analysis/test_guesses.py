"""What a file lacks is asked for at once, and a guess that can decide the answer says so."""

import io

import pandas as pd
import pytest
from pytest import approx

import creditfolio as cf
from creditfolio.errors import MissingInputError
from creditfolio.units import percent

FRAME = pd.DataFrame(
    {"Name": ["Acme Inc", "Bell Corp"], "Market Value": [30, 20], "YTW (%)": [7.0, 7.5], "Duration": [3.0, 4.0]}
)
MARKED = cf.DefaultModel(spread_drift=0.01)
LONG_RUN = {"A": 0.01, "BBB": 0.02, "BB": 0.04, "B": 0.06}
FILLED = {
    "--rating-mix": {"rating_mix": "BB=100%"},
    "--assume-rating": {"assume_rating": "BB"},
    "--curve": {"curve": "1y=4%,10y=4.5%"},
    "--as-of": {"as_of": "2026-06-25"},
    "--date-order": {"date_order": "mdy"},
    "--spread": {"spread": "3%"},
    "--duration": {"duration": 4},
}


@pytest.mark.parametrize(
    ("header", "cells", "flags"),
    [
        ("YTW (%),Duration", "7,3", {"--rating-mix", "--curve", "--as-of"}),
        ("YTW (%)", "7", {"--rating-mix", "--curve", "--as-of", "--duration"}),
        ("Coupon,Maturity,Price", "5,2031-03-15,97", {"--rating-mix", "--curve", "--as-of"}),
        ("Coupon,Maturity,Price", "5,03/04/2031,97", {"--rating-mix", "--curve", "--as-of", "--date-order"}),
        ("Rating", "BB", {"--spread", "--duration"}),
        ("Rating,Maturity", "BB,2031-03-15", {"--spread", "--as-of"}),
        ("Sector", "Energy", {"--assume-rating", "--spread", "--duration"}),
        ("OAS (bp)", "300", {"--rating-mix", "--duration"}),
        ("Rating,YTW (%),Duration,Currency", "BB,7,3,EUR", {"--curve"}),
    ],
)
def test_the_second_try_gives_an_answer(header, cells, flags):
    def allocate(**options):
        content = f"Name,Market Value,{header}\nAcme Inc,30,{cells}\nBell Corp,20,{cells}\n"
        return cf.allocate(cf.read_portfolio(io.StringIO(content), **options), MARKED)

    with pytest.raises(MissingInputError) as caught:
        allocate()
    assert set(caught.value.flags) == flags
    assert allocate(**{name: value for flag in flags for name, value in FILLED[flag].items()}).allocation > 0


def test_dollar_yields_get_the_treasurys_address_for_their_year():
    with pytest.raises(cf.InputError, match=r"(?s)--rating-mix.*daily-treasury-rates\.csv/2023/all"):
        cf.allocate(cf.Portfolio.from_frame(FRAME, as_of="2023-11-16"))


def test_the_answer_either_side_is_the_one_that_those_inputs_give():
    def allocate(rating, rate):
        return cf.allocate(cf.Portfolio.from_frame(FRAME, assume_rating=rating), investor=cf.Investor(risk_free=rate))

    def held(*inputs):
        return percent(allocate(*inputs).allocation, 0)

    result = allocate("B+", 0.04)
    of_rating, of_rate = result.warnings[:2]
    assert f"hold {held('BB-', 0.04)} at BB-, and {held('B', 0.04)} at B." in of_rating
    assert f"hold {held('B+', 0.035)} at 3.50%, and {held('B+', 0.045)} at 4.50%." in of_rate
    assert "--rating-mix" in of_rating
    assert repr(result).split("\n\n")[3].startswith("This rests on a guess")


@pytest.mark.parametrize("question", [cf.risk, cf.optimize, cf.inspect])
def test_every_question_owns_up_to_an_assumed_rating(question):
    assert "covers 100%" in question(cf.Portfolio.from_frame(FRAME, assume_rating="B+", risk_free=0.04)).warnings[0]


def test_a_few_assumed_ratings_are_no_great_guess():
    frame = FRAME.assign(Rating=["BB", None], **{"Market Value": [90, 10]})
    assert "guess" not in " ".join(
        cf.allocate(cf.Portfolio.from_frame(frame, assume_rating="B", curve="1y=4%,9y=4%")).warnings
    )


def test_with_no_ratings_no_view_is_taken_on_spreads():
    frame = pd.DataFrame({"issuer": ["A", "B"], "market_value": 1.0, "spread": [0.007, 0.009], "duration": 3.0})
    bonds = cf.Portfolio.from_frame(frame, pd_from_spread=0.4)
    model = {"migration": "sp", "rating_spreads": LONG_RUN}
    result = cf.allocate(bonds, cf.DefaultModel(**model, spread_reversion=0.3))
    assert result.expected_loss == approx(cf.allocate(bonds, cf.DefaultModel(**model)).expected_loss, rel=1e-12)
    assert "no view is taken" in " ".join(result.warnings)
    assert all(grade.startswith(("A", "BBB")) for grade in result.market_spreads)
    again = cf.DefaultModel(**model, spread_reversion=0.3, market_spreads=dict(result.market_spreads))
    assert cf.allocate(bonds, again).expected_loss == approx(result.expected_loss, rel=1e-9)


def test_a_result_opens_with_what_was_read():
    content = (
        "Name,Type,Market Value,Rating,Currency\nAcme,Bond,6e6,BB,USD\nAcme,Bond,1e6,BB,USD\nBell,Bond,2e6,B,USD\n"
    )
    result = cf.risk(cf.read_portfolio(io.StringIO(content + "Elm,Equity,1e6,,USD\n"), as_of="2026-06-25"))
    assert repr(result).startswith(
        "Read 3 bonds, 2 issuers, 9.0m USD, 2026-06-25; largest Acme, 77.8%; 10.0% set aside."
    )
    assert cf.risk(cf.Portfolio.uniform(5, 0.02)).reading is None
