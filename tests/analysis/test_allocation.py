import math
import pickle

import numpy as np
import pandas as pd
import pytest
from enumeration import Enumerated, portfolio_of
from hypothesis import given
from pytest import approx
from samples import aversions, holdings, portfolio, small_holdings
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import binom

import creditfolio as cf

INVESTOR = cf.Investor(5, 0.035)


def uniform(firms, pd_=0.02, correlation=0.25, aversion=5, rate=0.035, recovery=0, premium=0.01, **more):
    bonds = cf.Portfolio.uniform(firms, pd_, recovery=recovery, premium=premium)
    return cf.allocate(bonds, cf.DefaultModel(correlation=correlation), cf.Investor(aversion, rate), **more)


def one_bond(pd_, premium, aversion, rate):
    """The paper's closed form for a single bond with no recovery."""
    gain, loss = premium + pd_, 1 - pd_ - premium
    ratio = (pd_ * loss / ((1 - pd_) * gain)) ** (1 / aversion)
    return (1 + rate) * (1 - ratio) / (loss + ratio * gain)


@pytest.mark.parametrize("aversion", [0.1, 0.99, 1, 5, 50, 400])
@pytest.mark.parametrize("rate", [-0.005, 0.035])
def test_one_bond_has_the_closed_form(aversion, rate):
    result = uniform(1, aversion=aversion, rate=rate)
    assert result.unconstrained_allocation == approx(one_bond(0.02, 0.01, aversion, rate), rel=1e-8)


def test_perfectly_correlated_issuers_are_one():
    assert uniform(50, correlation=1).allocation == approx(one_bond(0.02, 0.01, 5, 0.035), rel=1e-8)


def test_independent_issuers_are_binomial():
    defaults = np.arange(41)
    truth = Enumerated(defaults[:, None] / 40, binom.logpmf(defaults, 40, 0.05), np.ones(1))
    result = uniform(40, 0.05, 0, premium=0.002)
    assert result.allocation == approx(truth.allocation(0.002, 5, 0.035), rel=1e-8)


@given(small_holdings, aversions)
def test_any_small_portfolio_agrees_with_enumeration(frame, aversion):
    truth, spread = Enumerated.of(frame), frame["spread"].to_numpy()
    result = cf.allocate(portfolio_of(frame), investor=cf.Investor(aversion, 0.02))
    best = truth.allocation(truth.weight @ spread - truth.mean, aversion, 0.02)
    assert result.unconstrained_allocation == approx(best, rel=1e-6)
    assert result.allocation == min(result.unconstrained_allocation, 1)
    worth = truth.certainty_equivalent(result.allocation * truth.weight, spread, aversion, 0.02)
    assert result.certainty_equivalent == approx(worth, abs=1e-9)
    assert dict(result.moments) == approx({order: truth.moment(order) for order in range(2, 6)}, rel=1e-6)


@pytest.mark.slow
@given(small_holdings, aversions)
def test_the_required_premium_gives_the_allocation_back(frame, aversion):
    investor = cf.Investor(aversion, 0.02)
    needed = cf.required_premium(portfolio_of(frame), investor=investor, allocation=0.4)
    paid = portfolio_of(frame.assign(spread=frame["pd"] * (1 - frame["recovery"]) + needed.required_premium))
    assert cf.allocate(paid, investor=investor).allocation == approx(0.4, rel=1e-7)


def test_each_order_inverts_its_own_allocation():
    bonds, model = cf.Portfolio.uniform(100, 0.02, recovery=0), cf.DefaultModel(correlation=0.25)
    needed = cf.required_premium(bonds, model, INVESTOR, allocation=0.25, max_order=7)
    assert needed.offered_premium is None
    for order, premium in needed.moment_premiums.items():
        assert uniform(100, premium=premium, max_order=7).moment_allocations[order] == approx(0.25)


def test_a_truncated_allocation_is_the_first_peak_of_the_truncated_utility():
    result, shares = uniform(10), np.linspace(0, 1, 200_001)
    wealth = 1.035 + shares * 0.01
    utility = wealth**-4 / -4
    for order in range(2, 6):
        falling = math.prod(-4 - step for step in range(1, order))
        utility += falling * wealth ** (-4 - order) * (-shares) ** order * result.moments[order] / math.factorial(order)
        assert result.moment_allocations[order] == approx(shares[np.argmax(np.diff(utility) < 0)], abs=1e-5)


def test_high_orders_converge_on_the_exact_answer():
    frame = holdings(6)
    result = cf.allocate(portfolio_of(frame), investor=INVESTOR, max_order=40)
    assert result.moments[40] == approx(Enumerated.of(frame).moment(40), rel=1e-6)
    assert result.moment_allocations[40] == approx(result.unconstrained_allocation, rel=1e-6)


def test_the_series_is_the_taylor_series_of_the_optimum():
    result = uniform(10, premium=1e-5)
    s1, s2 = result.series_coefficients.values()
    assert (result.allocation - s1 * 1e-5) / 1e-10 * 2 == approx(s2, rel=1e-2)


