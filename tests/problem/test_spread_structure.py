"""Spread moves by sector, by width and by maturity."""

import numpy as np
import pandas as pd
import pytest
from enumeration import portfolio_of
from hypothesis import given
from hypothesis import strategies as st
from plain_simulation import bond_losses, ladders, tail
from pytest import approx
from scipy.optimize import minimize
from two_issuers import model

import creditfolio as cf
from creditfolio.models.nodes.sectors import SectorRule
from creditfolio.portfolio import book_of
from creditfolio.problem.parts.grading.term_structure import TermStructure, betas
from creditfolio.problem.prepare import prepare
from creditfolio.reports.writers.decision_text import reversion_sentence

# Sectors matter far more than the market here, so that a fault in them cannot hide.
BY_SECTOR = {"spread_volatility": 0.1, "sector_spread_volatility": 0.4, "issuer_spread_volatility": 0.1}
FRAME = ladders(9).assign(sector=lambda frame: np.where(frame["issuer"] < "Issuer 6", "Energy", "Banks"))
WEIGHT = (FRAME["market_value"] / FRAME["market_value"].sum()).to_numpy()
ISSUER = FRAME["issuer"].factorize()[0]
INVESTOR = cf.Investor(8, 0.03)
PRESET = cf.DefaultModel.preset("market")


@pytest.fixture(scope="module")
def simulated():
    return bond_losses(FRAME, 300_000, **BY_SECTOR)


def test_risk_with_sectors_is_that_of_a_plain_simulation(simulated):
    index = FRAME.assign(market_value=np.where(FRAME["sector"] == "Banks", 5.0, 1.0))
    active = WEIGHT - (index["market_value"] / index["market_value"].sum()).to_numpy()
    found = cf.risk(
        portfolio_of(FRAME), model(**BY_SECTOR, tolerance=0.005), levels=0.99, benchmark=portfolio_of(index)
    )
    total = simulated @ WEIGHT
    worst = tail(total, 0.99)
    assert "the spreads of 2 sectors" in found.method
    assert found.volatility == approx(total.std(), rel=0.01)
    assert found.tracking_error == approx((simulated @ active).std(), rel=0.01)
    assert found.expected_shortfall[0.99] == approx(total[worst].mean(), rel=0.015)
    by_issuer = np.bincount(ISSUER, simulated[worst].mean(0) * WEIGHT)
    assert found.contributions.sort_index()["expected_shortfall"].to_numpy() == approx(by_issuer, abs=0.003)


def test_the_best_weights_with_sectors_are_those_of_a_plain_simulation(simulated):
    problem = prepare(book_of(portfolio_of(FRAME)), model(**BY_SECTOR))
    by_issuer = simulated @ (np.eye(9)[ISSUER] * problem.book.bond_share[:, None])
    gains = problem.book.numbers["spread"] - problem.losses.expected_loss + by_issuer.mean(0) - by_issuer

    def disutility(weights):
        wealth = 1.03 + gains @ weights
        return np.mean(wealth**-7) / 7, -(wealth**-8) @ gains / len(gains)

    best = minimize(disutility, np.zeros(9), jac=True, bounds=[(0, 0.15)] * 9, tol=1e-13).x
    found = cf.optimize(portfolio_of(FRAME), model(**BY_SECTOR, tolerance=0.005), INVESTOR, [cf.MaxWeight(0.15)])
    assert best.sum() > 0.1
    assert found.weights.sort_index().to_numpy() == approx(best, abs=0.006)


def test_sectors_move_together_under_first_passage_too():
    sound = portfolio_of(FRAME.drop(columns="rating").assign(pd=1e-6))
    inputs = BY_SECTOR | {"tolerance": 0.01}
    passage = cf.risk(sound, cf.DefaultModel(**inputs, default_model="first-passage"))
    assert passage.volatility == approx(cf.risk(sound, cf.DefaultModel(**inputs)).volatility, rel=0.02)


@pytest.mark.parametrize("sectors", [None, list("abcdefghi")], ids=["none", "one each"])
def test_an_issuer_with_no_peer_is_a_sector_by_itself(sectors):
    frame = FRAME.drop(columns="sector") if sectors is None else FRAME.assign(sector=np.array(sectors)[ISSUER])
    found = cf.risk(portfolio_of(frame), model(sector_spread_volatility=0.3, tolerance=0.02))
    alone = cf.risk(portfolio_of(frame), model(issuer_spread_volatility=0.3, tolerance=0.02))
    assert found.volatility == approx(alone.volatility, rel=1e-9)
    assert any("No issuer has a sector" in line for line in found.warnings) == (sectors is None)


@given(st.floats(0.01, 0.6), st.sampled_from([1e-2, 1e-3, 1e-4]))
def test_a_sectors_points_give_its_variance(volatility, error):
    rule = SectorRule.of(volatility, error)
    multipliers = np.exp(volatility * rule.points - volatility**2 / 2)
    assert rule.weights @ (multipliers - 1) ** 2 == approx(np.expm1(volatility**2), rel=1.5 * error)
    assert (rule.shares(rule.points[:, None])[..., 0] == np.eye(len(rule.points))).all()


