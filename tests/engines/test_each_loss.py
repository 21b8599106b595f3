"""Each kind of loss by itself, since the engines take short cuts where a model is simple."""

import numpy as np
import pandas as pd
import pytest
from enumeration import portfolio_of
from plain_simulation import ladders
from pytest import approx
from two_issuers import GRADES, LONG_RUN

import creditfolio as cf
from creditfolio.committee.issuer_counts import _with_count
from creditfolio.inputs.declared import declared
from creditfolio.portfolio import book_of
from creditfolio.problem.prepare import prepare
from creditfolio.problem.variations.steps import _STEPS
from creditfolio.reports.phrases import RISKS

BONDS = portfolio_of(ladders(24).assign(rating="BB"))
ALONE = {
    "default": {},
    "random recovery": {"recovery_sd": 0.2, "recovery_correlation": 0.5},
    "coupons that stop": {"carry_until_default": True, "horizon": 3},
    "downgrades": {"migration": "sp"},
    "drift": {"spread_drift": 0.3},
    "reversion": {"spread_reversion": 0.3, "rating_spreads": dict(zip(GRADES, 2 * LONG_RUN, strict=True))},
    "spread moves": {"spread_volatility": 0.35},
    "issuers' own moves": {"issuer_spread_volatility": 0.4},
    "sectors' moves": {"sector_spread_volatility": 0.4},
}


@pytest.mark.parametrize("inputs", ALONE.values(), ids=ALONE)
def test_a_simulation_and_merged_issuers_keep_the_expected_loss(inputs):
    model = cf.DefaultModel(**inputs)
    problem = prepare(book_of(BONDS), model)
    drawn = cf.simulate(BONDS, model, scenarios=100_000)
    assert drawn.mean() == approx(problem.expected_loss, abs=4 * drawn.std() / len(drawn) ** 0.5)
    assert _with_count(problem, 5).expected_loss == approx(problem.expected_loss, rel=1e-3)


@pytest.mark.parametrize(("own", "common"), [(0.4, 0), (0.4, 0.05), (0.4, 0.15), (0.8, 0.3), (0.25, 0.3)])
def test_the_expected_loss_from_spread_moves_is_that_of_a_fine_integral(own, common):
    frame = pd.DataFrame({"issuer": ["Long", "Wide"], "market_value": 1.0, "pd": 0.0, "recovery": [0.4, 0.6]})
    bonds = portfolio_of(frame.assign(spread=[0.06, 0.1], duration=[14.0, 5]))
    model = cf.DefaultModel(issuer_spread_volatility=own, spread_volatility=common, constant_duration=True)
    shock = np.linspace(-9, 9, 20_001)
    volatility = np.hypot(own, common)
    move = np.expm1(volatility * shock - volatility**2 / 2)[:, None]
    truth = np.average(np.minimum([0.6, 0.4], -np.expm1(-move * [0.84, 0.5])), axis=0, weights=np.exp(-(shock**2) / 2))
    assert prepare(book_of(bonds), model).losses.expected_loss == approx(truth, rel=1e-4)


def test_every_step_has_a_label():
    assert _STEPS.keys() <= RISKS.keys()


def test_every_market_risk_has_a_step():
    inputs = declared(cf.DefaultModel)
    of_market = {name for name, each in inputs.items() if each.section == inputs["migration"].section}
    in_first_steps = {"migration", "rating_spreads", "market_spreads", "spread_volatility", "spread_correlation"}
    assert of_market - in_first_steps - {"flat_curve_spread"} <= set(_STEPS.values())
