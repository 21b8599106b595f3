"""The trade list by bond, each bond's own cost, and rounding to lots."""

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumerated, portfolio_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import holdings
from scipy.optimize import minimize

import creditfolio as cf

INVESTOR = cf.Investor(5, 0.02)


def fund(issuers=6, bonds=2, seed=0):
    """Each issuer's bonds differ in size, price and duration."""
    draw, frame = np.random.default_rng(seed), holdings(issuers, seed)
    frame = frame.loc[frame.index.repeat(bonds)].reset_index(drop=True)
    face, price = 100.0 * draw.integers(2_000, 20_000, len(frame)), draw.uniform(0.85, 1.1, len(frame))
    return frame.assign(
        name=frame["issuer"] + [f" note {number % bonds}" for number in frame.index],
        face=face,
        market_value=face * price,
        duration=draw.uniform(1, 8, len(frame)),
        spread=frame["spread"] + 0.008,
    )


def test_the_trade_list_goes_down_to_bonds():
    frame = fund(2).assign(isin=["US0378331005", "US5949181045", None, None], name=["A 1", "A 2", "B 1", "B 1"])
    result = cf.optimize(portfolio_of(frame), None, INVESTOR)
    assert list(result.bond_weights.index) == ["US0378331005", "US5949181045", "B 1", "B 1 (2)"]
    trades, value = result.bond_trades.loc[result.bond_weights.index], frame["market_value"].to_numpy()
    assert trades["identifier"].tolist()[:2] == frame["isin"].tolist()[:2]
    scale = (result.weights / result.trades["weight_before"])[frame["issuer"]].to_numpy() - 1
    assert trades["amount"].tolist() == approx(scale * value)
    assert trades["face"].tolist() == approx(scale * frame["face"].to_numpy())
    assert trades["side"].tolist() == ["sell" if each < 0 else "buy" for each in scale]


@pytest.mark.parametrize("cost", [cf.TradingCost(column="Cost (bp)"), cf.TradingCost(bid_ask=True)])
def test_each_bond_has_its_own_cost(cost):
    frame, costs = fund(5, 1), np.array([5, 80, 20, 40, 10]) / 1e4
    price = 100 * frame["market_value"] / frame["face"]
    truth, spread = Enumerated.of(frame), frame["spread"].to_numpy()
    today = 0.5 * truth.weight
    found = minimize(
        lambda x: -1e3 * truth.certainty_equivalent(today + x[:5] - x[5:], spread, 5, 0.02 - np.tile(costs, 2) @ x),
        np.zeros(10),
        method="SLSQP",
        bounds=[(0, 0.5)] * 5 + [(0, each) for each in today],
        constraints={"type": "ineq", "fun": lambda x: 0.5 - x[:5].sum() + x[5:].sum() - np.tile(costs, 2) @ x},
        tol=1e-12,
    )
    frame = frame.assign(**{"Cost (bp)": costs * 1e4}, bid=price * (1 - costs), ask=price * (1 + costs))
    result = cf.optimize(portfolio_of(frame), None, INVESTOR, cost, allocation=0.5)
    assert result.weights.tolist() == approx(today + found.x[:5] - found.x[5:], abs=2e-5)
    assert result.certainty_equivalent == approx(-found.fun / 1e3, abs=1e-9)
    assert result.trading_cost == approx(costs @ np.abs(result.weights - today))


def test_much_trading_at_no_cost_says_what_a_cost_would_leave():
    bonds = portfolio_of(fund(5, 1))
    result = cf.optimize(bonds, None, INVESTOR)
    (note,) = (line for line in result.warnings if "typical cost" in line)
    left = result.certainty_equivalent - result.before["certainty_equivalent"] - 0.003 * result.turnover
    assert float(note.split("would leave ")[1].split()[0]) == approx(left * 1e4, rel=0.05)
    for limit in (cf.TradingCost("1bp"), cf.MaxTurnover(0.2)):
        assert not any("typical cost" in line for line in cf.optimize(bonds, None, INVESTOR, limit).warnings)


