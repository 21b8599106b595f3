"""Exponential utility, -exp(-a W), with constant absolute risk aversion (Pratt, 1964).

With K = log M the cumulant generating function of the loss about its mean, holding x is worth  wealth - K(a x) / a  for
sure, and is best at a premium of K'(a x). Both are read off the table by polynomial interpolation.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from creditfolio.engines.utility.base import Utility, Valuation
from creditfolio.numerics.arrays import Array, Index, log_sum_exp, safe_log

_STEP = 1 / 32  # in log u. Where a default of one in 10,000 takes over, K turns within 0.1 of log u.
_STENCIL = np.arange(8) - 3.0  # log K is read off the polynomial through these grid points, to about 1e-8
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_STENCIL, increasing=True))


class Exponential(Utility):
    has_ruin = False

    @staticmethod
    def log_marginal(wealth: Array, aversion: Array) -> Array:
        return -aversion * wealth

    @staticmethod
    def certain(wealth: Array, log_cost: Array, aversion: Array) -> Array:
        return wealth - np.logaddexp(0, log_cost + np.log(aversion) + aversion * wealth) / aversion

    @staticmethod
    def mixed(chances: Array, wealth: Array, aversion: Array) -> Array:
        return -log_sum_exp(safe_log(chances) - aversion[:, None] * wealth) / aversion

    @staticmethod
    def exponentials(aversion: float, least: float, most: float, error: float) -> tuple[Array, Array]:
        return np.array([aversion]), np.zeros(1)

    def at(self, allocation: Array, wealth: Array, aversion: Array, condition: Index) -> Valuation:
        u = aversion * allocation
        margin = len(_STENCIL) * _STEP
        log_u, values, _ = self.table.window(_STEP, math.log(u.min()) - margin, math.log(u.max()) + margin)
        point, part = np.divmod((np.log(u) - log_u[0]) / _STEP, 1)
        around = (point[:, None] + _STENCIL).astype(np.intp)
        which = condition[:, None]
        k_around = np.logaddexp(0, values[which, around] + np.exp(log_u[around]) * self.table.worst[which])
        terms = _TO_POLYNOMIAL @ np.log(np.maximum(k_around, 1e-300)).T
        k = np.exp(polynomial.polyval(part, terms, tensor=False))
        elasticity = polynomial.polyval(part, polynomial.polyder(terms), tensor=False) / _STEP  # d log K / d log u
        log_marginal = k - aversion * wealth
        return Valuation(log_marginal, k * elasticity / u, log_marginal + np.log(-np.expm1(-k) / aversion))
