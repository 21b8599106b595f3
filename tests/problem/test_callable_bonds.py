"""Callable bonds extend, and short ones stop paying."""

import numpy as np
import pandas as pd
import pytest
from holdings.reading import file
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import creditfolio as cf
from creditfolio.engines.laws.compiled import CompiledLaws
from creditfolio.models.bonds.ladders import Ladders
from creditfolio.models.conditional import at_nodes
from creditfolio.models.nodes.quadrature import NodeSpec
from creditfolio.portfolio import book_of
from creditfolio.problem.prepare import prepare

MOVES = cf.DefaultModel(spread_volatility=0.4, constant_duration=True)
TERMS = {"issuer": "Acme", "pd": 0.01, "face": 1000, "coupon": "7%", "maturity": "2030-06-15"}


def bond(**terms):
    return cf.read_portfolio(pd.DataFrame([TERMS | terms]), as_of="2025-06-15", risk_free="4%")


def value(rate, years, repaid=100):
    times = np.arange(0.5, years + 0.25, 0.5)
    return 3.5 * np.sum((1 + rate / 2) ** (-2 * times)) + repaid * (1 + rate / 2) ** (-2 * years)


def loss_at(portfolio, multiple):
    outcomes = prepare(book_of(portfolio), MOVES).losses.outcomes
    return float(outcomes.survivor_loss(slice(None), np.array([multiple]))[0, 0, 0])


@pytest.mark.parametrize("price", [94, 99.5, 102, 104])
@pytest.mark.parametrize("multiple", [0.4, 0.8, 1.3, 2.0])
def test_a_survivor_is_worth_the_lesser_of_its_two_values(price, multiple):
    def lesser(rate):
        return min(value(rate, 5), value(rate, 3, 101))

    today = brentq(lambda rate: lesser(rate) - price, 0, 1)
    truth = 1 - lesser(0.04 + (today - 0.04) * multiple) / price
    loss = loss_at(bond(price=price, call_date="2028-06-15", call_price=101), multiple)
    assert loss == approx(truth, rel=0.02, abs=0.003)  # exp(-duration * move) has nearly a bond's convexity


@given(st.floats(99, 100.9), st.sampled_from(["2025-01-01", "2025-07-15", "2025-12-15", "2026-09-15"]))
def test_risk_is_continuous_in_price(price, call):
    cheaper, dearer = (bond(price=price + step, call_date=call, call_price=100) for step in (0, 0.1))
    assert loss_at(dearer, 2.0) == approx(loss_at(cheaper, 2.0), rel=0.07)
    assert loss_at(dearer, 0.5) == approx(loss_at(cheaper, 0.5), abs=0.002)


@pytest.mark.parametrize("header", ["duration", "Spread Duration"])
def test_a_short_duration_beside_a_far_maturity_extends(header):
    near_call = bond(price=100.4, spread="300bp", **{header: 0.6})
    assert loss_at(near_call, 2.0) == approx(loss_at(bond(price=99.9, spread="300bp"), 2.0), rel=0.03)
    assert loss_at(near_call, 0.5) == approx(-0.6 * 0.015, rel=0.01)
    assert "taken to be callable" in " ".join(cf.inspect(near_call).assumptions)


@pytest.mark.parametrize("terms", [{"price": 70, "duration": 2.0}, {"price": 100, "duration": 3.5}])
def test_a_duration_that_no_call_explains_stands(terms):
    assert loss_at(bond(spread="300bp", **terms), 2.0) == approx(-np.expm1(-0.03 * terms["duration"]))


