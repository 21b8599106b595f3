"""Exposures to spreads, and scenarios."""

import numpy as np
import pandas as pd
import pytest
from enumeration import portfolio_of
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import creditfolio as cf
from creditfolio.analysis.spread_risk.moves import CRISES

FRAME = pd.DataFrame(
    {
        "issuer": ["Ash", "Ash", "Beech", "Cedar"],
        "market_value": [1e6, 2e6, 3e6, 4e6],
        "rating": ["BBB+", "BBB+", "BB-", "CC"],
        "sector": ["Oil, Gas", "Oil, Gas", "Retail", None],
        "spread": [0.007, 0.02, 0.03, 0.15],
        "duration": [0.9, 12.0, 4.0, 3.0],
        "recovery": 0.4,
    }
)
BONDS = portfolio_of(FRAME)
WEIGHT, SPREAD, DURATION = FRAME["market_value"] / 1e7, FRAME["spread"], FRAME["duration"]


def by_hand(change):
    return float(WEIGHT @ np.minimum(0.6, 1 - np.exp(-DURATION * change)))


def loss(scenario, portfolio=BONDS):
    [found] = cf.risk(portfolio, scenarios=scenario).scenarios.values()
    return found["loss"]


def test_the_totals_are_by_bond_and_each_table_adds_up_to_them():
    found = cf.risk(BONDS)
    assert (found.cs01, found.dts) == approx((1e3 * WEIGHT @ DURATION, WEIGHT @ (DURATION * SPREAD)))
    for table in (found.rating_exposures, found.sector_exposures, found.maturity_exposures):
        assert table.sum().to_dict() == approx({"weight": 1, "cs01": found.cs01, "dts": found.dts})
    assert found.maturity_exposures["weight"].to_dict() == approx(
        {"under 1 year": 0.1, "3 to 5 years": 0.7, "10 to 15 years": 0.2}
    )
    assert list(found.rating_exposures.index) == ["BBB+", "BB-", "CC"]
    assert any("go by duration" in line for line in found.assumptions)


def test_a_benchmark_is_scaled_to_the_portfolio_and_has_its_own_loss():
    index = portfolio_of(FRAME[2:].assign(market_value=5.0))
    found = cf.risk(BONDS, benchmark=index, scenarios="+1%")
    retail = found.sector_exposures.loc["Retail"]
    assert retail[["benchmark_weight", "benchmark_cs01", "active_cs01"]].tolist() == approx([0.5, 2000, -800])
    assert found.scenarios["+1%"]["benchmark_loss"] == approx(loss("+1%", index))


def test_with_a_duration_missing_there_is_no_total_and_no_scenario():
    partial = portfolio_of(FRAME.assign(duration=[1, 2, None, 3]))
    found = cf.risk(partial)
    assert (found.cs01, found.dts, list(found.sector_exposures)) == (None, None, ["weight"])
    assert any("duration of Beech" in line for line in found.assumptions)
    with pytest.raises(cf.InputError, match="duration"):
        cf.risk(partial, scenarios="+1%")


@pytest.mark.parametrize(
    ("scenario", "change"),
    [
        ("+200bp", 0.02),
        (0.02, 0.02),
        ("x2", SPREAD),
        ("0.5x", -SPREAD / 2),
        ("-100bp", -np.minimum(SPREAD, 0.01)),
        ("BBB=+1%, Ba3=x2; CCC=500bp", [0.01, 0.01, 0.03, 0.05]),
        ({"BBB": "1%", "BBB+": "2%"}, [0.02, 0.02, 0, 0]),
        ("oil, gas=x3,Retail=+1%", [0.014, 0.04, 0.01, 0]),
        ("2008", [0.0557, 0.0557, 0.1, 0.3518]),
        ("march-2020", [0.0357, 0.0357, 0.0633, 0.0978]),
    ],
)
def test_each_way_to_write_a_scenario(scenario, change):
    assert loss(scenario) == approx(by_hand(np.array(change)))


