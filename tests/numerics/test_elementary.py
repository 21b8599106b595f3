"""The kernels' own polynomials and random numbers, against SciPy's."""

import numba
import numpy as np
import pandas as pd
import pytest
from enumeration import portfolio_of
from pytest import approx
from scipy.special import ndtr

import creditfolio as cf
from creditfolio.numerics import elementary


def test_the_normal_distribution_function():
    x = np.linspace(-5, 5, 131, dtype=np.float32)[None]
    one = np.ones(1, np.float32)
    out = np.zeros((1, *x.shape), np.float32)
    elementary.mixed_normal_cdf(np.zeros((1, 1), np.float32), -x, one, one, out)
    assert out[0] == approx(ndtr(x), rel=2e-5)


@pytest.mark.parametrize(("real", "reach", "error"), [(np.float32, 80, 2e-5), (np.float64, 700, 1e-9)])
def test_the_exponential(real, reach, error):
    x = np.linspace(-reach, reach, 301).astype(real)
    compiled = numba.njit(lambda each: elementary.exponential(each))
    assert [compiled(each) for each in x] == approx(np.exp(x.astype(float)), rel=error, abs=0)


@pytest.mark.slow
def test_issuers_own_draws_are_normal_and_independent():
    """Each issuer's default is one binary digit of the loss, so one array shows them all."""
    pds = np.array([0.0005, 0.02, 0.3, 0.5, 0.5, 0.9])
    frame = pd.DataFrame({"issuer": list("ABCDEF"), "market_value": 2.0 ** np.arange(6), "pd": pds, "recovery": 0.0})
    losses = cf.simulate(portfolio_of(frame), cf.DefaultModel(correlation=0), scenarios=2_000_000, seed=1)
    defaults = np.rint(63 * losses).astype(int) >> np.arange(6)[:, None] & 1
    assert (np.abs(defaults.mean(1) - pds) < 4 * np.sqrt(pds * (1 - pds) / len(losses))).all()
    assert np.abs(np.corrcoef(defaults) - np.eye(6)).max() < 4 / len(losses) ** 0.5
