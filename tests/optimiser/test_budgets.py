"""Risk budgets and limits against a benchmark, against a second solver on every pattern of defaults."""

from dataclasses import replace

import numpy as np
import pytest
from enumeration import Enumerated, portfolio_of
from pytest import approx
from samples import holdings
from scipy.optimize import minimize

import creditfolio as cf

FRAME = holdings(6).assign(spread=lambda frame: frame["spread"] + 0.008)
BONDS, TRUTH, SPREAD, INVESTOR = (
    portfolio_of(FRAME),
    Enumerated.of(FRAME),
    FRAME["spread"].to_numpy(),
    cf.Investor(5, 0.02),
)
SHARES = np.array([3, 1, 2, 1, 2, 1]) / 10
INDEX = cf.Portfolio.from_frame(FRAME[["issuer"]].assign(weight=SHARES))
CENTRE, TODAY = 0.6 * SHARES, 0.6 * TRUTH.weight
COVARIANCE = np.cov(TRUTH.issuer_losses.T, aweights=TRUTH.p, ddof=0)
DURATION, ENERGY = FRAME["duration"].to_numpy(), (FRAME["sector"] == "Energy").to_numpy(float)


def optimum(*limits, **options):
    return cf.optimize(BONDS, None, INVESTOR, limits, **{"allocation": 0.6, "benchmark": INDEX} | options)


def deviation(exposure):
    return np.sqrt(exposure @ COVARIANCE @ exposure)


def second_solver(*room, more=0):
    """SLSQP over the weights and `more` unknowns, all from 0 to 1. Each of `room` must stay at or above zero."""
    found = minimize(
        lambda x: -1e3 * TRUTH.certainty_equivalent(x[:6], SPREAD, 5, 0.02),
        np.append(CENTRE + 0.001, np.zeros(more)),
        method="SLSQP",
        bounds=[(0, 0.3)] * 6 + [(0, 1)] * more,
        constraints=[{"type": "ineq", "fun": each} for each in (lambda x: 1 - x[:6].sum(), *room)],
        tol=1e-12,
        options={"maxiter": 500},
    )
    return found.x[:6], -found.fun / 1e3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "room"),
    [
        ([cf.MaxVolatility("2%")], [lambda x: 0.02 - deviation(x)]),
        ([cf.MaxTrackingError("1%")], [lambda x: 0.01 - deviation(x - CENTRE)]),
        (
            [cf.MaxTrackingError("1%"), cf.MaxVolatility("2.3%")],
            [lambda x: 0.01 - deviation(x - CENTRE), lambda x: 0.023 - deviation(x)],
        ),
        ([cf.MaxActiveWeight("2%")], [lambda x: 0.02 - (x - CENTRE), lambda x: 0.02 + (x - CENTRE)]),
        (["sector:Energy within 1%"], [lambda x: 0.01 - ENERGY @ (x - CENTRE), lambda x: 0.01 + ENERGY @ (x - CENTRE)]),
        (["duration<=benchmark-0.5"], [lambda x: (SHARES @ DURATION - 0.5 - DURATION) @ x]),
    ],
)
def test_each_limit_agrees_with_a_second_solver(limits, room):
    weights, worth = second_solver(*room)
    result = optimum(cf.MaxWeight(0.3), *limits)
    assert result.weights.tolist() == approx(weights, abs=2e-5)
    assert result.certainty_equivalent == approx(worth, abs=2e-8)
    assert min(np.min(each(result.weights.to_numpy())) for each in room) >= -1e-9
    assert result.tracking_error == approx(deviation(result.weights.to_numpy() - CENTRE), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("level", "most"), [(0.95, 0.04), (0.99, 0.1)])
def test_a_shortfall_limit_agrees_with_rockafellar_and_uryasevs_program(level, most):
    _, worth = second_solver(
        lambda x: x[7:] + x[6] - TRUTH.issuer_losses @ x[:6],
        lambda x: most - x[6] - TRUTH.p @ x[7:] / (1 - level),
        more=65,
    )
    result = optimum(cf.MaxWeight(0.3), cf.MaxShortfall(most, level=level), benchmark=None)
    weights = result.weights.to_numpy()
    assert result.certainty_equivalent == approx(worth, abs=2e-6)
    assert Enumerated(TRUTH.issuer_losses, TRUTH.log_p, weights).shortfall(level) == approx(most, rel=1e-3)
    checked = cf.risk(portfolio_of(FRAME.assign(market_value=weights)), levels=level)
    assert checked.expected_shortfall[level] * result.allocation <= most


@pytest.mark.parametrize(("kind", "value"), [(cf.MaxTrackingError, 0.01), (cf.MaxActiveWeight, 0.02)])
def test_what_a_limit_costs(kind, value):
    result = optimum(kind(value))
    binding = result.binding_limits[0]
    assert binding["cost"] == approx(optimum().certainty_equivalent - result.certainty_equivalent, rel=1e-4)
    slope = (optimum(kind(value + 1e-5)).certainty_equivalent - result.certainty_equivalent) * 1e3
    assert binding["marginal_cost"] == approx(slope, rel=1e-2)


