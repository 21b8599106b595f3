"""Every way to state dependence, brought to one form.

Issuer i has the latent variable  X_i = (common_i . Z + specific_i U[block_i] + noise_i e_i) / S,  where Z, U and e are
independent standard normals, and S is 1 or, under a t copula, sqrt(chi-square / dof). Low X is bad.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from creditfolio.arrays import Array, Index

_NEGLIGIBLE = 1e-7  # a loading whose square is lost in rounding


@dataclass(frozen=True, eq=False)
class Factors:
    common: Array  # [issuer, factor]
    market: Array  # [factor]: the unit vector of the market factor, which spreads and recoveries follow
    block: Index  # [issuer]
    specific: Array  # [issuer]
    dof: float | None = None

    @classmethod
    def plain(cls, common: Array, market: Array) -> "Factors":
        return cls(common, market, np.zeros(len(common), dtype=np.intp), np.zeros(len(common)))

    @cached_property
    def noise(self) -> Array:
        variance = 1 - np.einsum("if,if->i", self.common, self.common) - self.specific**2
        return np.sqrt(np.where(variance > 1e-13, variance, 0.0))

    @cached_property
    def blocks(self) -> list[Index]:
        """The issuers of each block. Given Z and S, blocks are independent."""
        if not self.specific.any():
            return [np.arange(len(self.block))]
        order = np.argsort(self.block, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.block[order])) + 1)

    def thresholds(self, probability: Array) -> Array:
        """The levels that X stays below with these probabilities."""
        if self.dof is None:
            return ndtri(probability)
        inside = (probability > 0) & (probability < 1)
        return np.where(inside, stdtrit(self.dof, np.where(inside, probability, 0.5)), ndtri(probability))

    def of(self, issuers: Index) -> "Factors":
        return replace(self, common=self.common[issuers], block=self.block[issuers], specific=self.specific[issuers])

    def market_only(self) -> "Factors":
        """One factor that leaves each issuer's joint law with the market unchanged."""
        return replace(Factors.plain((self.common @ self.market)[:, None], np.ones(1)), dof=self.dof)

    def without_blocks(self) -> "Factors":
        """The same model with each block's factor among the common ones."""
        if not self.specific.any():
            return self
        own = np.zeros((len(self.block), len(self.blocks)))
        for column, issuers in enumerate(self.blocks):
            own[issuers, column] = self.specific[issuers]
        flat = Factors.plain(np.hstack([self.common, own]), np.append(self.market, np.zeros(own.shape[1])))
        return replace(flat, dof=self.dof)

    def principal(self, importance: Array) -> "Factors":
        """The same model with the common factors turned so that the first matter most, and low is bad."""
        # The ramp breaks ties, so that rounding cannot turn the axes and with them the sampled answer.
        weight = (importance + importance.mean() + 1e-300) * np.linspace(1, 1.1, len(importance))
        scaled = self.common * (weight / weight.max())[:, None]
        axes = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
        axes = axes * np.where(weight @ self.common @ axes < 0, -1, 1)
        common, market = self.common @ axes, self.market @ axes
        used = (np.abs(common).max(0) > _NEGLIGIBLE) | (np.abs(market) > _NEGLIGIBLE)
        return replace(self, common=common[:, used], market=market[used])


def basel_correlation(pd: Array) -> Array:
    """The Basel corporate asset correlation: 24% for the safest issuers, falling to 12%."""
    share = np.expm1(-50 * pd) / np.expm1(-50)
    return 0.12 * share + 0.24 * (1 - share)


def one_factor(correlation: Array) -> Factors:
    """Each pair of issuers gets the geometric mean of their two correlations."""
    return Factors.plain(np.sqrt(correlation)[:, None], np.ones(1))


def with_sectors(market: Factors, sector: Index, within: Array) -> Factors:
    """Add a factor per sector that brings each issuer's systematic variance up to `within`."""
    specific = np.sqrt(np.maximum(within - (market.common**2).sum(1), 0))
    alone = np.bincount(sector)[sector] == 1  # a factor of one issuer is noise
    specific = np.where(alone | (specific < _NEGLIGIBLE), 0.0, specific)
    return replace(market, block=np.where(specific > 0, sector, -1), specific=specific)


def from_loadings(loadings: Array, root: Array, market: int) -> Factors:
    """Loadings on factors whose correlation matrix is root @ root.T; column `market` is the market factor.

    Independent factors that no two of which share an issuer are sectors in all but name, and become blocks.
    """
    factors = Factors.plain(loadings @ root, root[market] / np.linalg.norm(root[market]))
    used = factors.common != 0
    taken = np.zeros(len(loadings), dtype=bool)
    sectors: list[int] = []
    for column in np.argsort(used.sum(0), kind="stable"):
        if factors.market[column] == 0 and not (taken & used[:, column]).any():
            sectors.append(int(column))
            taken |= used[:, column]
    if len(sectors) < 2 or used.shape[1] - len(sectors) > 2:
        return factors
    own = factors.common[:, sectors]
    block = np.where(taken, np.abs(own).argmax(1), -1)
    return Factors(np.delete(factors.common, sectors, 1), np.delete(factors.market, sectors), block, own.sum(1))


def from_common(common: Array) -> Factors:
    """Loadings with no named market factor, which is then taken to be the issuers' average systematic return."""
    if not common.shape[1]:
        common = np.zeros((len(common), 1))
    direction = common.sum(0)
    if np.linalg.norm(direction) < _NEGLIGIBLE:  # the issuers offset each other: the market is a factor apart
        return Factors.plain(np.hstack([common, np.zeros((len(common), 1))]), np.append(np.zeros_like(direction), 1))
    return Factors.plain(common, direction / np.linalg.norm(direction))
