from itertools import combinations

import numpy as np
import pytest
from enumeration import Enumerated, portfolio_of
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import aversions, holdings, loadings, portfolio, small_holdings
from scipy.optimize import minimize

import creditfolio as cf
from creditfolio.engines.weights.feasibility import meeting_all
from creditfolio.engines.weights.objective import Objective

FRAME = holdings().assign(spread=lambda frame: frame["spread"] + 0.006, cap=np.linspace(0.02, 0.2, 8))
BONDS, TRUTH, SPREAD = portfolio_of(FRAME), Enumerated.of(FRAME), FRAME["spread"].to_numpy()
INVESTOR, TODAY = cf.Investor(5, 0.02), 0.6 * TRUTH.weight
ENERGY, UK, JUNK = (
    FRAME[key].isin(values).to_numpy(float)
    for key, values in (("sector", ["Energy"]), ("country", ["UK"]), ("rating", ["BB", "B"]))
)
DURATION = FRAME["duration"].to_numpy()


def optimum(*limits, bonds=BONDS, investor=INVESTOR, **options):
    return cf.optimize(bonds, None, investor, limits, **{"allocation": 0.6} | options)


def second_solver(*room, upper=1.0, cost=0.0, most=1.0):
    """SLSQP on the enumerated utility, over purchases and sales. Each of `room` must stay at or above zero."""

    def weights(trades):
        return TODAY + trades[:8] - trades[8:]

    def loss(trades):
        return -1e3 * TRUTH.certainty_equivalent(weights(trades), SPREAD, 5, 0.02 - cost * trades.sum())

    rules = [lambda x, traded: most - x.sum() - cost * traded, lambda x, _: x, lambda x, _: upper - x, *room]
    constraints = [
        {"type": "ineq", "fun": lambda trades, rule=rule: rule(weights(trades), trades.sum())} for rule in rules
    ]
    found = minimize(loss, np.zeros(16), method="SLSQP", bounds=[(0, 1)] * 16, constraints=constraints, tol=1e-12)
    return weights(found.x), -found.fun / 1e3


@pytest.mark.parametrize(
    ("limits", "room", "options"),
    [
        ([], [], {}),
        ([cf.MaxWeight("9%")], [], {"upper": 0.09}),
        ([cf.MaxWeight(column="cap")], [], {"upper": FRAME["cap"].to_numpy()}),
        ([cf.MaxWeight(0.03, rating="BB+ and below")], [], {"upper": np.where(JUNK, 0.03, 1)}),
        (
            ["sector:Energy<=10%", cf.GroupLimit("country", "uk", min=0.55), "rating:BB+ and below<=30%"],
            [lambda x, _: 0.1 - ENERGY @ x, lambda x, _: UK @ x - 0.55, lambda x, _: 0.3 - JUNK @ x],
            {},
        ),
        (["country:*<=20%"], [lambda x, _: 0.2 - UK @ x, lambda x, _: 0.2 - (1 - UK) @ x], {}),
        (["3<=duration<=3.5"], [lambda x, _: (3.5 - DURATION) @ x, lambda x, _: (DURATION - 3) @ x], {}),
        ([cf.TotalAllocation(0.3)], [lambda x, _: x.sum() - 0.3], {"most": 0.3}),
        (
            [cf.Freeze("Issuer 1"), cf.Exclude("Issuer 2")],
            [lambda x, _: x[1] - TODAY[1], lambda x, _: TODAY[1] - x[1], lambda x, _: -x[2]],
            {},
        ),
        ([cf.MaxTurnover(0.2)], [lambda _, traded: 0.2 - traded], {}),
        ([cf.TradingCost("30bp")], [], {"cost": 0.003}),
    ],
)
def test_each_limit_agrees_with_a_second_solver(limits, room, options):
    weights, worth = second_solver(*room, **options)
    result = optimum(*limits)
    assert result.weights.tolist() == approx(weights, abs=2e-5)
    assert result.certainty_equivalent == approx(worth, abs=1e-9)


