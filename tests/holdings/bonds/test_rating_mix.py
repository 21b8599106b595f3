"""Ratings from a fund's fact sheet."""

import numpy as np
import pandas as pd
import pytest
from holdings.reading import file
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import creditfolio as cf
from creditfolio.holdings.log import Log
from creditfolio.holdings.side_tables.rating_mix import read_rating_mix
from creditfolio.ratings import NOTCH, SCALE, letter_grade

LETTERS = {"BB+": 0.2, "BB": 0.2, "BB-": 0.2, "B+": 0.1, "B": 0.1, "B-": 0.1, "CCC+": 0.06, "CCC": 0.03, "CCC-": 0.01}


def mix_of(source):
    return {rating: share for rating, share in zip(SCALE, read_rating_mix(source, Log()), strict=True) if share}


@pytest.mark.parametrize(
    "source",
    [
        "BB=60%,B=30%,CCC=10%",
        "BB=60,B=30,CCC=10",
        "Ba 0.6; B 0.3; Caa 0.1",
        "60% BB, 30% B, 10% CCC",
        "BB: 59,4 % B: 29,7 % CCC: 9,9 %",
        "CREDIT RATINGS (%) as of 11/16/2023 Fund Cash and/or Derivatives -1 BB Rated 60 B Rated 30 CCC Rated 10 NR 1",
        "BB |\n54% |\nB |\n27% |\nBelow B |\n9% |\nNot Rated |\n10% |\nTotal | 100%",
        "BB/Ba 60% B/B 30% CCC and below 10%",
        {"BB": 0.6, "B": 0.3, "<B": 0.1},
        pd.Series({"BB": "60%", "B": "30%", "CCC": "10%"}),
        b"Credit quality,Fund (%),Index (%)\nAAA,-,-\nBB,60,50\nB,30,40\nCCC & lower,10,10\n",
        "Rating Benchmark Fund\nBB 52 60\nB 37 30\nCCC 11 10",
        b"Rating,Count,Weight\nBB,40,60%\nB,35,30%\nCCC,25,10%\n",
        "BB\tB\tCCC\n60%\t30%\t10%",
        "Rating BB B CCC\nIndex 50 40 10\nFund 60 30 10",
        "BB 60\nB 30\nCCC 10\nAverage quality BB- 3.2 years duration",
        "Non-Investment Grade BB 57\nB 28.5\nCCC und schlechter 9.5\nN/A 5",
        "Government/AAA 50%, BB 30%, B 15%, CCC 5%",
        b"Fund (%),Index (%),Rating,Note\n60,50,<b>BB</b>,x\n30,40,B,see 2\n10,10,CCC,y\n",
        b"BB,B,CCC,Cash\n57,28.5,9.5,5\n",
        b"Rating;Anteil\nBB;59,4\nB;29,7\nCCC;9,9\n",
        b"BB Rated 59,4%\nB Rated 29,7%\nCCC Rated 9,9%\n",
    ],
    ids=lambda source: str(source)[:25],
)
def test_as_people_copy_it(source):
    assert mix_of(file(source) if isinstance(source, bytes) else source) == approx(LETTERS)


def test_notches_and_open_ranges():
    assert mix_of("BB+=50%,BB=30%,B2=20%") == approx({"BB+": 0.5, "BB": 0.3, "B": 0.2})
    assert mix_of("BBB and above 100%") == approx({"BBB-": 0.6, "BBB": 0.3, "BBB+": 0.1})
    assert mix_of({"AAA": 1 - 1e-6, "C": 1e-6}) == approx({"AAA": 1 - 1e-6, "C": 1e-6})
    assert mix_of("AAA/AA 100%") == approx(dict.fromkeys(SCALE[:4], 0.25))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("BB=52%,Bee=48%", "'Bee' is not a rating"),
        ("BB=5%,B=3%", "adds up to 8.0%"),
        ("BB=?%,B=?%", "still has a ?"),
        ("BB=50%,BB=50%", "twice"),
        ("BB=100%,B", "has no figure"),
        ("BB=110%,B=-10%", "below zero"),
        ("nowhere.csv", "nowhere.csv"),
    ],
)
def test_slips_are_named(text, words):
    with pytest.raises(cf.InputError, match=words.replace("?", r"\?")):
        mix_of(text)


