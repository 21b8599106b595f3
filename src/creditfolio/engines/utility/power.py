"""Power utility, W^(1 - a) / (1 - a), through the gamma integral for a negative power of wealth.

Wealth is W = w (1 - y d), where w is its mean, y = allocation / w and d = l - E[l]. With a the risk aversion and M the
moment generating function of d, let

    I(j) = 1 / Gamma(a) * integral over t > 0 of t^(a - 1 + j) exp(-t) (M(t y) - 1) dt.

Then E[(1 - y d)^-a] = 1 + I(0) and E[(1 - y d)^(1 - a)] = 1 + (a - 1) I(-1) for every a > 0, and E[log(1 - y d)] is
-I(-1) at a = 1 (Cressie, Davis, Folks and Policello, The American Statistician 35, 1981). The premium that one more
unit must earn is (I(0) - (a - 1) I(-1)) / (y (1 + I(0))). The integrals are trapezoid sums on one grid in log(t y).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from creditfolio.engines.transform import Averages
from creditfolio.engines.utility.base import Utility, Valuation
from creditfolio.engines.utility.exponential_sum import exponential_sum
from creditfolio.models.loss_model import LossModel
from creditfolio.numerics.arrays import Array, Index, log_sum_exp, safe_log

_MOST_RUIN_DEPTH = 18.0
_STEP = 0.25  # in log u. It leaves 1e-12 up to a risk aversion of 7, and is halved as the integrand narrows.
_BOUNDED_WEIGHT = 0.05  # the weight that may rest on upper bounds, as a share of the target error
_STRIDE = 0.6  # in log u, by which bounds are replaced at a time
_RARE = 1e-4  # in a state of the equity that is rarer than this, bounds may carry more weight in proportion


def ruin_depth(losses: LossModel) -> float:
    """How near to ruin wealth is followed: to exp(-depth) of its mean left at worst. Nearer counts as on the limit.

    That is within 2e-8 of the solvency limit or, where less than exactness is asked, within a tenth of the target.
    """
    if losses.sampled or losses.tolerance:
        return min(math.log(10 / losses.target_error), _MOST_RUIN_DEPTH)
    return _MOST_RUIN_DEPTH


class _Integrals(NamedTuple):
    """Each [case]. The two are divided by exp(log_scale), as they can pass the range of a double."""

    of_utility: Array  # I(-1)
    of_marginal: Array  # I(0)
    log_scale: Array


class Power(Utility):
    def __init__(self, averages: Averages) -> None:
        super().__init__(averages)
        losses = averages.transform.given.model
        self._most_lost = float(expit(ruin_depth(losses)))
        self._bounded_weight = _BOUNDED_WEIGHT * losses.target_error
        self._step = _STEP  # the finest so far, which serves every case and spares the table a second grid
        self._relevance = np.minimum(averages.mass.ravel() / _RARE, 1)

    @staticmethod
    def log_marginal(wealth: Array, aversion: Array) -> Array:
        return -aversion * np.log(wealth)

    @staticmethod
    def certain(wealth: Array, log_cost: Array, aversion: Array) -> Array:
        return wealth * np.exp(-risk_discount(log_cost + (aversion - 1) * np.log(wealth), aversion))

    @staticmethod
    def mixed(chances: Array, wealth: Array, aversion: Array) -> Array:
        logs = np.log(wealth)
        mean = (chances * logs).sum(1)
        is_log = np.abs(1 - aversion) < 1e-6
        power = np.where(is_log, 1.0, 1 - aversion)
        adjustment = log_sum_exp(safe_log(chances) + power[:, None] * (logs - mean[:, None])) / power
        return np.exp(mean + np.where(is_log, 0, adjustment))

    @staticmethod
    def exponentials(aversion: float, least: float, most: float, error: float) -> tuple[Array, Array]:
        return exponential_sum(aversion, least, most, error)

    def at(self, allocation: Array, wealth: Array, aversion: Array, condition: Index) -> Valuation:
        worst = self.table.worst[condition]
        lost = np.minimum(np.maximum(allocation * worst / wealth, 1e-100), self._most_lost)  # if the worst happens
        y = lost / worst
        of_utility, of_marginal, log_scale = self._integrals(y, 1 - lost, aversion, condition)
        log_marginal = np.log(of_marginal)
        log_numerator = np.log(np.maximum(of_marginal - (aversion - 1) * of_utility, 1e-300) / y)
        log_denominator = np.logaddexp(log_marginal, -np.maximum(log_scale, -1e3))
        log_wealth = np.log(wealth)
        return Valuation(
            log_marginal=np.logaddexp(log_marginal + log_scale, 0) - aversion * log_wealth,
            risk_premium=np.exp(log_numerator - log_denominator),
            log_cost=np.log(of_utility) + log_scale + (1 - aversion) * log_wealth,
        )

    def _integrals(self, y: Array, left: Array, aversion: Array, condition: Index) -> _Integrals:
        """`left` is the share of the mean wealth that remains if the worst happens."""
        # The integrands are gamma densities in t, or narrower, with shapes in this range.
        most_shape = float(aversion.max()) + 2
        least_shape = float(aversion.min()) + 1
        halvings = math.ceil(math.log2(math.sqrt(most_shape) / 3))
        step = self._step = min(self._step, _STEP / 2**halvings)
        # These ends leave 1e-11 of them outside.
        lowest = math.log(y.min() * least_shape) - 26 / least_shape - 7 / math.sqrt(least_shape)
        highest = math.log((y / left).max() * (most_shape + 7 * math.sqrt(most_shape) + 22))
        needed = -math.inf
        while True:
            log_u, values, exact = self.table.window(step, lowest, highest, needed)
            u = np.exp(log_u)
            terms = np.array([aversion, -left / y]).T @ np.array([log_u, u])
            terms += values[condition] if len(values) > 1 else values
            peak = np.maximum(terms.max(1), -1e300)
            terms -= peak[:, None]
            np.exp(np.maximum(terms, -400, out=terms), out=terms)
            # The table's far end holds upper bounds. Where those carry weight, a few more are made exact.
            if exact >= len(u) or (terms[:, exact:].sum(1) * self._relevance[condition]).max() <= self._bounded_weight:
                break
            needed = log_u[exact] + _STRIDE
        over_u, total = np.array([1 / u, np.ones(len(u))]) @ terms.T
        return _Integrals(over_u * y, total, peak + math.log(step) - gammaln(aversion) - aversion * np.log(y))


def risk_discount(log_cost: Array, aversion: Array) -> Array:
    """log(1 + (a - 1) c) / (a - 1), or c at a = 1, from log c: the log of expected over certainty-equivalent wealth."""
    power = np.where(aversion == 1, 1.0, aversion - 1)
    log_term = np.log(np.abs(power)) + log_cost
    term = np.exp(np.minimum(log_term, 0))
    scaled = np.where(power > 0, np.logaddexp(0, log_term), np.log1p(-np.minimum(term, 1 - 1e-16)))
    return np.where(aversion == 1, np.exp(np.minimum(log_cost, 700)), scaled / power)