@pytest.mark.slow
@given(small_holdings, aversions, st.floats(0.02, 1), st.integers(0, 99))
def test_no_feasible_perturbation_improves_the_optimum(frame, aversion, cap, seed):
    truth, spread, energy = Enumerated.of(frame), frame["spread"].to_numpy(), (frame["sector"] == "Energy").to_numpy()
    result = optimum(
        cf.MaxWeight(cap), "sector:Energy<=15%", bonds=portfolio_of(frame), investor=cf.Investor(aversion, 0.02)
    )
    weights, draw = result.weights.to_numpy(), np.random.default_rng(seed)
    worth = truth.certainty_equivalent(weights, spread, aversion, 0.02)
    assert result.certainty_equivalent == approx(worth, abs=1e-9)
    for size in np.geomspace(1e-4, 0.1, 40):
        other = np.clip(weights + size * draw.standard_normal(len(frame)), 0, cap)
        other[energy] *= 0.15 / max(other[energy].sum(), 0.15)
        assert truth.certainty_equivalent(other / max(other.sum(), 1), spread, aversion, 0.02) <= worth + 1e-10


def test_like_issuers_get_the_fixed_weights_optimum():
    bonds, model = cf.Portfolio.uniform(300, 0.02, recovery=0, premium=0.003), cf.DefaultModel(correlation=0.25)
    assert cf.optimize(bonds, model).weights.tolist() == approx(
        [cf.allocate(bonds, model).allocation / 300] * 300, rel=1e-5
    )


def test_leverage_is_asked_for_and_stays_solvent():
    frame = FRAME.assign(spread=SPREAD + 0.05)
    assert optimum(bonds=portfolio_of(frame)).allocation == approx(1)
    result = optimum(bonds=portfolio_of(frame), investor=cf.Investor(0.5, 0.02, max_allocation=10))
    assert result.allocation > 1.5
    assert TRUTH.wealth(result.weights.to_numpy(), frame["spread"].to_numpy(), 0.02).min() > 0


def test_no_premium_means_selling_everything():
    result = optimum(bonds=portfolio_of(FRAME.assign(spread=FRAME["pd"] * (1 - FRAME["recovery"]) - 0.001)))
    assert (result.allocation, result.certainty_equivalent) == (0, approx(0.02))
    assert repr(result).splitlines()[2].startswith("Hold no bonds")


def test_what_a_limit_costs():
    free, result = optimum(), optimum("sector:Energy<=10%", "country:UK<=99%")
    (binding,) = (limit for limit in result.binding_limits if "total" not in limit["limit"])
    assert binding["limit"] == "sector:Energy <= 10%"
    assert binding["cost"] == approx(free.certainty_equivalent - result.certainty_equivalent, rel=1e-5)
    slope = (optimum("sector:Energy<=10.01%").certainty_equivalent - result.certainty_equivalent) * 100
    assert binding["marginal_cost"] == approx(slope, rel=1e-2)


def test_at_the_fair_spreads_todays_holdings_are_optimal():
    fair = optimum().spreads["fair"].loc[FRAME["issuer"]].to_numpy()
    assert TRUTH.gradient(TODAY, fair, 5, 0.02).tolist() == approx([0] * 8, abs=1e-8)
    assert optimum(bonds=portfolio_of(FRAME.assign(spread=fair))).weights.tolist() == approx(TODAY, abs=1e-5)


def test_trades_in_money_and_face_and_the_position_before_and_after():
    result = optimum(bonds=portfolio_of(FRAME.assign(face=FRAME["market_value"] / 0.8)))
    trades, after = result.trades.loc[FRAME["issuer"]], result.weights.to_numpy()
    assert trades["amount"].tolist() == approx((after - TODAY) * FRAME["market_value"].sum() / 0.6)
    assert trades["face"].tolist() == approx((trades["amount"] / 0.8).tolist())
    assert result.before["certainty_equivalent"] == approx(TRUTH.certainty_equivalent(TODAY, SPREAD, 5, 0.02))
    truth = Enumerated(TRUTH.issuer_losses, TRUTH.log_p, after)
    assert result.after["volatility"] == approx(truth.moment(2) ** 0.5)
    assert result.after["expected_shortfall"] == approx(truth.shortfall(0.99), rel=1e-3)