def test_a_budget_in_conflict_is_named_with_the_least_that_can_be_had():
    with pytest.raises(cf.InfeasibleError) as raised:
        optimum(cf.MaxTrackingError("0.5%"), cf.Exclude("Issuer 0"), "sector:Media<=90%")
    assert set(raised.value.conflict) == {"tracking error <= 0.5%", "Issuer 0 excluded"}
    least = minimize(lambda x: 100 * deviation(x - CENTRE), TODAY, bounds=[(0, 0)] + [(0, 1)] * 5, tol=1e-12).fun / 100
    assert raised.value.attainable == approx({"tracking error <= 0.5%": least}, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "conflict"),
    [
        ([cf.MaxShortfall(0.05), cf.TotalAllocation(0.9)], {"shortfall at 99% <= 5%", "total allocation >= 90%"}),
        ([cf.MaxTrackingError(0.003), cf.MaxIssuers(3)], {"tracking error <= 0.3%", "issuers <= 3"}),
        (
            ["sector:Energy>=benchmark+9%", cf.MaxActiveWeight(0.01)],
            {"sector:Energy >= benchmark + 9%", "active weight <= 1%"},
        ),
    ],
)
def test_each_nearest_value_of_a_conflict_can_be_met(limits, conflict):
    with pytest.raises(cf.InfeasibleError) as raised:
        optimum(*limits)
    assert set(raised.value.conflict) == set(raised.value.attainable) == conflict
    if isinstance(first := limits[0], cf.MaxShortfall | cf.MaxTrackingError):
        (nearest,) = (value for name, value in raised.value.attainable.items() if name[:5] in ("short", "track"))
        assert optimum(type(first)(nearest * 1.002), *limits[1:]).allocation > 0
        with pytest.raises(cf.InfeasibleError):
            optimum(type(first)(nearest * 0.99), *limits[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [{"sector_correlation": 0.4, "correlation": 0.2}, {"migration": "sp", "spread_volatility": 0.35}]
)
def test_budgets_hold_as_risk_measures_them_in_a_larger_book(model):
    frame, model = (
        holdings(60, 3).assign(spread=lambda frame: frame["spread"] + 0.01),
        cf.DefaultModel(**model, tolerance=0.003),
    )
    index = cf.Portfolio.from_frame(frame[["issuer"]].assign(weight=1 / 60))
    limits = [cf.TotalAllocation(1), cf.MaxTrackingError("0.5%")]
    result = cf.optimize(portfolio_of(frame), model, INVESTOR, limits, benchmark=index)
    after = portfolio_of(frame.assign(market_value=result.weights.to_numpy()))
    same_market = replace(model, market_spreads=result.market_spreads)
    assert 0.00499 < cf.risk(after, same_market, benchmark=index).tracking_error <= 0.005
    result = cf.optimize(portfolio_of(frame), model, INVESTOR, cf.MaxShortfall("5%"))
    after = portfolio_of(frame.assign(market_value=result.weights.to_numpy()))
    same_market = replace(model, market_spreads=result.market_spreads)
    assert 0.0498 < cf.risk(after, same_market, levels=0.99).expected_shortfall[0.99] * result.allocation <= 0.05
    assert 0.0498 < result.after["expected_shortfall"] <= 0.05


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: optimum(cf.MaxTrackingError("1%"), benchmark=None), "--benchmark FILE"),
        (lambda: optimum(cf.MaxVolatility(3)), "write 3%"),
        (lambda: optimum(cf.MaxVolatility(0)), "above zero"),
        (lambda: cf.MaxShortfall(0.99, level="8%"), "0.99=8%"),
    ],
)
def test_a_bad_budget_is_refused(make, words):
    with pytest.raises(cf.InputError, match=words):
        make()


@pytest.mark.slow
def test_issuers_chosen_among_cutting_planes_meet_the_shortfall_and_lose_little():
    portfolio, model = portfolio_of(holdings(14, 2)), cf.DefaultModel.preset("market")
    free = cf.optimize(portfolio, model, limits=[cf.MaxShortfall(0.03)])
    few = cf.optimize(portfolio, model, limits=[cf.MaxShortfall(0.03), cf.MaxIssuers(2)])
    assert (few.weights > 0).sum() == 2 < (free.weights > 0).sum()
    assert few.after["expected_shortfall"] <= 0.03
    assert few.heuristic_cost == pytest.approx(free.certainty_equivalent - few.certainty_equivalent, abs=2e-5)


@pytest.mark.slow
def test_a_shortfall_on_paths_is_met_and_no_shift_between_issuers_does_better():
    frame, model = FRAME.iloc[:3], cf.DefaultModel(default_model="first-passage", correlation=0.3)
    result = cf.optimize(portfolio_of(frame), model, INVESTOR, cf.MaxShortfall(0.05))

    def gain_at_the_budget(mix):
        bonds = portfolio_of(frame.assign(market_value=mix))
        allocation = 0.05 / cf.risk(bonds, model, levels=0.99).expected_shortfall[0.99]
        return cf.allocate(bonds, model, replace(INVESTOR, max_allocation=allocation)).certainty_equivalent - 0.02

    mix = result.weights.to_numpy() / result.allocation
    assert 0.0495 < result.after["expected_shortfall"] <= 0.05
    best = gain_at_the_budget(mix)
    assert result.certainty_equivalent - 0.02 == approx(best, rel=0.02)
    assert all(gain_at_the_budget(0.7 * mix + 0.3 * one) < 1.005 * best for one in np.eye(3))
