"""The skew t of the spread shock, fitted by maximum likelihood to shocks of mean 0 and variance 1.

With u = t / sqrt(a + b + t^2), its density is proportional to (1 + u)^(a + 1/2) (1 - u)^(b + 1/2), and (1 + u) / 2 has
the beta law (a, b). The search is over 1 / a and 1 / b, in which the normal law is a corner and not infinitely far.
"""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import betainc, betaln, ndtri

from creditfolio.models.spreads import skew_t_moments, skew_t_shapes
from creditfolio.numerics.arrays import Array

_SHAPES = (1.25, 500.0)  # of a and b; a variance needs more than 1
_START = 4.0
_LEAST_CHANCE = 1e-15


def fit_skew_t(shocks: Array) -> tuple[float, float]:
    """1 / dof and the skew, for dof = a + b and skew = (a - b) / (a + b)."""

    def cost(inverses: Array) -> float:
        a, b = 1 / inverses
        _, deviation = skew_t_moments(a, b)
        place = _place(shocks, a, b)
        constant = (a + b - 1) * math.log(2) + betaln(a, b) + math.log(a + b) / 2 - math.log(deviation)
        return float(constant - np.mean((a + 0.5) * np.log1p(place) + (b + 0.5) * np.log1p(-place)))

    bounds = [(1 / _SHAPES[1], 1 / _SHAPES[0])] * 2
    a, b = 1 / minimize(cost, np.full(2, 1 / _START), method="L-BFGS-B", bounds=bounds, tol=1e-12).x
    return 1 / (a + b), (a - b) / (a + b)


def normal_scores(shocks: Array, dof: float, skew: float) -> Array:
    """The normal X that gives each shock."""
    a, b = skew_t_shapes(dof, skew)
    chance = betainc(a, b, (1 + _place(shocks, a, b)) / 2)
    return np.asarray(ndtri(np.clip(chance, _LEAST_CHANCE, 1 - _LEAST_CHANCE)))


def _place(shocks: Array, a: float, b: float) -> Array:
    """u, from -1 to 1."""
    mean, deviation = skew_t_moments(a, b)
    t = mean + deviation * shocks
    return np.asarray(t / np.sqrt(a + b + t**2))
