"""Orders that can be sent: the cash balances, and each ticket is whole."""

import json

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumerated, portfolio_of
from holdings.reading import file
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import holdings
from scipy.optimize import minimize

import creditfolio as cf
from creditfolio.reports import files
from creditfolio.reports.exports import optimization_tables

INVESTOR = cf.Investor(5, 0.02)
FULL = cf.TotalAllocation(1)
AS_OF = "2025-06-15"


def fund(issuers=5, seed=0):
    """Two bonds each. Every maturity is a whole number of months away, so that the accrued interest is plain."""
    draw = np.random.default_rng(seed)
    frame = holdings(issuers, seed).iloc[np.repeat(np.arange(issuers), 2)].reset_index(drop=True)
    count = len(frame)
    month = draw.integers(1, 13, count)
    frame = frame.assign(
        identifier=[f"BOND-{number}" for number in range(count)],
        face=1e4 * draw.integers(50, 200, count),
        price=draw.integers(90, 105, count).astype(float),
        coupon=0.06,
        maturity=[f"{2028 + number % 5}-{each:02}-15" for number, each in enumerate(month)],
        spread=frame["spread"] + 0.01,
    )
    interest = 6 * ((6 - month) % 6) / 12  # per 100
    return frame.assign(market_value=frame["face"] * frame["price"] / 100).drop(
        columns="duration", errors="ignore"
    ), interest


def read(frame, **options):
    return cf.read_portfolio(frame, as_of=AS_OF, columns={"spread": "spread:fraction", "pd": "pd:fraction"}, **options)


@settings(max_examples=25)
@given(
    st.integers(0, 99), st.sampled_from([0, 1e6, -1e6]), st.sampled_from([0, 0.004]), st.sampled_from([0, 1e4]),
    st.booleans(), st.booleans(),
)  # fmt: skip
def test_the_cash_is_what_the_tickets_leave(seed, flow, cost, lot, by_bond, is_dirty):
    frame, interest = fund(seed=seed)
    if is_dirty:
        frame["market_value"] += frame["face"] * interest / 100
    limits = [FULL, cf.TradingCost(cost), cf.Lot(lot), cf.MaxWeight(0.4)]
    result = cf.optimize(read(frame), None, INVESTOR, limits, cash=flow, by_bond=by_bond)
    cash = result.cash
    face = result.bond_trades["face"].reindex(result.bond_weights.index).fillna(0).to_numpy()
    principal = face * frame["price"].to_numpy() / 100
    assert cash["purchases"] - cash["sales"] == approx(principal.sum(), abs=2)
    assert cash["accrued"] == approx(face @ interest / 100, abs=1)
    assert cash["after"] == approx(flow - principal.sum() - face @ interest / 100 - cash["costs"], abs=2)
    assert 0 <= cash["after"] <= 1.1 * lot + 1
    assert result.bond_trades["total"].sum() == approx(flow - cash["after"], abs=2)


def test_spending_all_the_cash_agrees_with_a_second_solver():
    frame = holdings(5, 3).assign(spread=0.001)  # so poor that paying costs on nothing might seem better than holding
    truth, spread = Enumerated.of(frame), frame["spread"].to_numpy()
    found = minimize(
        lambda x: -1e3 * truth.certainty_equivalent(truth.weight + x[:5] - x[5:], spread, 5, 0.02 - 0.002 * x.sum()),
        np.zeros(10),
        method="SLSQP",
        bounds=[(0, 1)] * 5 + [(0, each) for each in truth.weight],
        constraints={"type": "eq", "fun": lambda x: x[:5].sum() - x[5:].sum() + 0.002 * x.sum()},
        tol=1e-12,
    )
    result = cf.optimize(portfolio_of(frame), None, INVESTOR, [FULL, cf.TradingCost(0.002)])
    assert result.weights.tolist() == approx(truth.weight + found.x[:5] - found.x[5:], abs=2e-5)