@pytest.mark.parametrize(
    "text", ["grade,move (bp)\nBBB,100\nBB,250\n", "BBB;+1%\nBB;2,5%\n", "Rating,Move\nBBB,0.01\nBB,0.025\n"]
)
def test_a_table_in_a_file(text, tmp_path):
    (path := tmp_path / "moves.csv").write_text(text, encoding="utf-8")
    found = cf.risk(BONDS, scenarios=[path])
    assert found.scenarios["moves.csv"]["loss"] == approx(by_hand(np.array([0.01, 0.01, 0.025, 0])))
    assert any("lacks the grades of 40.0%" in line for line in found.warnings)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("200", "has no unit"),
        ("2009", "no unit.*The crises are"),
        ("+150%", "too large"),
        ("wider", "The crises are 2002"),
        ("Retial=x2", "Did you mean 'Retail'"),
        ("BB=1%,Retail=2%", "all grades or all sectors"),
        ("BB=1%,bb=2%", "once"),
        ("BB=1%,B", "cannot be read"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_a_scenario_that_cannot_be_read_is_refused(scenario, message):
    with pytest.raises(cf.InputError, match=message):
        loss(scenario)


@given(st.floats(0.0001, 0.05))
def test_a_bond_priced_to_its_call_loses_more_than_its_duration_says(shift):
    terms = {"issuer": "Acme", "rating": "BB", "face": 1000, "price": 100.05, "coupon": "7%", "maturity": "2030-06-15"}
    called = pd.DataFrame([terms | {"call_date": "2025-07-15", "call_price": 100}])
    bond = cf.read_portfolio(called, as_of="2025-06-15", risk_free="4%")
    assert loss(shift, bond) >= -np.expm1(-bond.bonds["duration"].iloc[0] * shift) - 1e-12
    assert loss("+300bp", bond) == approx(0.116, abs=0.01)


def test_a_large_move_in_percent_says_how_it_was_read():
    assert (
        "+25% is read as +2,500 bp. For a move in proportion, write x1.25"
        in cf.risk(BONDS, scenarios="+25%").warnings[0]
    )
    assert not any("is read as" in line for line in cf.risk(BONDS, scenarios=["+2%", "+2500bp"]).warnings)


def test_crises_come_unasked_where_spreads_move_together():
    found = cf.risk(BONDS, cf.DefaultModel.preset("market", tolerance=0.05), scenarios=["x2", "2008"])
    assert list(found.scenarios) == ["x2", "2008", "2002", "2011", "2016", "March 2020"]
    crisis = found.scenarios["2008"]
    assert (crisis["money"], crisis["contributors"].sum()) == approx((1e7 * crisis["loss"], crisis["loss"]))
    assert crisis["contributors"].index[0] == "Cedar"
    assert any("Defaults and downgrades come on top" in line for line in found.assumptions)
    assert not cf.risk(BONDS).scenarios


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [("2002", "2002-04-30", "2002-10-31"), ("2011", "2011-04-30", "2011-09-30"), ("2016", "2015-02-28", "2016-02-29")],
)
def test_the_shipped_crises_are_those_of_the_indices(real_data, name, first, last):
    spreads = pd.read_csv(real_data.parent / "history" / "oas_by_grade_and_maturity.csv", index_col="date") / 100
    [moves] = [crisis.moves for crisis in CRISES if crisis.name == name]
    assert [move.shift for move in moves.values()] == approx(
        (spreads.loc[last] - spreads.loc[first])[list(moves)].tolist()
    )


def test_the_largest_contributors_are_at_the_level_of_the_headline():
    at_99 = cf.risk(BONDS, levels=0.99).contributions["expected_shortfall"].sort_values(ascending=False)
    assert cf.risk(BONDS).largest_contributors["expected_shortfall"].to_dict() == approx(at_99.to_dict())