def test_a_row_with_no_holding_is_a_candidate():
    frame = FRAME.assign(market_value=[0.0, 0.0, *FRAME["market_value"][2:]])
    assert optimum(bonds=portfolio_of(frame)).weights.tolist() == approx(optimum().weights.tolist(), abs=1e-6)


def test_a_distressed_issuer_is_named_and_bought_only_on_request():
    bonds = portfolio_of(FRAME.assign(spread=[0.25, *SPREAD[1:]]))
    result = optimum(bonds=bonds)
    assert (result.distressed, result.weights.iloc[0]) == (("Issuer 0",), approx(TODAY[0]))
    assert optimum(bonds=bonds, buy_distressed=True).weights.iloc[0] > 2 * TODAY[0]


@pytest.mark.slow
def test_at_most_three_issuers_finds_the_best_three():
    best = max(optimum(cf.Exclude(out)).certainty_equivalent for out in combinations(FRAME["issuer"], 5))
    result = optimum(cf.MaxIssuers(3))
    assert (result.weights > 0).sum() == 3
    assert result.certainty_equivalent == approx(best, abs=1e-8)
    assert result.heuristic_cost == approx(optimum().certainty_equivalent - best, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", [[], [cf.MaxIssuers(12), cf.TotalAllocation(0.7), "sector:Media>=30%"], [cf.MaxTurnover(0.65)]]
)
def test_nothing_or_at_least_the_minimum(more):
    result = optimum(cf.MinWeight(0.04), cf.MaxWeight(0.07), *more, bonds=portfolio(40))
    held = result.weights[result.weights > 0]
    assert len(held) > 3
    assert held.between(0.04 - 1e-8, 0.07 + 1e-8).all()
    assert 0 < result.heuristic_cost < 0.002


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "attainable"),
    [
        (
            ["sector:Energy>=60%", "country:UK<=90%", "sector:Retail>=50%"],
            {"sector:Energy >= 60%": 0.5, "sector:Retail >= 50%": 0.4, "total allocation <= 100%": 1.1},
        ),
        ([cf.MaxWeight(0.05), cf.TotalAllocation(0.8)], {"issuer weight <= 5%": 0.1, "total allocation >= 80%": 0.4}),
        (
            [cf.MaxIssuers(2), cf.MaxWeight(0.1), "country:US>=30%"],
            {"issuers <= 2": 3, "issuer weight <= 10%": 0.15, "country:US >= 30%": 0.2},
        ),
        ([cf.MaxTurnover(0.1), cf.TotalAllocation(0.9)], {"turnover <= 10%": 0.3, "total allocation >= 90%": 0.7}),
    ],
)
def test_a_conflict_is_named_with_the_nearest_values(limits, attainable):
    with pytest.raises(cf.InfeasibleError) as raised:
        optimum(*limits)
    assert set(raised.value.conflict) == set(attainable)
    assert raised.value.attainable == approx(attainable, abs=1e-6)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("sectr:Energy<=10%", "Did you mean 'sector'"),
        ("sector:Enrgy<=10%", "Did you mean 'Energy'"),
        ("sector<=10%", "does not hold numbers"),
        ("rating:BBZ and below<=10%", "not on the scale"),
        ("sector:Energy<=10", "write 10%"),
        (cf.Exclude("Isuer 1"), "Did you mean 'Issuer 1'"),
    ],
)
def test_a_mistyped_limit_suggests_the_remedy(limit, words):
    with pytest.raises(cf.InputError, match=words):
        optimum(limit)


PIECES = [
    "sector",
    "rating",
    "duration",
    ":",
    "*",
    "Energy",
    "BB+",
    " and below",
    "..",
    ",",
    "<=",
    ">=",
    "=",
    "10%",
    "3",
    "-",
    " ",
]


@given(st.lists(st.one_of(st.sampled_from(PIECES), st.text(max_size=3)), max_size=7).map("".join))
def test_any_limit_text_is_met_or_refused_cleanly(text):
    try:
        assert optimum(text).allocation <= 1
    except (cf.InputError, cf.InfeasibleError) as error:
        assert str(error)


def test_a_solve_that_does_not_converge_is_no_optimum(monkeypatch):
    monkeypatch.setattr("creditfolio.engines.weights.newton._MOST_STEPS", 1)
    with pytest.raises(cf.CreditfolioError, match="did not converge"):
        optimum()