def test_cash_that_cannot_be_spent_is_a_conflict():
    with pytest.raises(cf.InfeasibleError, match="total allocation"):
        cf.optimize(read(fund()[0]), None, INVESTOR, [FULL, cf.TradingCost(0.01), cf.MaxWeight(0.198)])


@pytest.mark.parametrize(("side", "flow"), [("buys", 5e5), ("sells", -5e5)])
def test_a_flow_is_met_from_one_side(side, flow):
    result = cf.optimize(read(fund()[0]), None, INVESTOR, [FULL, cf.Only(side)], cash=flow)
    assert set(result.bond_trades["side"]) == {side[:-1]}
    assert result.cash["after"] == 0
    assert result.wealth == approx(fund()[0]["market_value"].sum() + flow)


def test_purchases_are_capped_by_share_by_face_and_by_column():
    frame, _ = fund()
    frame.loc[:1, ["face", "market_value", "pd", "spread"]] = 0, 0, 0.001, 0.04

    def bought(*limits):
        result = cf.optimize(read(frame.assign(cap=7e4)), None, INVESTOR, limits, by_bond=True, cash=3e6)
        return result.bond_trades["face"].reindex(result.bond_weights.index).fillna(0).to_numpy(), result

    face, result = bought(cf.MaxTrade("10%"))
    assert (face[2:] / frame["face"][2:]).max() == approx(0.1)
    assert not face[:2].any()
    assert "no room to buy the 2 bonds not held" in " ".join(result.warnings)
    face, _ = bought(cf.MaxTrade("10%"), cf.MaxTrade(face=3e5))
    assert face[:2] == approx(3e5)
    assert (face[2:] / frame["face"][2:]).max() == approx(0.1)
    assert bought(cf.MaxTrade(column="cap"))[0].max() == approx(7e4)
    warnings = " ".join(bought()[1].warnings)
    assert "far above the holding" in warnings
    assert "Above 5% of wealth" in warnings
    assert "Above 5%" not in " ".join(bought(cf.MaxWeight(0.3))[1].warnings)


@settings(max_examples=20)
@given(st.integers(0, 99), st.sampled_from([0, 1e3, 5e4]))
def test_no_holding_is_left_below_the_minimum_piece(seed, lot):
    frame, _ = fund(seed=seed)
    sized = frame.assign(**{"Min Piece": 4e5, "Increment": lot})
    result = cf.optimize(read(sized), None, cf.Investor(40, 0.02))
    face = result.bond_trades["face"].reindex(result.bond_weights.index).fillna(0).to_numpy()
    left = frame["face"].to_numpy() + face
    assert ((np.abs(left) < 1) | (left > 4e5 - 1)).all()
    assert ((face == 0) | (np.abs(face) > 4e5 - 1) | (np.abs(left) < 1)).all()


def test_a_ticket_has_its_dates():
    frame = fund()[0].assign(call_date="2027-01-15")
    ticket = cf.optimize(read(frame), None, INVESTOR).bond_trades.set_index("identifier").loc["BOND-0"]
    assert (ticket["maturity_date"], ticket["call_date"]) == (frame["maturity"][0], "2027-01-15")
    assert ticket["total"] == approx(ticket["face"] * ticket["price"] / 100 + ticket["accrued"])


@pytest.mark.parametrize(
    ("rows", "face"),
    [
        ("USD,1000000,1,100,1000000\nJPY,150000000,1,100,1000000\nJPY,0,1,80,0", 112_500_000),
        ("USD,1000000,1,100,1000000\nUSD,2000000,0.5,100,1000000\nUSD,0,0.5,80,0", 1_500_000),
        ("USD,1000000,1,100,1000000\nUSD,1000000,1,100,1000000\nJPY,0,1,80,0", np.nan),
    ],
)
def test_the_face_value_of_a_bond_that_is_not_held(rows, face):
    frame = pd.read_csv(file(f"currency,face,factor,price,market_value\n{rows}"))
    frame = frame.assign(issuer=["Acme", "Bolt", "Cask"], pd=[0.01, 0.01, 0.002], spread=[0.001, 0.001, 0.02])
    result = cf.optimize(read(frame), limits=cf.MaxWeight(0.3))
    assert result.bond_trades["face"]["Cask"] == approx(face, nan_ok=True)
    assert ("no face value" in " ".join(result.warnings)) == np.isnan(face)


