"""Equity beside the bonds, a floor under wealth, and exponential utility, against enumeration."""

import numpy as np
import pytest
from enumeration import Enumerated, portfolio_of
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import holdings, small_holdings
from scipy.optimize import brentq
from two_issuers import BONDS, EQUITY, RATE, WEIGHT, enumerated, model

import creditfolio as cf


@pytest.fixture(scope="module")
def truth():
    return enumerated(**EQUITY)


def test_a_share_in_equity(truth):
    investor = cf.Investor(5, RATE, equity=0.1)
    result = cf.allocate(BONDS, model(**EQUITY), investor)
    assert [result.allocation, result.equity] == approx([truth.allocation(0.1), 0.1], abs=2e-4)
    assert result.certainty_equivalent == approx(truth.worth(result.allocation * WEIGHT, 0.1), abs=2e-6)
    assert result.moment_allocations[2] is None and "equity" in result.undefined["moment_allocations/2"]
    back = cf.required_premium(BONDS, model(**EQUITY), investor, allocation=result.allocation)
    assert back.required_premium == approx(result.premium, rel=1e-4)
    assert "10.0% in equity" in repr(result).splitlines()[2]


@pytest.mark.slow
@pytest.mark.parametrize("most", [1.0, 0.25])
def test_the_best_share_under_one_limit(truth, most):
    investor = cf.Investor(5, RATE, equity="best", max_allocation=most)
    result = cf.allocate(BONDS, model(**EQUITY), investor)
    assert [result.allocation, result.equity] == approx(truth.best(lambda x: x * WEIGHT, [0.1, 0.1], most), abs=3e-4)
    assert (result.binding_limit == "max_allocation") == (most < 1)
    chosen = cf.optimize(BONDS, model(**EQUITY), investor)
    assert [*chosen.weights, chosen.equity] == approx(truth.best(np.array, [0.05, 0.05, 0.1], most), abs=5e-4)
    assert any("equity" in limit["limit"] for limit in chosen.binding_limits) == (most < 1)


@pytest.mark.slow
def test_sampled_equity_has_honest_errors(truth, sampling):
    sampling()
    result = cf.allocate(BONDS, model(**EQUITY, tolerance=0.003), cf.Investor(5, RATE, equity="best"))
    wanted, errors = truth.best(lambda x: x * WEIGHT, [0.1, 0.1]), result.standard_errors
    assert result.allocation == approx(wanted[0], abs=4 * errors["allocation"] + 1e-4)
    assert result.equity == approx(wanted[1], abs=4 * errors["equity"] + 1e-4)


def test_with_worthless_bonds_log_utility_holds_about_mertons_share():
    bonds = cf.Portfolio.uniform(10, 0.02, premium=-0.01)
    asked = cf.DefaultModel(equity_premium=0.001, equity_volatility=0.05, equity_correlation=0.3)
    result = cf.allocate(bonds, asked, cf.Investor(1, 0.0, equity="best"))
    assert [result.allocation, result.equity] == approx([0, 0.001 / 0.05**2], rel=0.005)


def test_solvency_allows_for_equity_going_to_nothing():
    bonds = cf.Portfolio.uniform(1000, 0.001, recovery=0, spread=0.05)
    result = cf.allocate(bonds, cf.DefaultModel(correlation=0.05), cf.Investor(2, 0.0, equity=0.4, max_allocation=3))
    assert result.allocation == result.solvency_limit == approx(0.6 / 0.95)


@pytest.mark.parametrize(
    ("asked", "investor", "words"),
    [
        ({"equity_correlation": 0.9, "equity_spread_correlation": -0.5}, {"equity": 0.1}, r"from 0\.07251 to 0\.8275"),
        ({}, {"equity": 0.6, "max_allocation": 0.5}, "caps bonds and equity"),
        ({}, {"equity": 1}, "went to nothing"),
        ({}, {"equity": 0.4, "wealth_floor": 0.7}, r"would break --wealth-floor 70.0%.*less than 32\.0%"),
        ({}, {"wealth_floor": 1.05}, "even by holding cash"),
        ({}, {"wealth_floor": 0.5, "utility": "exponential"}, "no effect"),
    ],
)
def test_what_cannot_hold_is_refused(asked, investor, words):
    with pytest.raises(cf.InputError, match=words):
        cf.allocate(BONDS, model(**asked), cf.Investor(5, RATE, **investor))


@pytest.mark.slow
@given(small_holdings, st.sampled_from([0.5, 3, 20]))
def test_exponential_utility(frame, aversion):
    truth, spread = Enumerated.of(frame), frame["spread"].to_numpy()
    excess = truth.weight @ spread - truth.loss
    best = brentq(lambda share: truth.p @ (excess * np.exp(-aversion * share * excess)), 0, 30 / aversion, xtol=1e-14)
    result = cf.allocate(portfolio_of(frame), investor=cf.Investor(aversion, 0.02, utility="exponential"))
    assert result.unconstrained_allocation == approx(best, rel=1e-6) and result.solvency_limit is None
    worth = 0.02 - np.log(truth.p @ np.exp(-aversion * result.allocation * excess)) / aversion
    assert result.certainty_equivalent == approx(worth, abs=1e-8) and result.moment_allocations[3] is None


@pytest.mark.slow
@given(small_holdings, st.floats(0, 0.95))
def test_a_floor_is_the_same_investor_with_less_wealth(frame, floor):
    truth = Enumerated.of(frame)
    result = cf.allocate(portfolio_of(frame), investor=cf.Investor(4, 0.02, wealth_floor=floor))
    assert result.unconstrained_allocation == approx(truth.allocation(result.premium, 4, 0.02 - floor), rel=1e-6)
    weights, spread = result.allocation * truth.weight, frame["spread"].to_numpy()
    assert result.certainty_equivalent == approx(truth.certainty_equivalent(weights, spread, 4, 0.02 - floor) + floor)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("investor", "marginal"),
    [
        ({"utility": "exponential"}, lambda wealth: np.exp(-5 * wealth)),
        ({"wealth_floor": 0.6}, lambda wealth: (wealth - 0.6) ** -5),
    ],
)
def test_the_optimiser_follows_the_utility(investor, marginal):
    frame = holdings(6)
    truth, spread = Enumerated.of(frame), frame["spread"].to_numpy()
    result = cf.optimize(portfolio_of(frame), investor=cf.Investor(5, 0.02, **investor))
    weights = result.weights.to_numpy()
    chance = truth.p * marginal(truth.wealth(weights, spread, 0.02))
    assert weights.min() > 0 and np.abs(chance @ (spread - truth.issuer_losses) / chance.sum()).max() < 1e-7
    assert (
        result.before["certainty_equivalent"] is None
        or result.before["certainty_equivalent"] < result.certainty_equivalent
    )


def test_a_sweep_over_equity_and_the_floor():
    bonds = portfolio_of(holdings(5))
    table = cf.sweep(bonds, vary={"equity": [0, 0.1], "wealth_floor": [0, 0.4]})
    for row in table.itertuples():
        investor = cf.Investor(equity=row.equity or None, wealth_floor=row.wealth_floor)
        assert row.allocation == approx(cf.allocate(bonds, investor=investor).allocation, rel=1e-5)
