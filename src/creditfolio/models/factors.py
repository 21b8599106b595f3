"""Every way to state dependence, brought to one form.

Issuer i has the latent variable  X_i = (common_i . Z + specific_i U[block_i] + noise_i e_i) / S,  where Z, U and e are
independent standard normals, and S is 1 or, under a t copula, sqrt(chi-square / dof). Low X is bad.

This is the factor copula, of which Vasicek's model is the case of one factor ("The distribution of loan portfolio
value", 2002). Given Z, U and S the issuers are independent, and issuer i is below a threshold c with the probability
Phi((c S - common_i . Z - specific_i U[block_i]) / noise_i).
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from creditfolio.models.nodes.rules import QuadratureRule
from creditfolio.models.outcomes import Outcomes
from creditfolio.numerics.arrays import Array, Bits, Floats, Index, padded
from creditfolio.numerics.splines import EvenSplines

NEGLIGIBLE_LOADING = 1e-7  # a loading whose square is lost in rounding
_LEAST_VARIANCE = 1e-13  # an issuer's own variance below this is rounding, and counts as none
_TINY = 1e-100  # stands in for a zero that would be divided by
_STEEPEST_SINGLE = 1e5  # a slope that is as good as a jump, and does not overflow in single precision
_SPLINE_POINTS = 600  # leave 1e-9 in a Student quantile


@dataclass(frozen=True, eq=False)
class Nodes:
    """Weighted values of the common factors."""

    log_weight: Array  # [node]
    common: Array  # [node, factor]
    scale: Array  # [node]: the t copula's S
    shock: Array  # [node]: the spread shock X
    path: Array  # [node, path dimension]
    sectors: Array  # [node, sector]: the normal G of its spreads

    def __getitem__(self, some: slice | Index) -> "Nodes":
        return Nodes(**{field.name: getattr(self, field.name)[some] for field in fields(Nodes)})

    @staticmethod
    def joined(parts: Iterable["Nodes"]) -> "Nodes":
        listed = list(parts)
        arrays = {field.name: np.concatenate([getattr(part, field.name) for part in listed]) for field in fields(Nodes)}
        return Nodes(**arrays)


@dataclass(frozen=True, eq=False)
class Factors:
    common: Array  # [issuer, factor]
    market: Array  # [factor]: the unit vector of the market factor, which spreads and recoveries follow
    block: Index  # [issuer]
    specific: Array  # [issuer]
    dof: float | None = None

    closed_form: ClassVar[bool] = True  # whether the state is read off X alone, as the rules and kernels take it to be
    most_correlation: ClassVar[float] = 1.0
    least_error: ClassVar[float] = 1e-4  # the relative error that sampling aims at, unless told otherwise

    @classmethod
    def plain(cls, common: Array, market: Array) -> "Factors":
        """Common factors alone, with no sectors, under a Gaussian copula."""
        return cls(common, market, np.zeros(len(common), dtype=np.intp), np.zeros(len(common)))

    @cached_property
    def noise(self) -> Array:
        """[issuer]: the loading on its own normal, which brings its variance to 1."""
        variance = 1 - np.einsum("if,if->i", self.common, self.common) - self.specific**2
        return np.sqrt(np.where(variance > _LEAST_VARIANCE, variance, 0.0))

    @cached_property
    def blocks(self) -> list[Index]:
        """The issuers of each block. Given Z and S, blocks are independent."""
        if not self.specific.any():
            return [np.arange(len(self.block))]
        order = np.argsort(self.block, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.block[order])) + 1)

    @property
    def path_cost(self) -> float:
        """The operations that one issuer takes at one node, beyond those of a closed form."""
        return 0.0

    @property
    def path_dimensions(self) -> int:
        """How many further normals a node needs, beyond the factors' own values."""
        return 0

    def thresholds(self, outcomes: Outcomes) -> Array:
        """[issuer, boundary]: the levels of X between the states."""
        if self.dof is None:
            return ndtri(outcomes.cumulative)
        chances, like = np.unique(outcomes.cumulative, return_inverse=True)
        inside = (chances > 0) & (chances < 1)
        levels = student_quantile(self.dof, np.where(inside, chances, 0.5))
        return np.where(inside, levels, ndtri(chances))[like]  # chances of 0 and 1 have infinite levels

    def below(self, issuers: Index, levels: Array, nodes: Nodes, inner: Array) -> Array:
        """[issuer, boundary, node, inner node]: the chance of ending below each of these issuers' `levels`."""
        slope = 1 / np.maximum(self.noise[issuers], _TINY)[:, None, None]
        systematic = np.dot(self.common[issuers], nodes.common.T)
        outer = (levels[..., None] * nodes.scale - systematic[:, None]) * slope
        scores = outer[..., None] - (self.specific[issuers, None, None] * slope * inner)[:, None]
        return ndtr(scores, out=scores)

    def below_given(self, levels: Array, loading: Array, points: Array, scales: QuadratureRule, dtype: Any) -> Array:
        """[issuer, boundary, point]: the chance of ending below `levels`, given only one normal at these `points`.

        X has the `loading` on that normal, and `scales` is the rule for S. A `dtype` of np.float32 takes the kernel.
        """
        slope = 1 / np.sqrt(np.maximum(1 - loading**2, _TINY))
        if dtype == np.float32:
            return _below_given_compiled(levels, loading, slope, points, scales)
        slope = slope[:, None, None]
        shift = loading[:, None, None] * slope * points
        chance = np.zeros((*levels.shape, len(points)))
        for scale, weight in zip(scales.points, scales.weights, strict=True):
            chance += weight * ndtr(levels[..., None] * (scale * slope) - shift)
        return chance

    def latent(self, issuers: Index, levels: Array, nodes: Nodes, keys: Bits, counters: Bits) -> Floats:
        """[issuer, node] in single precision: X before its noise is added, or the whole of it without `closed_form`.

        In that case the noise is drawn here, from the issuers' `keys` and the nodes' `counters`.
        """
        return np.asarray(self.common[issuers].astype(np.float32) @ nodes.common.T.astype(np.float32))

    def of(self, issuers: Index) -> "Factors":
        return replace(self, common=self.common[issuers], block=self.block[issuers], specific=self.specific[issuers])

    def with_loadings(self, common: Array, market: Array) -> "Factors":
        """These common factors and no sectors, under the same copula."""
        return replace(
            self, common=common, market=market, block=np.zeros(len(common), np.intp), specific=np.zeros(len(common))
        )

    def flat(self, correlation: float, issuers: int) -> "Factors":
        """One correlation for every pair of so many issuers, under the same copula."""
        return self.with_loadings(np.full((issuers, 1), np.sqrt(correlation)), np.ones(1))

    def without_blocks(self) -> "Factors":
        """The same model with each block's factor among the common ones."""
        if not self.specific.any():
            return self
        own = np.zeros((len(self.block), len(self.blocks)))
        for column, issuers in enumerate(self.blocks):
            own[issuers, column] = self.specific[issuers]
        return self.with_loadings(np.hstack([self.common, own]), np.append(self.market, np.zeros(own.shape[1])))

    def principal(self, importance: Array) -> "Factors":
        """The same model with the common factors turned so that the first matter most, and low is bad."""
        axes = principal_axes(self.common, importance)
        common = self.common @ axes
        market = self.market @ axes
        used = (np.abs(common).max(0) > NEGLIGIBLE_LOADING) | (np.abs(market) > NEGLIGIBLE_LOADING)
        return replace(self, common=common[:, used], market=market[used])