def test_rows_with_one_isin_get_one_order():
    rows = "issuer,isin,pd,market_value,spread\nA,XS3000000003,0.2%,150,3%\nA,XS3000000003,0.2%,850,3%\nB,,2%,1000,0.1%"
    trades = cf.optimize(cf.read_portfolio(file(rows)), limits=cf.MaxWeight(0.6)).bond_trades
    assert trades["amount"].to_dict() == approx({"XS3000000003": 200, "B": -1000})


def test_one_bond_is_frozen_or_excluded_by_its_identifier():
    frame, _ = fund()
    result = cf.optimize(read(frame), None, INVESTOR, [cf.Freeze("bond-0"), cf.Exclude("BOND-2"), cf.Only("sells")])
    weights = result.bond_weights.to_numpy() * result.wealth
    assert weights[[0, 2]] == approx([frame["market_value"][0], 0])
    assert weights[3] > 0


def test_the_gain_is_split_into_selection_and_timing():
    frame = holdings(6, 1).assign(duration=[2, 3, 4, 5, 6, 7.0], spread=lambda each: each["spread"] + 0.01)
    model = cf.DefaultModel(spread_drift=0.2)
    free = cf.optimize(portfolio_of(frame), model, INVESTOR, FULL)
    kept = cf.optimize(portfolio_of(frame), model, INVESTOR, [FULL, "dts within 0"])
    assert kept.after["dts"] == approx(kept.before["dts"])
    assert free.after["dts"] < free.before["dts"]
    assert free.gain["selection"] == approx(kept.gain["total"], abs=1e-8)
    assert free.gain["timing"] == approx(free.certainty_equivalent - kept.certainty_equivalent, abs=1e-8)
    near = cf.optimize(portfolio_of(frame), model, INVESTOR, [FULL, "dts within 2%"])
    assert near.after["dts"] == approx(0.98 * near.before["dts"])


@pytest.mark.parametrize(
    "suffix", [".csv", *(pytest.param(each, marks=pytest.mark.slow) for each in (".xlsx", ".json"))]
)
@pytest.mark.parametrize("columns", [[], ["identifier"], ["identifier", "face", "price"]])
def test_risk_on_the_orders_is_what_was_promised(suffix, columns, tmp_path):
    whole = fund(6)[0].drop(columns=columns)
    own = whole.iloc[:7]
    model = cf.DefaultModel(spread_drift=0.1, spread_reversion=0.3, rating_spreads={"BBB": 0.015, "B": 0.05})
    limits = [cf.MaxWeight(0.2), FULL]
    result = cf.optimize(read(own), model, INVESTOR, limits, benchmark=read(whole), by_bond=bool(columns))
    path = tmp_path / f"orders{suffix}"
    if suffix == ".json":
        path.write_text(json.dumps(result.to_dict()), encoding="utf-8")
    else:
        files.write_tables(path, optimization_tables(result))
    risk = cf.risk(read(own, trades=path), model)
    assert risk.market_value == approx(result.allocation * result.wealth)
    assert risk.issuers > 4
    for key in ("expected_loss", "volatility"):
        assert getattr(risk, key) * result.allocation == approx(result.after[key], rel=1e-3)
        assert risk.before_trades[key] == approx(result.before[key], rel=1e-3)
    assert "Before and after your trades" in repr(risk)