def test_infinitely_many_firms_follow_vasicek():
    def slope(share):
        def marginal(z):
            excess = 0.022 - ndtr((ndtri(0.02) - 0.5 * z) / 0.75**0.5)
            return math.exp(-z * z / 2) * excess * (1.035 + share * excess) ** -5

        return quad(marginal, -12, 10, epsabs=1e-13, points=[-4, 0])[0]

    limit = uniform(math.inf, premium=0.002)
    assert limit.allocation == approx(brentq(slope, 0.01, 0.9), rel=1e-7)
    assert uniform(10**9, premium=0.002).allocation == approx(limit.allocation, rel=1e-6)


def test_like_issuers_listed_one_by_one_are_the_uniform_portfolio():
    frame = pd.DataFrame({"issuer": [f"Firm {n}" for n in range(600)], "market_value": 1.0, "pd": 0.02})
    listed = portfolio_of(frame.assign(recovery=0.0, spread=0.023, correlation=0.25))
    assert cf.allocate(listed, investor=INVESTOR).allocation == approx(uniform(600, premium=0.003).allocation, rel=1e-7)


def test_the_bonds_of_one_issuer_default_together():
    frame = holdings()
    halves = pd.concat([frame.assign(market_value=frame["market_value"] * part) for part in (0.3, 0.7)])
    assert cf.allocate(portfolio_of(halves)).allocation == approx(cf.allocate(portfolio_of(frame)).allocation)


def test_a_diversified_fund_stops_at_solvency_and_says_what_is_left_out():
    result = uniform(2000, correlation=0.05, recovery=0.4)
    assert (result.allocation, result.binding_limit) == (1, "max_allocation")
    assert result.unconstrained_allocation == result.solvency_limit == approx(1.035 / (0.6 - 0.012 - 0.01))
    assert "--migration sp" in " ".join(result.warnings)


@pytest.mark.parametrize("premium", [0, -0.01])
def test_no_premium_means_no_bonds(premium):
    result = uniform(10, premium=premium)
    assert (result.allocation, result.certainty_equivalent) == (0, approx(0.035))
    assert set(result.moment_allocations.values()) == {0}


@pytest.mark.parametrize(
    "case",
    [
        {"pd_": 0},
        {"pd_": 0, "correlation": 1},
        {"pd_": 1, "recovery": 0.4},
        {"recovery": 1},
        {"firms": math.inf, "correlation": 0},
    ],
)
def test_a_sure_premium_is_held_to_the_limit(case):
    result = uniform(**{"firms": 5} | case)
    assert (result.allocation, result.volatility, result.certainty_equivalent) == (1, 0, approx(0.045))
    assert result.unconstrained_allocation is None
    assert {"unconstrained_allocation", "skewness", "moment_allocations/2"} <= set(result.undefined)
    assert "nan" not in repr(result)


def test_sure_issuers_among_risky_ones_only_dilute():
    frame = holdings(4)
    sure = pd.DataFrame({"issuer": ["Safe", "Doomed"], "pd": [0, 1], "recovery": 0.5, "spread": [0, 0.5]})
    both = pd.concat([frame, sure.assign(market_value=frame["market_value"].sum() / 2, correlation=0.2)])
    alone, diluted = (cf.allocate(portfolio_of(each)).unconstrained_allocation for each in (frame, both))
    assert diluted == approx(2 * alone, rel=1e-7)


def test_the_liquidity_premium_comes_off_the_spread():
    frame = holdings()
    result = cf.allocate(portfolio_of(frame), investor=cf.Investor(liquidity_premium="15bp"))
    lower = cf.allocate(portfolio_of(frame.assign(spread=frame["spread"] - 0.0015)))
    assert result.allocation == approx(lower.allocation)
    assert result.spread == approx(result.expected_loss + 0.0015 + result.premium)


def test_a_bond_that_cannot_lose_is_named():
    frame = holdings()
    frame.loc[2, "spread"] = 0.9
    assert any(
        "gain even by defaulting" in line and "Issuer 2" in line for line in cf.allocate(portfolio_of(frame)).warnings
    )


def test_every_default_is_owned_up_to():
    said = " ".join(cf.allocate(cf.Portfolio.uniform(10, 0.02, premium=0.01)).assumptions)
    assert all(flag in said for flag in ("--recovery", "--correlation", "--risk-aversion", "--risk-free"))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cf.Investor(-4), "gamma of -4 is a risk aversion of 5"),
        (lambda: cf.Investor(math.nan), "--risk-aversion"),
        (lambda: cf.Portfolio.uniform(10, 1.2), "120% is above 100%"),
        (lambda: cf.Portfolio.uniform(2.5, 0.02), "whole number"),
        (lambda: cf.DefaultModel(correlation=25), "write 25%"),
        (lambda: cf.DefaultModel(correlation=0.2, default_correlation=0.05), "Keep one"),
        (lambda: cf.allocate(cf.Portfolio.uniform(10, 0.02)), "--premium or --spread"),
        (lambda: cf.allocate(holdings()), "Portfolio.from_frame"),
    ],
)
def test_bad_input_names_the_cause(make, words):
    with pytest.raises(cf.InputError, match=words):
        make()


@pytest.mark.slow
def test_results_are_immutable_and_can_be_pickled():
    result = cf.optimize(portfolio())
    with pytest.raises(AttributeError):
        result.allocation = 0
    weights = result.weights
    weights.iloc[:] = 0
    assert result.weights.sum() == approx(result.allocation)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
