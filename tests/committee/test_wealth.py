import numpy as np
import pytest
from plain_simulation import tail
from scipy.special import ndtri

import creditfolio as cf


def test_the_loss_of_the_whole_wealth_is_that_of_a_plain_simulation(frame, portfolio):
    model = cf.DefaultModel(correlation=0.3, equity_premium=0.05, equity_volatility=0.2, equity_correlation=0.6)
    found = cf.report(portfolio, model, cf.Investor(5, 0.03, equity=0.4)).wealth_loss["today"]

    draw = np.random.default_rng(0).standard_normal((8, 500_000))
    market, of_equity, own = draw[0], draw[1], draw[2:].T
    defaults = 0.3**0.5 * market[:, None] + 0.7**0.5 * own < ndtri(frame["pd"].to_numpy())
    weight = (frame["market_value"] / frame["market_value"].sum()).to_numpy()
    bonds = 1.03 + (frame["spread"].to_numpy() - defaults * (1 - frame["recovery"].to_numpy())) @ weight
    equity = 1.08 * np.exp(0.2 * (0.6 * market + 0.8 * of_equity) - 0.02)
    fall = 1 - 0.6 * bonds - 0.4 * equity
    worst = fall[tail(fall, 0.99)]
    assert (found["allocation"], found["equity"]) == pytest.approx((0.6, 0.4))
    assert (found["var"], found["expected_shortfall"]) == pytest.approx((worst.min(), worst.mean()), rel=0.015)


def test_without_equity_there_is_none(report):
    assert report.wealth_loss is None