@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_a_stalled_solve_is_never_called_a_conflict(monkeypatch, iterations):
    limits = cf.TotalAllocation(0.8), cf.MaxWeight(0.2), cf.MaxVolatility(0.045)
    assert optimum(*limits).allocation == approx(0.8)
    monkeypatch.setattr("creditfolio.engines.weights.quadratic._MOST_ITERATIONS", iterations)
    with pytest.raises(cf.CreditfolioError, match=r"stalled|did not converge") as raised:
        optimum(*limits)
    assert not isinstance(raised.value, cf.InfeasibleError)
    with pytest.raises(cf.InfeasibleError):  # a true one is still found, by the linear program
        optimum(cf.TotalAllocation(0.8), cf.MaxWeight(0.05))


@pytest.mark.slow
def test_sampled_weights_carry_standard_errors():
    first, second = (cf.optimize(BONDS, cf.DefaultModel(loadings=loadings(8, 6), seed=seed)) for seed in (1, 2))
    errors = np.hypot(first.standard_errors["weights"], second.standard_errors["weights"])
    assert 0 < errors.max() < 1e-3
    assert (abs(first.weights - second.weights) <= 5 * errors + 1e-6).all()


def test_a_conflict_is_explained_though_the_solver_is_unsure_at_its_edge(monkeypatch):
    def unsure(program):
        if 0 < abs(program.upper[0] - 0.1) < 1e-6:
            raise cf.CreditfolioError("unsure")
        return meeting_all(program)

    monkeypatch.setattr("creditfolio.optimiser.solution.conflicts.meeting_all", unsure)
    with pytest.raises(cf.InfeasibleError) as raised:
        optimum(cf.MaxWeight(0.05), cf.TotalAllocation(0.8))
    assert raised.value.attainable["issuer weight <= 5%"] == approx(0.1, abs=1e-4)


def test_trading_costs_on_the_edge_of_ruin():
    frame = FRAME.assign(spread=SPREAD + 0.03)
    result = optimum(cf.TradingCost(0.02), bonds=portfolio_of(frame), investor=cf.Investor(0.5, 0.02, max_allocation=3))
    weights, spread = result.weights.to_numpy(), frame["spread"].to_numpy()
    rate, friction = 0.02 - 0.02 * result.turnover, 0.02 * np.sign(weights - TODAY)
    assert 0 < TRUTH.wealth(weights, spread, rate).min() < 0.01
    # Per unit of what is left at worst, every issuer that is traded and held gains the same.
    gain = (TRUTH.gradient(weights, spread, 0.5, rate) - friction) / (1 - frame["recovery"] - spread + friction)
    assert np.ptp(gain[(friction != 0) & (weights > 0)]) < 1e-6


def test_the_limit_on_bonds_and_equity_is_listed_once():
    result = optimum(investor=cf.Investor(3, 0.02, equity="best"))
    assert result.allocation + result.equity == approx(1, abs=1e-6) and result.equity > 0
    assert [each["limit"] for each in result.binding_limits].count("bonds and equity <= 100%") == 1


def test_a_column_of_zero_caps_is_not_taken_for_percentages():
    result = optimum(cf.MaxWeight(column="cap"), bonds=portfolio_of(holdings(12).assign(cap=0.0)))
    assert result.allocation == 0 and not any("25% or more" in each for each in result.warnings)


def test_an_error_in_the_nodes_mean_does_not_stall_a_solve_at_the_edge_of_ruin(monkeypatch):
    centre = Objective._centre

    def with_a_cautious_worst_case(objective, view):
        centre(objective, view)
        objective.worst_return = objective.worst_return - 5e-4

    monkeypatch.setattr(Objective, "_centre", with_a_cautious_worst_case)
    frame = holdings(40, 4).assign(spread=lambda bonds: bonds["spread"] + 0.05)
    found = cf.optimize(portfolio_of(frame), investor=cf.Investor(1, wealth_floor=0.5, max_allocation=3))
    assert found.optimality_residual <= 1e-5
    assert any(limit["limit"].startswith("solvency") for limit in found.binding_limits)