def test_a_desks_own_list_of_trades():
    frame, _ = fund(2)
    trades = f"Security ID,Name,Buy/Sell,Nominal\nBOND-0,,S,100000\n,{frame['issuer'][2]},B,50000\n"
    after = read(frame, trades=file(trades)).bonds["face"].to_numpy()
    assert after[:2] == approx(frame["face"][:2] - [1e5, 0])
    assert after[2:].sum() == approx(frame["face"][2:].sum() + 5e4)


@pytest.mark.parametrize(
    "trades",
    [
        "identifier,Transaction Type,Par\nBOND-0,Sell,{half:.0f}",
        "identifier,side,Face (000s)\nBOND-0,sell,{thousands}",
        "identifier,side,face\nBOND-0,sell,{thousands}k",
        "identifier,side,face\nBOND-0,sell,50%",
        "name,side,face\n{issuer} 6% {maturity},sell,{half:.0f}",
        "issuer,coupon,maturity,side,face\n{issuer},6,{maturity},sell,{half:.0f}",
    ],
)
def test_ways_to_sell_half_of_one_bond(trades):
    frame, _ = fund(2)
    half = frame["face"][0] / 2
    text = trades.format(half=half, thousands=half / 1000, issuer=frame["issuer"][0], maturity=frame["maturity"][0])
    assert read(frame, trades=file(text)).bonds["face"].tolist() == approx([half, *frame["face"][1:]])


DUE_ON_THE_FIRST = "issuer,coupon,maturity,market_value,rating,spread\nAcme Corp,5%,2030-06-01,1000000,BB,3%\n"


@pytest.mark.parametrize("terms", ["5% 06/30", "5% 2030", "5% 2030-06-01"])
def test_a_trade_may_name_its_bond_by_month_or_year(terms):
    trades = file(f"name,side,amount\nAcme Corp {terms},sell,400000")
    assert cf.read_portfolio(file(DUE_ON_THE_FIRST), as_of="2026-01-05", trades=trades).market_value == approx(6e5)


@pytest.mark.parametrize("bond", ["name\nAcme Corp 5% 2030-06-15", "issuer,coupon,maturity\nAcme Corp,5%,2030-06-15"])
def test_a_trade_due_on_the_fifteenth_is_not_for_another_day_of_that_month(bond):
    header, row = bond.splitlines()
    trades = file(f"{header},side,amount\n{row},sell,400000")
    with pytest.raises(cf.InputError, match="not among the bonds"):
        cf.read_portfolio(file(DUE_ON_THE_FIRST), as_of="2026-01-05", trades=trades)


@settings(max_examples=15)
@given(st.integers(0, 99), st.booleans())
def test_caps_below_the_minimum_trade_leave_the_other_bonds_to_take_an_inflow(seed, by_bond):
    frame, _ = fund(12, seed)
    limits = [FULL, cf.Only("buys"), cf.MaxTrade("25%"), cf.Lot(1000), cf.MinTrade(3e5)]
    result = cf.optimize(read(frame), None, INVESTOR, limits, cash=1.2e6, by_bond=by_bond)
    assert 0 <= result.cash["after"] < 1100
    assert result.bond_trades["face"].min() >= 3e5


def test_a_redemption_is_compared_with_the_fund_as_it_was():
    bonds = read(fund()[0])
    result = cf.optimize(bonds, None, INVESTOR, [FULL, cf.Only("sells")], cash=-0.45 * bonds.market_value)
    assert result.before["allocation"] == approx(1)
    assert result.before["volatility"] == approx(cf.risk(bonds).volatility, rel=1e-3)


