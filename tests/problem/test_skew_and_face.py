"""The skewed spread shock, and recovery as a share of face value."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import creditfolio as cf
from creditfolio.models.skew_t import fit_skew_t, normal_scores
from creditfolio.models.spreads import SpreadMoves

SCORES = np.linspace(-5, 5, 41)


def standardised(dof, skew):
    law = stats.jf_skew_t(dof * (1 + skew) / 2, dof * (1 - skew) / 2)
    return (law.ppf(stats.norm.cdf(SCORES)) - law.mean()) / law.std(), law


@pytest.mark.parametrize(("dof", "skew"), [(8, 0.33), (5, -0.4), (30, 0.8), (6, 1e-9)])
def test_the_shock_is_jones_and_faddys(dof, skew):
    truth, _ = standardised(dof, skew)
    multiplier = SpreadMoves(volatility=0.01, dof=dof, skew=skew).common_multiplier(SCORES)
    assert (np.log(multiplier) + 0.01**2 / 2) / 0.01 == approx(truth, rel=1e-4, abs=1e-5)
    assert normal_scores(truth, dof, skew) == approx(SCORES, abs=1e-5)


def test_the_fit_recovers_the_skew():
    _, law = standardised(8, 0.33)
    shocks = law.rvs(40_000, random_state=1)
    inverse, skew = fit_skew_t((shocks - law.mean()) / law.std())
    assert (1 / inverse, skew) == approx((8, 0.33), rel=0.08)


def test_a_skew_that_leaves_no_variance_is_refused():
    bonds = cf.Portfolio.from_frame(
        pd.DataFrame({"issuer": ["A"], "weight": 1, "pd": "1%", "spread": "2%", "duration": 4})
    )
    with pytest.raises(cf.InputError, match="no finite variance"):
        cf.risk(bonds, cf.DefaultModel(spread_dof=4, spread_skew=0.6))


@pytest.mark.parametrize("inputs", [{}, pytest.param({"recovery_sd": 0.24}, marks=pytest.mark.slow)])
def test_recovery_of_face_value(inputs):
    frame = pd.DataFrame({"issuer": [*"AABCD"], "market_value": 1.0, "price": [60, 120, 100, 35, None]})
    bonds = cf.Portfolio.from_frame(frame.assign(pd="10%", recovery="40%"))
    result = cf.risk(bonds, cf.DefaultModel(recovery_of="face", **inputs))
    assert result.expected_loss == approx(0.1 * np.mean([1 / 3, 2 / 3, 0.6, 0.1, 0.6]))
    assert "near or below their recovery" in " ".join(result.warnings)
    assert cf.risk(bonds, cf.DefaultModel(**inputs)).expected_loss == approx(0.06)


def test_a_low_price_does_not_hold_up_a_survivor():
    frame = pd.DataFrame({"issuer": ["Long"], "market_value": 1.0, "pd": 0.0, "spread": 0.02, "duration": 17.0})
    model = cf.DefaultModel(recovery_of="face", spread_volatility=0.35, tolerance=0.01)
    cheap, par = (cf.risk(cf.Portfolio.from_frame(frame.assign(price=each)), model) for each in (48, 100))
    assert (cheap.expected_loss, cheap.volatility) == approx((par.expected_loss, par.volatility))
    assert cheap.scenarios["2008"]["loss"] == approx(par.scenarios["2008"]["loss"])