def check_rounding(frame, lot, least, **options):
    """Rebuild the holdings from the face values of the trades, and test every limit on them."""
    index = cf.Portfolio.from_frame(frame.drop_duplicates("issuer")[["issuer"]].assign(market_value=1.0))
    limits = [
        cf.MaxWeight(0.2),
        "sector:Energy<=25%",
        "4<=duration<=5",
        cf.TotalAllocation(0.8),
        cf.MaxTrackingError(0.02),
    ]
    question = portfolio_of(frame), None, INVESTOR
    try:
        free = cf.optimize(*question, limits, allocation=0.8, benchmark=index, **options)
    except cf.InfeasibleError:
        return None
    result = cf.optimize(
        *question, [*limits, cf.Lot(lot), cf.MinTrade(least)], allocation=0.8, benchmark=index, **options
    )
    traded = result.bond_trades["face"].reindex(frame["name"], fill_value=0).to_numpy()
    face = frame["face"].to_numpy() + traded
    sized = (np.abs(traded) >= least - 1e-6) & (traded % lot == 0 if lot else True)
    assert ((traded == 0) | (face == 0) | sized).all() and (face >= 0).all()
    weights = face * frame["market_value"] / frame["face"] / result.wealth
    assert weights.tolist() == approx(result.bond_weights.tolist(), abs=1e-9)
    assert weights.groupby(frame["issuer"]).sum().max() <= 0.2 + 1e-8
    assert weights[frame["sector"] == "Energy"].sum() <= 0.25 + 1e-8
    assert 4 - 1e-7 <= np.average(frame["duration"], weights=weights) <= 5 + 1e-7
    assert 0.8 - 1.1 * lot / result.wealth - 1e-8 <= weights.sum() <= 0.8 + 1e-8
    assert result.tracking_error <= 0.02
    return free, result


def test_trades_in_lots_keep_every_limit_and_say_what_they_cost():
    free, result = check_rounding(fund(), 10_000, 200_000)
    assert result.rounding_cost == approx(free.certainty_equivalent - result.certainty_equivalent, abs=1e-9)
    assert 0 < result.rounding_cost < 1e-4
    assert dict(result.binding_limits[-1]) == {
        "limit": "lots of 10,000 and trades of at least 200,000",
        "cost": result.rounding_cost,
        "marginal_cost": None,
    }


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.integers(5, 12),
    st.integers(1, 3),
    st.integers(0, 999),
    st.sampled_from([0, 1000, 50_000]),
    st.sampled_from([1, 100_000, 250_000]),
)
def test_any_rounding_keeps_every_limit(issuers, bonds, seed, lot, least):
    check_rounding(fund(issuers, bonds, seed), lot, least)


def test_small_lots_do_not_swap_an_issuers_bonds_to_get_round_a_limit():
    frame = fund(12, 3)
    portfolio, model = portfolio_of(frame), cf.DefaultModel(spread_volatility=0.4)
    limits = [cf.TotalAllocation(1), cf.MaxTrade("33%"), cf.TradingCost(0.003), "duration within 1%"]
    free = cf.optimize(portfolio, model, limits=limits)
    in_lots = cf.optimize(portfolio, model, limits=[*limits, cf.Lot(100)])
    assert any("duration" in limit["limit"] for limit in free.binding_limits)
    assert (in_lots.bond_weights - free.bond_weights).abs().sum() < 1e-3
    assert in_lots.rounding_cost < 1e-5


def test_columns_give_each_bond_its_own_lot_and_minimum():
    frame = fund(4, 1).assign(lot=[1000, 50_000, None, 1000], **{"Min trade": [0, 0, 0, 5e6]})
    result = cf.optimize(portfolio_of(frame), None, INVESTOR, cf.Lot(7000), allocation=0.5)
    face = result.bond_trades["face"].reindex(frame["name"], fill_value=0).to_numpy()
    assert (face[:3] % [1000, 50_000, 7000] == 0).all() and face[:3].all()
    assert face[3] in (0, 5e6, -frame["face"][3])


def test_a_minimum_trade_that_breaks_a_limit_is_named_in_the_conflict():
    frame = fund(3, 1)
    share = frame["market_value"][0] / frame["market_value"].sum() * 0.5
    band = cf.GroupLimit("sector", "Energy", min=share + 0.01, max=share + 0.02)
    with pytest.raises(cf.InfeasibleError) as raised:
        cf.optimize(portfolio_of(frame), None, INVESTOR, [band, cf.MinTrade(1e6)], allocation=0.5)
    assert raised.value.conflict[0] == "trades of at least 1,000,000"
    assert any("sector:Energy" in name for name in raised.value.conflict)


@pytest.mark.parametrize(
    ("change", "limit", "words"),
    [
        (lambda frame: frame.drop(columns="face"), cf.Lot(1000), "face or price column"),
        (lambda frame: pd.DataFrame(frame), cf.TradingCost(bid_ask=True), "no bid and ask"),
        (lambda frame: frame.assign(cost=30), cf.TradingCost(column="cost"), r"put \(bp\) in the header"),
    ],
)
def test_what_trading_needs_is_asked_for(change, limit, words):
    with pytest.raises(cf.InputError, match=words):
        cf.optimize(portfolio_of(change(fund(3, 1))), None, INVESTOR, limit)