def fund(count, seed):
    random = np.random.default_rng(seed)
    figures = {"market_value": random.uniform(1, 3, count), "spread": random.uniform(0.015, 0.09, count)}
    return pd.DataFrame({"issuer": [f"Firm {number}" for number in range(count)], **figures, "duration": 4.0})


@given(st.integers(0, 1000), st.integers(1, 98))
def test_the_ratings_add_up_to_the_mix_in_the_order_of_the_spreads(seed, share):
    frame = fund(100, seed)
    mix = {"BB": share / 100, "B": 1 - share / 100}
    issuers = cf.Portfolio.from_frame(frame, rating_mix=mix).issuers
    assert issuers.sort_values("spread")["rating"].map(NOTCH).is_monotonic_increasing
    in_bb = issuers["weight"][issuers["rating"].map(letter_grade) == "BB"].sum()
    assert in_bb == approx(mix["BB"], abs=issuers["weight"].max() / 2)
    shuffled = cf.Portfolio.from_frame(frame.sample(frac=1, random_state=seed), rating_mix=mix).issuers
    assert shuffled["rating"].to_dict() == issuers["rating"].to_dict()


def test_a_long_bond_may_pay_more_and_an_issuer_has_one_rating():
    frame = pd.DataFrame(
        {
            "issuer": [*"AABC"],
            "market_value": [1, 1, 2, 0],
            "spread": [0.03, 0.05, 0.035, 0.2],
            "duration": [6, 12, 2, 2],
        }
    )
    found = cf.Portfolio.from_frame(frame, rating_mix="BB+=50%,B-=50%").bonds
    assert found["rating"].tolist() == ["BB+", "BB+", "B-", "B-"]


def test_real_ratings_stay_and_estimated_ones_are_marked():
    frame = fund(20, 1).assign(rating=["BBB"] * 5 + [None] * 15)
    portfolio = cf.Portfolio.from_frame(frame, rating_mix="BB=60%,B=40%")
    assert portfolio.issuers["rating_source"].fillna("").tolist() == [""] * 5 + ["estimated"] * 15
    assert "by rating (partly estimated)" in repr(cf.risk(portfolio))
    best = cf.optimize(portfolio, limits=[cf.MaxWeight(0.1)])
    assert "estimated" in best.bond_trades["rating_source"].tolist()
    assert "cannot tell cheap from rich" in " ".join(best.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["invesco_PHB.csv", "invesco_PGHY.csv", "invesco_BSJP_2020-10-09.csv", "invesco_PFIG_2020-10-09.csv", "2013"],
)
def test_a_real_funds_mix_gives_about_its_rated_answer(real_data, name):
    options = {"curve": "0.25y=0.1%,1y=0.15%,2y=0.16%,5y=0.34%,10y=0.79%,30y=1.58%"}
    if name == "2013":
        name = "index_high_yield_2013-01-18.xlsx"
        options = {"curve": "1y=0.14%,2y=0.26%,5y=0.77%,10y=1.87%,30y=3.03%", "sheet": 1}
    rated = cf.read_portfolio(real_data / name, skip_unrated=True, **options)
    mix = rated.bonds.groupby(rated.bonds["rating"].map(letter_grade))["market_value"].sum() / rated.market_value
    struck = cf.read_portfolio(real_data / name, columns={"rating": None}, rating_mix=mix, **options)
    model, investor = cf.DefaultModel.preset("market"), cf.Investor(risk_aversion=10)
    assert cf.allocate(struck, model, investor).allocation == approx(
        cf.allocate(rated, model, investor).allocation, abs=0.15
    )


def test_unnamed_columns_of_a_mix_get_a_warning():
    log = Log()
    read_rating_mix("BB 52 60\nB 37 30\nCCC 11 10", log)
    assert "2 columns" in " ".join(log.warnings)


def test_a_mix_beside_much_public_debt_is_doubted():
    rows = "name,asset_class,market_value,spread\nAcme,Corporate,30,1%\nBolt,Corporate,20,2%\nState,Government,50,0\n"
    result = cf.inspect(cf.read_portfolio(file(rows), rating_mix="AAA=60%,BBB=40%"))
    assert "50% of this fund's debt is public" in " ".join(result.warnings)