@pytest.mark.parametrize(("common", "own"), [(0.4, 0), (0.35, 0.2), (0, 0.3)])
def test_every_engine_has_the_call(common, own, monkeypatch):
    rows = [TERMS | {"issuer": name, "price": price} for name, price in (("Acme", 100.1), ("Acme", 97), ("Bolt", 101))]
    frame = pd.DataFrame(rows).assign(call_date=["2025-07-15", "2026-06-15", "2027-06-15"], call_price=100)
    bonds = cf.read_portfolio(frame, as_of="2025-06-15", risk_free="4%")
    model = cf.DefaultModel(
        spread_volatility=common, issuer_spread_volatility=own, spread_correlation=0 if common else None
    )
    losses = prepare(book_of(bonds), model).losses
    shock = np.linspace(-8, 8, 8001)
    volatility = np.hypot(common, own)
    survivor = losses.outcomes.survivor_loss(slice(None), np.exp(volatility * shock - volatility**2 / 2))[:, 0]
    truth = 0.99 * np.average(survivor, axis=1, weights=np.exp(-(shock**2) / 2)) + 0.01 * 0.6
    assert losses.expected_loss == approx(truth, rel=1e-3)

    result = cf.risk(bonds, model)
    drawn = cf.simulate(bonds, model, scenarios=400_000)
    assert drawn.mean() == approx(result.expected_loss, abs=4 * drawn.std() / len(drawn) ** 0.5)
    assert drawn.std() == approx(result.volatility, rel=0.025)

    vars(losses)["sampled"] = True
    nodes = at_nodes(losses, NodeSpec(samples=256))
    multipliers = nodes.multipliers(np.arange(2), slice(0, 4))
    listed = losses.outcomes.survivor_loss(slice(None), multipliers.reshape(2, -1))[:, 0]
    for is_tabulated, error in ((False, 1e-9), (True, 1e-5)):
        monkeypatch.setattr(Ladders, "are_long", is_tabulated)
        compiled = CompiledLaws.at(nodes, np.arange(2), slice(0, 4), np.float64).survivor_loss[:, :, 0, :2]
        assert approx(listed, abs=error) == compiled.reshape(-1, 2).T


def spread_of(**terms):
    return float(bond(**terms).bonds["spread"].iloc[0])


@pytest.mark.parametrize("marked", [{"Call Type": "Make-Whole"}, {"Make Whole Call": "Y"}, {"call_price": "T+25"}])
def test_a_make_whole_is_no_call_at_par(marked):
    assert spread_of(**{"price": 104, "call_date": "2026-06-15", "call_price": 100} | marked) == spread_of(price=104)


def test_the_par_call_counts_where_it_yields_less():
    both = {"Next Call Date": "2025-12-15", "Next Call Price": 104, "Par Call Date": "2026-12-15"}
    assert spread_of(price=103, **both) == approx(brentq(lambda rate: value(rate, 1.5) - 103, 0, 1) - 0.04)


def test_a_floaters_margin_is_not_its_spread():
    paid = brentq(lambda rate: value(rate, 5) - 80, 0, 1) - 0.04
    assert spread_of(price=80, coupon_type="Floating", Spread="300bp") == approx(paid)
    assert spread_of(price=80, coupon_type="Floating", Spread="840bp") == 0.084
    assert spread_of(price=80, coupon_type="Floating", OAS="300bp") == 0.03


def test_a_short_bond_pays_above_its_grade_only_until_it_is_repaid():
    rows = "issuer,rating,market_value,spread,duration\nLong,BB,1,400bp,5\nShort,BB,1,900bp,0.1\n"
    bonds = cf.read_portfolio(file(rows))
    marked = cf.DefaultModel(migration="sp", market_spreads={"BB": 0.04})
    assert cf.allocate(bonds, marked).spread == approx((0.04 + 0.1 * 0.09 + 0.9 * 0.04) / 2)
    assert cf.allocate(bonds).spread == approx(0.065)


@given(
    st.floats(3, 130), st.sampled_from(["2025-06-25", "2025-10-01", "2027-06-15", "2055-06-15"]),
    st.sampled_from(["2025-01-01", "2025-06-20", "2026-06-15"]), st.sampled_from([None, 100, 104]),
)  # fmt: skip
def test_no_call_adds_more_than_a_little_to_what_a_bond_can_gain(price, maturity, call, call_price):
    plain = bond(price=price, maturity=maturity)
    callable_bond = bond(price=price, maturity=maturity, call_date=call, call_price=call_price)
    assert loss_at(callable_bond, 0.0) >= loss_at(plain, 0.0) - 0.01
    assert loss_at(callable_bond, 1.0) == approx(0, abs=1e-12)


def test_a_duration_short_enough_for_a_floaters_still_caps_the_gain():
    shorter, longer = (bond(price=101, spread="280bp", duration=years) for years in (0.4, 0.6))
    assert loss_at(shorter, 0.5) == approx(loss_at(longer, 0.5), abs=0.015)
    assert loss_at(shorter, 2.0) == approx(loss_at(longer, 2.0), rel=0.02)
