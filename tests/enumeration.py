"""Answers by brute force, sharing no code with the product: every default pattern, and plain panels over the factor."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp, ndtri

import creditfolio as cf


def panels(breaks, order=12):
    points, weights = np.polynomial.legendre.leggauss(order)
    breaks = np.unique(breaks)
    half = np.diff(breaks)[:, None] / 2
    z = (breaks[:-1, None] + half * (points + 1)).ravel()
    return z, np.log(half * weights).ravel() - z**2 / 2 - np.log(2 * np.pi) / 2


def patterns(count):
    return np.array(list(product([0, 1], repeat=count)), dtype=float)


def one_factor_log_probabilities(pd_, correlation):
    """The log probability of each row of `patterns`."""
    level, loading, noise = ndtri(pd_), np.sqrt(correlation), np.sqrt(1 - correlation)
    slope = np.maximum(loading, 1e-3)
    around = (level / slope)[:, None] + (noise / slope)[:, None] * np.linspace(-9, 9, 19)
    z, log_weight = panels(np.clip(np.append(np.linspace(-38, 12, 101), around), -38, 12))
    x = (level[:, None] - loading[:, None] * z) / np.maximum(noise, 1e-9)[:, None]
    states = patterns(len(pd_))
    return logsumexp(states @ log_ndtr(x) + (1 - states) @ log_ndtr(-x) + log_weight, axis=1)


class Enumerated:
    """A loss per issuer in each state, and each state's log probability."""

    def __init__(self, issuer_losses, log_probability, weight):
        self.issuer_losses, self.log_p, self.weight = issuer_losses, log_probability, weight
        self.p, self.loss = np.exp(log_probability), issuer_losses @ weight
        self.mean = self.p @ self.loss
        self.apart = self.loss - self.mean

    @classmethod
    def of(cls, frame):
        pd_, correlation, recovery, value = frame[["pd", "correlation", "recovery", "market_value"]].to_numpy(float).T
        logs = one_factor_log_probabilities(pd_, correlation)
        return cls(patterns(len(frame)) * (1 - recovery), logs, value / value.sum())

    def moment(self, order):
        return self.p @ self.apart**order

    def _marginal(self, wealth, aversion):
        logs = self.log_p - aversion * np.log(wealth)
        return np.exp(logs - logsumexp(logs))

    def _slope(self, allocation, premium, aversion, rate):
        return self._marginal(1 + rate + allocation * (premium - self.apart), aversion) @ (premium - self.apart)

    def allocation(self, premium, aversion, rate):
        limit = (1 + rate) / (self.apart.max() - premium) * (1 - 1e-12)
        if self._slope(limit, premium, aversion, rate) > 0:
            return limit
        return brentq(self._slope, 0, limit, (premium, aversion, rate), xtol=1e-300, rtol=1e-14, maxiter=500)

    def required_premium(self, allocation, aversion, rate):
        least = max(self.apart.max() - (1 + rate) / allocation * (1 - 1e-12), 0)

        def slope(premium):
            return self._slope(allocation, premium, aversion, rate)

        return (
            least if slope(least) >= 0 else brentq(slope, least, self.apart.max(), xtol=1e-300, rtol=1e-14, maxiter=500)
        )

    def wealth(self, weights, spread, rate):
        return 1 + rate + (spread - self.issuer_losses) @ weights

    def certainty_equivalent(self, weights, spread, aversion, rate):
        logs = np.log(self.wealth(weights, spread, rate))
        if aversion == 1:
            return np.expm1(self.p @ logs)
        return np.expm1((logsumexp(self.log_p + (1 - aversion) * logs) - logsumexp(self.log_p)) / (1 - aversion))

    def gradient(self, weights, spread, aversion, rate):
        return self._marginal(self.wealth(weights, spread, rate), aversion) @ (spread - self.issuer_losses)

    def var(self, level):
        order = np.argsort(self.loss)
        return self.loss[order][np.searchsorted(np.cumsum(self.p[order]), level - 1e-13)]

    def tail(self, level):
        """Each state's weight in the shortfall."""
        var = self.var(level)
        beyond, at = self.loss > var + 1e-13, np.abs(self.loss - var) <= 1e-13
        return self.p * (beyond + at * (1 - level - self.p[beyond].sum()) / self.p[at].sum()) / (1 - level)

    def shortfall(self, level):
        return self.tail(level) @ self.loss