def _below_given_compiled(levels: Array, loading: Array, slope: Array, points: Array, scales: QuadratureRule) -> Array:
    """`Factors.below_given` in single precision. `slope` [issuer] is one over the deviation of X given the normal."""
    from creditfolio.numerics.elementary import mixed_normal_cdf

    def single(values: Array) -> Floats:
        return np.ascontiguousarray(values, np.float32)

    slope = np.minimum(slope[:, None], _STEEPEST_SINGLE)
    shifts = single(loading[:, None] * slope * padded(points))
    chance = np.zeros((*levels.shape, shifts.shape[1]), np.float32)
    mixed_normal_cdf(single(levels * slope), shifts, single(scales.points), single(scales.weights), chance)
    return np.asarray(chance[..., : len(points)])


def student_quantile(dof: float, probability: Array) -> Array:
    """Student's quantiles. SciPy takes microseconds for each, so many are read off a spline, good to 1e-9."""
    if probability.size <= _SPLINE_POINTS:
        return np.asarray(stdtrit(dof, probability))
    score = ndtri(probability)
    # The lower half serves both, by symmetry. The arcsinh of a quantile is nearly a parabola in the normal score.
    grid = np.linspace(-np.abs(score).max() - 0.01, 0.01, _SPLINE_POINTS)
    spline = EvenSplines(grid[0], grid[-1], np.arcsinh(stdtrit(dof, ndtr(grid)))[:, None])
    return -np.sign(score) * np.sinh(spline.at(-np.abs(score), np.zeros(1, np.intp))[..., 0])


def principal_axes(loadings: Array, importance: Array) -> Array:
    """[factor, axis]: a rotation whose first axes move the important issuers most, each pointing so that low is bad."""
    ramp = np.linspace(1, 1.1, len(importance))  # breaks ties, so that rounding cannot turn the axes and the answer
    weight = (importance + importance.mean() + 1e-300) * ramp
    scaled = loadings * (weight / weight.max())[:, None]
    axes = np.linalg.eigh(scaled.T @ scaled).eigenvectors[:, ::-1]
    return axes * np.where(weight @ loadings @ axes < 0, -1, 1)


def one_factor(correlation: Array) -> Factors:
    """Each pair of issuers gets the geometric mean of their two correlations."""
    return Factors.plain(np.sqrt(correlation)[:, None], np.ones(1))
