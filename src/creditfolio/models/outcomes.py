"""What can happen to each issuer over the period, and what it then loses per unit invested."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from creditfolio.arrays import Array, Index


@dataclass(frozen=True, eq=False)
class Outcomes:
    """States run from default, the lowest, through the surviving grades from worst to best.

    A survivor whose spread goes from s to s' = s * ratio * M loses min(lgd, 1 - exp(-D (s' - s))). The shock
    M = exp(volatility * (-k Z + sqrt(1 - k^2) Y) - volatility^2 / 2) is common to all: Z is the market factor, Y an
    independent normal and k the spread correlation.
    """

    probability: Array  # [issuer, state]
    lgd: Array  # [issuer]: 1 - mean recovery
    recovery_sd: Array  # [issuer]
    spread_duration: Array  # [issuer]: D * s
    ratio: Array  # [issuer, surviving state]
    recovery_correlation: float = 0.0
    volatility: float = 0.0  # over the period
    spread_correlation: float = 0.0

    @classmethod
    def default_only(cls, pd: Array, lgd: Array) -> "Outcomes":
        nothing = np.zeros(len(pd))
        return cls(np.column_stack([pd, 1 - pd]), lgd, nothing, nothing, np.ones((len(pd), 1)))

    @property
    def pd(self) -> Array:
        return self.probability[:, 0]

    @property
    def migrates(self) -> bool:
        return self.ratio.shape[1] > 1

    @property
    def follows_market(self) -> bool:
        """Whether the losses themselves, and not only their probabilities, depend on the factors."""
        return self.volatility > 0 or self.recovery_correlation > 0

    @cached_property
    def cumulative(self) -> Array:
        """[issuer, boundary]: the probability of each state but the best, or of a worse one."""
        above = np.cumsum(self.probability[:, :0:-1], 1)[:, ::-1]
        return np.where(above > 0, np.minimum(np.cumsum(self.probability[:, :-1], 1), 1), 1.0)

    def shock(self, market: Array, other: Array) -> Array:
        k = self.spread_correlation
        return np.exp(self.volatility * (np.sqrt(1 - k * k) * other - k * market) - self.volatility**2 / 2)

    def survivor_loss(self, issuers: Index | slice, shock: Array) -> Array:
        """[issuer, surviving state, shock]."""
        widening = self.ratio[issuers, :, None] * shock - 1
        widening *= -self.spread_duration[issuers, None, None]
        return np.minimum(-np.expm1(widening, out=widening), self.lgd[issuers, None, None])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the most that each issuer can lose."""
        shocks = np.array([0.0, 1e100] if self.volatility else [1.0, 1.0])
        random = self.recovery_sd > 0
        on_default = np.column_stack([np.where(random, 0.0, self.lgd), np.where(random, 1.0, self.lgd)])
        ends = np.concatenate([on_default[:, None], self.survivor_loss(slice(None), shocks)], axis=1)
        possible = self.probability > 0
        return np.where(possible, ends[..., 0], np.inf).min(1), np.where(possible, ends[..., 1], -np.inf).max(1)

    @cached_property
    def typical_losses(self) -> Array:
        """[issuer, state] at mean recovery and with no shock."""
        return np.column_stack([self.lgd, self.survivor_loss(slice(None), np.ones(1))[..., 0]])

    def without_shock(self) -> "Outcomes":
        return replace(self, volatility=0.0)

    def without_market_risk(self) -> "Outcomes":
        plain = Outcomes.default_only(self.pd, self.lgd)
        return replace(plain, recovery_sd=self.recovery_sd, recovery_correlation=self.recovery_correlation)