def hard_case(seed):
    """A small portfolio and an investor drawn from the edges of what is allowed."""
    draw = np.random.default_rng(seed)
    count = draw.integers(1, 9)
    pd_ = 10 ** draw.uniform(-6, -0.3, count) if draw.random() < 0.6 else 10 ** draw.uniform(-2.5, -1, count)
    pd_[draw.random(count) < 0.08] = 0.999
    correlation = draw.choice([0, 0.1, 0.3, 0.6, 0.9, 0.99, 0.9999], count if draw.random() < 0.5 else 1) * np.ones(
        count
    )
    value = draw.lognormal(0, 1, count)
    if count > 1 and draw.random() < 0.3:
        value[0] = 99 * value[1:].sum()
    recovery = draw.uniform(0, 0.8, count) * (draw.random() < 0.6)
    room = (1 - pd_) * (1 - recovery)
    spread = pd_ * (1 - recovery) + np.minimum(10 ** draw.uniform(-4, -1), room / 2) * draw.uniform(0.5, 1, count)
    frame = pd.DataFrame(
        {"market_value": value, "pd": pd_, "recovery": recovery, "spread": spread, "correlation": correlation}
    )
    aversion = draw.choice([0.1, 0.5, 1, 2, 5, 15, 50])
    return frame.assign(issuer=[f"Issuer {n}" for n in range(count)]), float(aversion), draw.choice([-0.005, 0.035])


def portfolio_of(frame):
    exact = {name: f"{name}:fraction" for name in ("pd", "recovery", "spread", "correlation") if name in frame}
    return cf.Portfolio.from_frame(frame, columns=exact)


def compare_hard_case(seed):
    """{figure: (error, tolerance, whether the result warned that it missed its tolerance)}."""
    frame, aversion, rate = hard_case(seed)
    truth, portfolio, investor = Enumerated.of(frame), portfolio_of(frame), cf.Investor(aversion, rate)
    spread, found = frame["spread"].to_numpy(), {}

    def note(name, result, value, wanted, tolerance, size=None):
        warned = any("did not settle" in warning for warning in result.warnings)
        found[name] = (abs(value - wanted) / max(abs(wanted if size is None else size), 1e-12), tolerance, warned)

    result = cf.allocate(portfolio, investor=investor)
    best = truth.allocation(truth.weight @ spread - truth.mean, aversion, rate)
    note("allocation", result, result.unconstrained_allocation, best, 1e-6)
    worth = truth.certainty_equivalent(min(best, 1) * truth.weight, spread, aversion, rate)
    note("certainty equivalent", result, 1 + result.certainty_equivalent, 1 + worth, 1e-6)
    note("fourth moment", result, result.moments[4], truth.moment(4), 1e-6)
    result = cf.required_premium(portfolio, investor=investor, allocation=0.98)
    note("required premium", result, result.required_premium, truth.required_premium(0.98, aversion, rate), 1e-6)
    result = cf.risk(portfolio, levels=[0.995])
    shortfall = truth.shortfall(0.995)
    note("shortfall", result, result.expected_shortfall[0.995], shortfall, 1e-3)
    note("VaR", result, result.var[0.995], truth.var(0.995), 1e-3, max(truth.var(0.995), shortfall / 10))
    result = cf.optimize(portfolio, investor=investor, buy_distressed=True)
    worth = truth.certainty_equivalent(result.weights.to_numpy(), spread, aversion, rate)
    note("optimiser's certainty equivalent", result, 1 + result.certainty_equivalent, 1 + worth, 1e-6)
    return found
