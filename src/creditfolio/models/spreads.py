"""How survivors' spreads move over the period, apart from changes of rating."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaincinv, gammaln, ndtr, stdtrit

from creditfolio.models.nodes.rules import tabulated
from creditfolio.numerics.arrays import Array

LARGEST_LOG = 30.0  # a spread multiplied by exp(30) has lost all it can, and stays finite in single precision


@dataclass(frozen=True)
class SpreadMoves:
    """Every spread is multiplied by  exp(drift + volatility T(X) - volatility^2 / 2).

    The shock X = -k Z + sqrt(1 - k^2) Y is common to all: Z is the market factor, Y an independent normal and k the
    correlation. T(X) is X, or with `dof` the Student t quantile of its probability, scaled to variance 1. With
    `skew` L too, it is that of the skew t with a = dof (1 + L) / 2 and b = dof (1 - L) / 2, scaled to mean 0 and
    variance 1 (Jones and Faddy, Journal of the Royal Statistical Society B 65, 2003). All figures are for the whole
    period.
    """

    volatility: float = 0.0
    correlation: float = 0.0
    drift: float = 0.0
    dof: float | None = None
    skew: float = 0.0

    def shock(self, market: Array, other: Array) -> Array:
        """X, from Z and Y."""
        return math.sqrt(1 - self.correlation**2) * other - self.correlation * market

    def common_multiplier(self, shock: Array) -> Array:
        """What every spread is multiplied by, at these values of X."""
        move = shock
        if self.dof is not None and self.skew:
            move = np.sinh(tabulated(_arcsinh_skew_student, shock, self.dof, self.skew))
        elif self.dof is not None:
            move = np.sinh(tabulated(_arcsinh_student, shock, self.dof))
        log_multiplier = self.drift + self.volatility * move - self.volatility**2 / 2
        return np.exp(np.clip(log_multiplier, -LARGEST_LOG, LARGEST_LOG))

    def over(self, years: float, reversion: float) -> "SpreadMoves":
        """These one-year figures over `years`, where the log spread keeps 1 - reversion of each year's move.

        That is a first-order autoregression, whose means and variances add up as geometric series.
        """
        drift = self.drift * geometric_sum(1 - reversion, years)
        return replace(self, volatility=self.volatility * widening(years, reversion), drift=drift)


def widening(years: float, reversion: float) -> float:
    """The volatility of a log spread over so many years, as a multiple of that over one."""
    return math.sqrt(geometric_sum((1 - reversion) ** 2, years))


def lognormal(volatility: Array | float, normal: Array) -> Array:
    """A multiplier with a mean of 1."""
    return np.exp(np.clip(volatility * normal - volatility**2 / 2, -LARGEST_LOG, LARGEST_LOG))


def geometric_sum(ratio: float, terms: float) -> float:
    """1 + ratio + ratio^2 + ..., to so many terms."""
    return terms if ratio > 1 - 1e-9 else (1 - ratio**terms) / (1 - ratio)


def _arcsinh_student(shock: Array, dof: float) -> Array:
    """The inverse hyperbolic sine of T(X), which is nearly a parabola and so can be read off a table."""
    lower = stdtrit(dof, ndtr(-np.abs(shock)))  # the lower tail keeps its digits
    return np.arcsinh(-np.sign(shock) * lower * math.sqrt(1 - 2 / dof))


def _arcsinh_skew_student(shock: Array, dof: float, skew: float) -> Array:
    """Likewise for the skew t, which is sqrt(a + b) (2 B - 1) / (2 sqrt(B (1 - B))) for B of the beta law (a, b)."""
    a, b = skew_t_shapes(dof, skew)
    tail = ndtr(-np.abs(shock))
    near_end = np.maximum(np.where(shock < 0, betaincinv(a, b, tail), betaincinv(b, a, tail)), 1e-300)
    quantile = np.where(shock < 0, -1, 1) * math.sqrt(dof) * (0.5 - near_end) / np.sqrt(near_end * (1 - near_end))
    mean, deviation = skew_t_moments(a, b)
    return np.asarray(np.arcsinh((quantile - mean) / deviation))


def skew_t_shapes(dof: float, skew: float) -> tuple[float, float]:
    """Jones and Faddy's a and b."""
    return dof * (1 + skew) / 2, dof * (1 - skew) / 2


def has_variance(dof: float, skew: float) -> bool:
    return min(skew_t_shapes(dof, skew)) > 1


def skew_t_moments(a: float, b: float) -> tuple[float, float]:
    """The mean and the standard deviation of Jones and Faddy's law. Both shapes must be above 1."""
    mean = (a - b) * math.sqrt(a + b) / 2 * math.exp(gammaln(a - 0.5) + gammaln(b - 0.5) - gammaln(a) - gammaln(b))
    mean_square = (a + b) * ((a - b) ** 2 + a + b - 2) / (4 * (a - 1) * (b - 1))
    return mean, math.sqrt(mean_square - mean**2)
