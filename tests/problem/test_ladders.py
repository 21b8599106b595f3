"""An issuer loses what its bonds lose."""

import numpy as np
import pandas as pd
import pytest
from enumeration import panels, portfolio_of
from plain_simulation import bond_losses, ladders, tail
from pytest import approx
from two_issuers import model

import creditfolio as cf
from creditfolio.models.bonds.ladders import Ladders

FRAME = ladders()
WEIGHT = (FRAME["market_value"] / FRAME["market_value"].sum()).to_numpy()


def test_a_ladder_that_cannot_default_has_the_moments_of_one_integral():
    bonds = {"issuer": "Alder", "market_value": [1.0, 3], "pd": 0.0, "recovery": [0.4, 0.7]}
    frame = pd.DataFrame(bonds | {"spread": [0.007, 0.023], "duration": [1.8, 15]})
    shock, log_weight = panels(np.linspace(-9, 9, 181))
    move = np.exp(0.3 * shock - 0.3**2 / 2)[:, None] - 1
    loss = np.minimum([0.6, 0.3], 1 - np.exp(-move * [0.007 * 1.8, 0.023 * 15])) @ [0.25, 0.75]
    mean = np.exp(log_weight) @ loss
    found = cf.allocate(portfolio_of(frame), cf.DefaultModel(spread_volatility=0.3, constant_duration=True))
    assert found.expected_loss == approx(mean, rel=1e-3)
    assert found.volatility == approx((np.exp(log_weight) @ (loss - mean) ** 2) ** 0.5, rel=1e-3)


@pytest.mark.parametrize("sampled", [False, True])
def test_every_command_agrees_with_a_simulation_by_bond(sampled, sampling):
    inputs = {"constant_duration": True, "spread_reversion": 0.3, "market_spreads": {"BBB": 0.012, "BB": 0.05}}
    losses = bond_losses(FRAME, **inputs) @ WEIGHT
    if sampled:
        sampling()
    bonds, asked = portfolio_of(FRAME), model(**inputs, tolerance=0.01)
    found, drawn = cf.risk(bonds, asked, levels=0.99), cf.simulate(bonds, asked, scenarios=200_000)
    assert [found.expected_loss, drawn.mean()] == approx([losses.mean()] * 2, abs=5 * losses.std() / len(losses) ** 0.5)
    volatilities = [found.volatility, drawn.std(), cf.allocate(bonds, asked).volatility]
    assert volatilities == approx([losses.std()] * 3, rel=0.015)
    assert found.expected_shortfall[0.99] == approx(losses[tail(losses, 0.99)].mean(), rel=0.02)


def test_the_tracking_error_and_its_limit_see_each_bond():
    index = FRAME.assign(market_value=FRAME["market_value"].to_numpy()[::-1])
    active = bond_losses(FRAME) @ (WEIGHT - WEIGHT[::-1])
    found = cf.risk(portfolio_of(FRAME), model(tolerance=0.01), benchmark=portfolio_of(index))
    assert found.tracking_error == approx(active.std(), rel=0.02)


@pytest.mark.parametrize("limit", [cf.MaxVolatility(0.04), pytest.param(cf.MaxShortfall(0.14), marks=pytest.mark.slow)])
def test_rounded_trades_are_measured_and_limited_as_the_bonds_that_they_leave(limit):
    frame = FRAME.assign(spread=FRAME["spread"] + 0.02)
    found = cf.optimize(portfolio_of(frame), model(tolerance=0.01), cf.Investor(3, 0.03), [limit, cf.MinTrade(600_000)])
    weights = found.bond_weights.to_numpy()
    mix = (found.bond_weights / WEIGHT).groupby(frame["issuer"].to_numpy()).agg(np.ptp)
    assert mix.max() > 0.1, "rounding should have moved a trade into one bond"
    each = bond_losses(frame)
    losses = each @ weights
    truth = {"volatility": losses.std(), "expected_shortfall": losses[tail(losses, 0.99)].mean()}
    assert {name: found.after[name] for name in truth} == approx(truth, rel=0.025)
    assert truth["volatility" if isinstance(limit, cf.MaxVolatility) else "expected_shortfall"] < 1.02 * limit.share
    wealth = 1.03 + (frame["spread"].to_numpy() - each) @ weights
    assert found.certainty_equivalent == approx(np.mean(wealth**-2) ** -0.5 - 1, abs=4e-4)


def test_each_bond_compounds_its_own_spread():
    frame = pd.DataFrame({"issuer": "Alder", "market_value": [1.0, 3], "pd": 0.0, "spread": [0.01, 0.09]})
    found = cf.allocate(portfolio_of(frame), cf.DefaultModel(horizon=5), cf.Investor(5, 0.03))
    assert found.premium == approx(0.25 * 1.04**5 + 0.75 * 1.12**5 - 1.03**5)


def test_a_swept_rate_moves_each_bonds_own_spread():
    frame = FRAME.drop(columns="spread").assign(**{"yield": FRAME["spread"] + 0.04})
    asked = model(tolerance=0.01)
    row = cf.sweep(cf.Portfolio.from_frame(frame, risk_free=0.04), asked, vary={"risk_free": [0.03]}).iloc[0]
    wanted = cf.allocate(cf.Portfolio.from_frame(frame, risk_free=0.03), asked)
    assert [row["volatility"], row["offered_premium"]] == approx([wanted.volatility, wanted.premium])


def test_the_cost_of_exact_nodes_counts_the_bonds_as_well_as_the_issuers():
    def is_sampled(bonds):
        frame = FRAME.iloc[[0] * bonds].assign(name=range(bonds), duration=np.linspace(2, 9, bonds))
        return cf.allocate(portfolio_of(frame), model(tolerance=0.01)).standard_errors is not None

    assert (is_sampled(3), is_sampled(5000)) == (False, True)


def test_a_long_ladder_in_buckets_loses_what_its_bonds_do():
    random = np.random.default_rng(3)
    row = np.repeat([0, 1], [400, 5])
    share = np.append(random.dirichlet(np.ones(400)), random.dirichlet(np.ones(5)))
    ladders = Ladders.single(random.uniform(0.005, 0.3, 405), np.full(405, 0.6)).grouped(row, share)
    bucketed = ladders.bucketed(16)
    moves = np.ones((2, 1)), np.tile([0.5, 1.5, 3.0, 8.0], (2, 1))
    assert bucketed.counts.tolist() == [16, 5]
    assert bucketed.marked_loss(*moves)[0] == approx(ladders.marked_loss(*moves)[0], rel=2e-3)
    assert bucketed.marked_loss(*moves)[1] == approx(ladders.marked_loss(*moves)[1], rel=1e-12)
