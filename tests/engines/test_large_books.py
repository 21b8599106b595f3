"""The branches that only large books take, forced on a small one, give the small one's answers."""

import numpy as np
import pytest
from enumeration import portfolio_of
from every_kernel import MARKET
from plain_simulation import ladders
from pytest import approx
from two_issuers import model

import creditfolio as cf

FRAME = ladders(20)
BONDS = portfolio_of(FRAME.assign(spread=FRAME["spread"] + 0.01))
MODELS = {
    "exact": cf.DefaultModel(correlation=0.2, sector_correlation=0.35),
    "sampled": model(**MARKET, sector_correlation=0.45, tolerance=0.02),
}
LARGE = {
    "engines.covariance._MOST_KEPT_BYTES": 0,
    "engines.transform.KEPT_SIZE": 0,
    "engines.scenarios.scenario_losses._FEW_FACTORS": 0,
    "engines.weights.row_laws.KEPT_SIZE": 0,
    "engines.weights.row_laws._MOST_KEPT_MEANS": 0,
    "engines.weights.objective._MANY_BONDS": 0,
    "engines.weights.objective._SKETCH_NODES": 1,
    "engines.weights.newton._COSTLY": 0,
    "engines.weights.quadratic._FEW_ROWS": 0,
    "engines.weights.quadratic._ENTERING": 2,
    "models.conditional.TILE_ROWS": 16,
    "optimiser.solution.solver._MANY_ROWS": 0,
}


def both_ways(monkeypatch, ask):
    small = ask()
    for name, value in LARGE.items():
        monkeypatch.setattr(f"creditfolio.{name}", value)
    return small, ask()


@pytest.mark.parametrize("kind", MODELS)
def test_allocation_and_risk(monkeypatch, kind):
    def ask():
        risk = cf.risk(BONDS, MODELS[kind], levels=0.99)
        contributions = risk.contributions.sort_index()[["volatility", "expected_shortfall"]]
        free = cf.allocate(BONDS, MODELS[kind], cf.Investor(20, 0.03)).unconstrained_allocation
        return [free, risk.var[0.99], *contributions.to_numpy().ravel()]

    small, large = both_ways(monkeypatch, ask)
    assert large == approx(small, rel=1e-3)


@pytest.mark.parametrize("kind", MODELS)
def test_weights_and_what_a_limit_costs(monkeypatch, kind):
    def ask():
        limits = [cf.MaxVolatility(0.015), cf.TradingCost(0.001)]
        found = cf.optimize(BONDS, MODELS[kind], cf.Investor(5, 0.03), limits, allocation=0.3, by_bond=True)
        [cost] = [each["cost"] for each in found.binding_limits if "volatility" in each["limit"]]
        return found.bond_weights.to_numpy(), cost

    (small, small_cost), (large, large_cost) = both_ways(monkeypatch, ask)
    assert np.abs(large - small).max() < 2e-4
    assert large_cost == approx(small_cost, rel=0.03)
