import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.interpolate import CubicSpline

from creditfolio.numerics.splines import EvenSplines


@given(st.integers(4, 200))
def test_the_splines_are_scipys(knots):
    values = np.random.default_rng(knots).standard_normal((knots, 3))
    x = np.linspace(-2, 5, 77)
    wanted = CubicSpline(np.linspace(-2, 5, knots), values)(x)[:, [2, 0]]
    assert EvenSplines(-2, 5, values).at(x, np.array([2, 0])) == approx(wanted, abs=1e-10)