def test_a_wide_issuer_moves_more_between_two_spreads_only():
    spreads = [0.005, 0.02, 0.04, 0.1, 0.2]
    frame = pd.DataFrame({"issuer": list("abcde"), "market_value": 1.0, "pd": 0.01, "spread": spreads, "duration": 4})
    wide = cf.DefaultModel(issuer_spread_volatility=0.2, issuer_spread_elasticity=1, horizon=4)
    found = prepare(book_of(portfolio_of(frame)), wide).losses.outcomes.own_volatility
    assert found == approx(2 * np.array([0.1, 0.1, 0.2, 0.5, 0.5]))


def test_moving_more_is_no_gain_and_is_the_same_by_bond():
    book = book_of(portfolio_of(FRAME.assign(spread=2 * FRAME["spread"])))
    alike, wide = (
        cf.DefaultModel(spread_volatility=0.3, issuer_spread_volatility=0.2, issuer_spread_elasticity=elasticity)
        for elasticity in (0, 1.4)
    )
    expected = prepare(book, wide).losses.expected_loss
    assert expected == approx(prepare(book, alike).losses.expected_loss, abs=0.002)
    assert book.average(prepare(book.by_bond(), wide).losses.expected_loss) == approx(expected, abs=1e-5)


@given(st.floats(-0.01, 0.3), st.floats(0, 30), st.floats(0, 1))
def test_a_spread_goes_along_the_curve_and_back(spread, duration, elasticity):
    curve = TermStructure(betas(np.array([duration]), elasticity), flat_spread=0.034)
    assert curve.at_own_duration(curve.at_index_duration(np.array([spread]))) == approx([spread], abs=1e-12)


def fund(duration, spread, rating="BBB"):
    names = [f"Issuer {number}" for number in range(12)]
    figures = {"market_value": 1.0, "rating": rating, "spread": spread, "duration": duration}
    return book_of(portfolio_of(pd.DataFrame({"issuer": names} | figures)))


@pytest.mark.parametrize("duration", [1.0, 3.0, 11.0])
def test_funds_on_one_curve_see_one_market_and_one_pd(duration):
    flat = PRESET.flat_curve_spread
    spread = flat * (0.0214 / flat) ** ((6.5 / max(duration, 2)) ** PRESET.maturity_elasticity)
    found = prepare(fund(duration, spread), PRESET)
    assert found.market_spreads == approx({"BBB": 0.0214})
    assert found.grades.market_and_long_run() == approx((spread, spread))
    assert found.annual_pd == approx(prepare(fund(6.5, 0.0214), PRESET).annual_pd)
    assert not any("reversion may mislead" in line for line in found.notes.warnings)


def test_high_yield_has_a_flat_curve_and_says_so():
    found = prepare(fund(2.0, 0.03, "BB"), PRESET)
    assert found.market_spreads == approx({"BB": 0.03})
    assert (found.losses.outcomes.ladders.beta == 1).all()
    assert any("High yield's curve is taken as flat" in line for line in found.notes.assumptions)
    assert any("duration is 2.0" in line for line in found.notes.warnings)


def test_switching_off_the_presets_earlier_risks_leaves_defaults_alone():
    prices = ("migration", "spread_volatility", "spread_reversion", "issuer_spread_volatility")
    without_durations = portfolio_of(FRAME.drop(columns="duration"))
    found = prepare(book_of(without_durations), cf.DefaultModel.preset("market", **dict.fromkeys(prices)))
    assert not found.losses.outcomes.has_random_spreads


@pytest.mark.parametrize("name", ["issuer_spread_elasticity", "maturity_elasticity", "flat_curve_spread"])
def test_a_part_with_nothing_to_act_on_is_named(name):
    found = cf.risk(portfolio_of(FRAME), cf.DefaultModel(**{name: 0.3}, tolerance=0.05))
    assert any(name.replace("_", "-") in line for line in found.warnings)


def test_a_label_that_names_no_sector_ties_no_issuers_together():
    frame = FRAME.assign(sector=np.where(ISSUER < 5, "Other", "Unclassified"))
    assert not prepare(book_of(portfolio_of(frame)), model(**BY_SECTOR)).losses.outcomes.sectors


def test_a_short_fund_at_typical_spreads_is_not_told_that_it_is_tight():
    frame = pd.DataFrame({"issuer": list("abcd"), "market_value": 1.0, "rating": ["A", "BBB"] * 2, "duration": 1.9})
    rough = cf.DefaultModel.preset("market", tolerance=0.05)
    typical, tight = (
        reversion_sentence(cf.allocate(portfolio_of(frame.assign(spread=spreads * 2)), rough, cf.Investor(20)))
        for spreads in ([0.0065, 0.0115], [0.003, 0.006])
    )
    assert "near its typical level" in typical and "is tight" in tight