@pytest.mark.parametrize(
    ("trades", "words"),
    [
        ("name,side,face\nIssuer 0 4% 2040-01-15,sell,1000", "not among the bonds"),
        ("identifier,issuer,side,face\nBOND-0,Issuer 1,sell,1000", "and not of Issuer 1"),
        ("identifier,side,face\nBOND-0,sell,2M", "is no size"),
        ("identifier,side,face\nBOND-77,buy,1000", "not among the bonds"),
        ("identifier,side,face\nBOND-0,sell,90000000", "sells more than is held"),
        ("identifier,side,face\nBOND-0,hold,1000", "is no side"),
        ("identifier,side,face\nBOND-0,buy,-1000", "below zero"),
        ("identifier,side\nBOND-0,buy", "no list of trades"),
    ],
)
def test_a_bad_trade_is_refused(trades, words):
    with pytest.raises(cf.InputError, match=words):
        read(fund(2)[0], trades=file(trades))


def test_like_issuers_at_a_corner_of_the_limits():
    frame = pd.DataFrame({"issuer": [*"ABCD"], "sector": [*"abcd"], "pd": 0.004, "market_value": [500, 500, 0, 0]})
    limits = ["sector:a<=3%", "sector:b<=3%", "sector:c>=47%", "sector:d>=47%"]
    found = cf.optimize(read(frame.assign(spread=[0.03, 0.03, 0.005, 0.005])), limits=limits).to_dict()
    assert list(found["weights"].values()) == approx([0.03, 0.03, 0.47, 0.47])


def test_trading_nothing_is_the_answer_where_no_lots_fit():
    frame, _ = fund()
    limits = [cf.MinTrade(3e6), cf.MaxTurnover(0.04), FULL, "sector:* within 0.1%"]
    assert cf.optimize(read(frame), None, INVESTOR, limits).bond_trades.empty


def test_a_file_with_both_weights_is_its_own_benchmark(tmp_path):
    path = tmp_path / "both.csv"
    path.write_text(
        "issuer,pd,Portfolio Weight,Benchmark Weight\nAcme,1%,50,30\nBolt,2%,50,30\nCask,0.5%,0,40\n", encoding="utf-8"
    )
    index = cf.read_settings(benchmark=path).options["benchmark"]
    assert index.issuers["weight"].tolist() == approx([0.3, 0.3, 0.4])
    misread = cf.risk(cf.read_portfolio(path), benchmark=cf.read_portfolio(path))
    assert "'Benchmark Weight' was not read" in " ".join(misread.warnings)


def test_sectors_under_two_names_are_joined_or_named():
    own = pd.DataFrame({"issuer": ["Acme", "Bolt"], "sector": ["Telecom", "Utilities"], "market_value": 1.0})
    index = pd.DataFrame({"issuer": ["Acme", "Cask", "Dune"], "sector": ["Telecoms", "Telecoms", "Utility"]})
    figures = {"pd": 0.004, "spread": 0.02, "market_value": 1.0}
    result = cf.optimize(
        read(own.assign(**figures)), limits="sector:* within 3%", benchmark=read(index.assign(**figures))
    )
    assert "Telecoms as Telecom" in " ".join(result.assumptions)
    assert "portfolio has Utilities (50.0%); and only the benchmark has Utility (33.3%)" in " ".join(result.warnings)


def test_what_is_sold_out_is_not_counted_after_the_trades():
    frame = pd.DataFrame({"issuer": ["Ash", "Elm"], "market_value": [40.0, 20.0], "pd": 0.01, "spread": 0.03})
    after = cf.read_portfolio(frame, trades=pd.DataFrame({"issuer": ["Elm"], "side": "sell", "amount": [20.0]}))
    assert [cf.risk(after).reading[key] for key in ("bonds", "issuers")] == [1, 1]


def test_a_gain_that_comes_with_new_equity_is_not_split():
    frame = pd.DataFrame({"issuer": ["Ash", "Elm"], "market_value": 1.0, "pd": 0.01, "spread": 0.02, "duration": 4})
    model = cf.DefaultModel(spread_volatility=0.4, tolerance=0.02)
    found = cf.optimize(cf.Portfolio.from_frame(frame), model, cf.Investor(equity="best"))
    assert found.equity > 0 and found.gain["total"] > 0 and found.gain["selection"] is None
