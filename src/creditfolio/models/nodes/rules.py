"""Quadrature rules in one variable:  E f(X) = sum of weight_j f(point_j),  with weights that add up to 1.

Smooth integrands take the trapezoid rule, whose error on the whole line falls exponentially (Trefethen and Weideman,
"The exponentially convergent trapezoidal rule", SIAM Review, 2014). Integrands that jump take Gauss-Legendre panels.
A beta law takes its own Gauss rule (Golub and Welsch, "Calculation of Gauss quadrature rules", 1969).
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from creditfolio.numerics.arrays import Array, log_sum_exp, safe_log
from creditfolio.numerics.splines import EvenSplines

_SCORES = np.linspace(-14, 14, 4097)  # straight lines between these leave 6e-6 of a function's curvature
_STRETCH_START = 1.5  # the steps of a stretched rule have doubled at this point of the even grid
_STRETCH_LENGTH = 0.75  # and what is added to them grows by a factor of e over this length
_NORMAL_END = 1e3  # stands in for infinity, at the outer ends of the first and last panels
_FLAT_THRESHOLD = 0.1  # a threshold times S that is smaller than this is nearly zero, whatever S is


class QuadratureRule(NamedTuple):
    """The weights are kept as logarithms, since those far in a tail would underflow."""

    points: Array
    log_weights: Array

    @property
    def weights(self) -> Array:
        return np.exp(self.log_weights)


@lru_cache(maxsize=32)
def _table(function: Callable[..., Array], *shape: float) -> Array:
    """The function is called at every eighth score, and a cubic spline fills in the rest."""
    splines = EvenSplines(_SCORES[0], _SCORES[-1], function(_SCORES[::8], *shape)[:, None])
    return splines.at(_SCORES, np.zeros(1, np.intp))[:, 0]


def tabulated(function: Callable[..., Array], scores: Array, *shape: float) -> Array:
    """A smooth function of normal scores that SciPy takes microseconds a point for, read off a table."""
    return np.interp(scores, _SCORES, _table(function, *shape))


def _normalised(logs: Array) -> Array:
    return logs - log_sum_exp(logs)[..., None]


def normal_rule(step: float, low: float, high: float) -> QuadratureRule:
    """The trapezoid rule for a standard normal. Its error falls like exp(-1 / step^2), in the far tails as well."""
    points = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=np.float64)
    return QuadratureRule(points, _normalised(-(points**2) / 2))


def stretched_normal_rule(step: float, low: float, high: float) -> QuadratureRule:
    """`normal_rule` with steps that widen toward `high`: twice as long at 2.25, and four times at 4.6.

    It is the trapezoid rule in u, after the change of variable  z = u + length exp((u - start) / length).
    """
    last = _STRETCH_START + _STRETCH_LENGTH * math.log(high / _STRETCH_LENGTH)
    even = step * np.arange(math.floor(low / step), last / step, dtype=np.float64)
    stretch = np.exp((even - _STRETCH_START) / _STRETCH_LENGTH)  # dz / du - 1
    points = even + _STRETCH_LENGTH * stretch
    log_weights = np.log1p(stretch) - points**2 / 2
    inside = points < high
    return QuadratureRule(points[inside], _normalised(log_weights[inside]))


@cache
def _legendre(order: int) -> QuadratureRule:
    """Gauss-Legendre on 0 to 1. The weights add up to 2, and are normalised where they are used."""
    points, weights = np.polynomial.legendre.leggauss(order)
    return QuadratureRule((points + 1) / 2, np.log(weights))


def panel_rule(breaks: Array, order: int) -> QuadratureRule:
    """Gauss-Legendre panels for a standard normal between each row's sorted `breaks`, each with its exact mass.

    A function that jumps at the breaks and is constant between them is integrated without error.
    """
    unit = _legendre(order)
    points = breaks[:, :-1, None] + np.diff(breaks)[..., None] * unit.points
    log_weights = _normalised(unit.log_weights - points**2 / 2) + _log_panel_mass(breaks)[..., None]
    return QuadratureRule(points.reshape(len(breaks), -1), log_weights.reshape(len(breaks), -1))


def _log_panel_mass(breaks: Array) -> Array:
    """[row, panel]: the log of the normal probability of each panel. The first and the last take in the tails."""
    left = breaks[:, :-1].copy()
    right = breaks[:, 1:].copy()
    left[:, 0] = -_NORMAL_END
    right[:, -1] = _NORMAL_END
    mirrored = left > 0  # a panel of the upper tail is measured in the lower one, which keeps its digits
    smaller = log_ndtr(np.where(mirrored, -right, left))
    larger = log_ndtr(np.where(mirrored, -left, right))
    return larger + safe_log(np.abs(np.expm1(smaller - larger)))


def scale_rule(dof: float, step: float, depth: float, threshold: float) -> QuadratureRule:
    """A trapezoid rule in log S for S = sqrt(chi-square / dof), down to weights of exp(-depth).

    The density of y = log S is proportional to exp(dof (y - (exp(2 y) - 1) / 2)). Once S times the largest `threshold`
    is small the integrand no longer changes, so below that the steps grow:  y = u - exp(flat_below - u),  with u even.
    """
    flat_below = math.log(_FLAT_THRESHOLD / max(threshold, 1.0))
    reach = math.sqrt(depth / dof)
    low = max(flat_below - math.log(2 + depth / dof), -reach - reach**2)
    high = math.log1p(2 * reach)
    even = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    stretch = np.exp(flat_below - even) if low < flat_below else np.zeros(len(even))  # dy / du - 1
    log_scale = even - stretch
    log_weights = _normalised(dof * (log_scale - np.expm1(2 * log_scale) / 2) + np.log1p(stretch))
    kept = log_weights > -depth
    return QuadratureRule(np.exp(log_scale[kept]), log_weights[kept])


def beta_rule(a: Array, b: Array, count: int) -> tuple[Array, Array]:
    """Gauss-Jacobi points and plain weights, [distribution, point], for beta(a, b) on 0 to 1, by Golub and Welsch."""
    a, b = a[:, None], b[:, None]
    n = np.arange(1, count)
    # The continued fraction of the beta law: its odd and even terms give the Jacobi matrix.
    odd = np.hstack([a / (a + b), (n + a) * (n + a + b - 1) / ((2 * n + a + b - 1) * (2 * n + a + b))])
    even = n * (n + b - 1) / ((2 * n + a + b - 2) * (2 * n + a + b - 1))
    jacobi = np.zeros((len(a), count, count))
    jacobi[:, np.arange(count), np.arange(count)] = odd + np.hstack([np.zeros_like(a), even])
    jacobi[:, n, n - 1] = np.sqrt(odd[:, :-1] * even)
    points, vectors = np.linalg.eigh(jacobi)
    return np.clip(points, 0, 1), vectors[:, 0] ** 2


def gauss_hermite(count: int) -> tuple[Array, Array]:
    """So many points of a standard normal, and their weights. They give its moments up to the order 2 count - 1."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return points, weights / weights.sum()
