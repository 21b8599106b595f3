"""Randomised quasi-Monte Carlo over all the common factors at once, with importance sampling of bad times.

    E f(Z) = mean of  f(z) p(z) / q(z)  over scrambled Sobol points z drawn from q.

p is the standard normal density. q is normal too, but wider, and its mean is shifted toward bad times, as in Glasserman
and Li, "Importance sampling for portfolio credit risk" (2005). The scrambling is Owen's, in the form of Burley,
"Practical hash-based Owen scrambling" (2020). Each scramble is an independent, unbiased rule, so their differences give
a standard error.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr, ndtri

from creditfolio.models.factors import Factors, Nodes, principal_axes
from creditfolio.models.nodes.rules import tabulated
from creditfolio.models.nodes.sobol_points import DIMENSIONS, sobol_points
from creditfolio.models.outcomes import Outcomes
from creditfolio.numerics.arrays import Array, Bits, log_sum_exp
from creditfolio.numerics.threads import in_order
from creditfolio.units import counted

SCRAMBLES = 16  # two standard errors from so many cover the truth 94% of the time
_EDGE = 1e-9  # keeps a uniform off 0 and 1, whose normal scores are infinite
_LARGEST_CUT = 0.9  # moment matching takes no more than this share off a weight, so that it stays positive


class Proposal(NamedTuple):
    """The normal law that is sampled in place of a standard one: its mean is -shift, and its deviation `stretch`."""

    shift: float
    stretch: float

    def draw(self, normal: Array) -> tuple[Array, Array]:
        """From standard normals to values of this law, and the log of their likelihood ratios."""
        value = self.stretch * normal - self.shift
        return value, (normal**2 - value**2) / 2 + math.log(self.stretch)


@dataclass(frozen=True)
class ImportanceShift:
    """The proposals for the normals that matter most. Any values leave the rule unbiased."""

    without_shock: Proposal  # the first factor, or its sum with a t copula's score, where there is no spread shock
    shock: Proposal  # minus the spread shock
    gaussian_given_shock: Proposal  # the first factor
    student_given_shock: Proposal  # the sum of the first factor and the normal score of a t copula's S


# Found by trial, as those with the least standard errors over high-yield, investment-grade and concentrated books.
SMOOTH = ImportanceShift(  # for moments and expected utility
    without_shock=Proposal(shift=1.0, stretch=2.0),
    shock=Proposal(shift=0.9, stretch=2.2),
    gaussian_given_shock=Proposal(shift=0.4, stretch=1.25),
    student_given_shock=Proposal(shift=0.8, stretch=1.35),
)
TAIL = ImportanceShift(  # for VaR and shortfall
    without_shock=Proposal(shift=1.5, stretch=1.6),
    shock=Proposal(shift=1.4, stretch=1.45),
    gaussian_given_shock=Proposal(shift=0.5, stretch=1.2),
    student_given_shock=Proposal(shift=1.0, stretch=1.25),
)


class Sampler:
    """`each` points in every scramble. With `cells`, the spread shock takes only so many values in a scramble.

    Those values are an evenly spaced rule with a random offset, and nodes that share one come together, so what a
    survivor loses is worked out once for all of them. Without cells, a larger sample begins with the smaller one.

    The dimensions are, in order: any spread shock, any t copula's S, the common factors, any sectors' spread shocks,
    and any paths.
    """

    def __init__(
        self, factors: Factors, outcomes: Outcomes, seed: int, shift: ImportanceShift, each: int, cells: int = 0
    ) -> None:
        self._factors = factors
        self._spreads = outcomes.spreads
        self._seed = seed
        self._shift = shift
        self._cells = cells
        self._has_shock = outcomes.spreads.volatility > 0
        self._scale_column = 1 if self._has_shock else 0
        self._factor_column = self._scale_column if factors.dof is None else self._scale_column + 1
        self._sector_column = self._factor_column + factors.common.shape[1]
        self._path_column = self._sector_column + outcomes.sectors
        self._dimensions = self._path_column + factors.path_dimensions

        points = sobol_points(each, min(self._dimensions, DIMENSIONS))
        if cells:
            points = points[np.argsort(points[:, 0])]
        self._reversed_bits = _reverse(points)
        if self._has_shock:
            self._root_given_shock = _root_given_shock(factors, outcomes)

    def nodes(self, scramble: int, part: slice) -> Nodes:
        """Some of a scramble's points. Their weights are likelihood ratios, with a mean near 1."""
        factors = self._factors
        shift = self._shift
        normal = self._normals(scramble, part)
        common = normal[:, self._factor_column : self._sector_column]
        if factors.dof is None:
            proposal = shift.gaussian_given_shock if self._has_shock else shift.without_shock
            first_factor, log_weight = proposal.draw(common[:, 0])
            scale = np.ones(len(normal))
        else:  # a low S and a low first factor do the same harm, so the shift is along their sum
            proposal = shift.student_given_shock if self._has_shock else shift.without_shock
            along, log_weight = proposal.draw(normal[:, self._scale_column])
            across = common[:, 0]
            first_factor = (along - across) / math.sqrt(2)
            scale = np.exp(tabulated(_log_scale, (along + across) / math.sqrt(2), factors.dof))
        common[:, 0] = first_factor

        shock = np.zeros(len(normal))
        if self._has_shock:
            minus_shock, log_ratio = shift.shock.draw(normal[:, 0])
            shock = -minus_shock
            log_weight += log_ratio
            common = common @ self._root_given_shock.T - self._spreads.correlation * np.outer(shock, factors.market)
        sectors = normal[:, self._sector_column : self._path_column]
        return Nodes(log_weight, common, scale, shock, normal[:, self._path_column :], sectors)

    def _normals(self, scramble: int, part: slice) -> Array:
        """[point, dimension]: standard normals, from Sobol points in the first dimensions and at random in the rest."""
        generator = np.random.default_rng([self._seed, scramble])
        bits = self._reversed_bits[part]
        count, sobol_dimensions = bits.shape
        keys = generator.integers(2**32, size=(sobol_dimensions,), dtype=np.uint32)
        uniform = (_reverse(_scrambled(bits, keys)) + 0.5) / 2.0**32
        if self._cells:
            each = len(self._reversed_bits)
            cell = np.arange(each)[part] * self._cells // each
            uniform[:, 0] = (cell + generator.uniform(_EDGE, 1 - _EDGE)) / self._cells
        normal = ndtri(uniform)
        if self._dimensions == sobol_dimensions:
            return normal
        generator = np.random.default_rng([self._seed, scramble, part.start + 1])
        return np.hstack([normal, generator.standard_normal((count, self._dimensions - sobol_dimensions))])


def _root_given_shock(factors: Factors, outcomes: Outcomes) -> Array:
    """[factor, dimension]: a square root of the factors' covariance given the spread shock, largest effect first.

    With k the spread correlation, the market factor then has a deviation of sqrt(1 - k^2), and the others still 1.
    """
    market = factors.market
    k = outcomes.spreads.correlation
    root = np.eye(len(market)) - (1 - math.sqrt(1 - k * k)) * np.outer(market, market)
    return root @ principal_axes(factors.common @ root, np.sqrt(outcomes.pd) * outcomes.lgd)


def sampled_nodes(factors: Factors, outcomes: Outcomes, seed: int, each: int, cells: int) -> Nodes:
    """All the scrambles, one after another, for a smooth integrand. Their weights together add up to 1."""
    sampler = Sampler(factors, outcomes, seed, SMOOTH, each, cells)
    spread_correlation = outcomes.spreads.correlation if cells else None

    def scramble(number: int) -> Nodes:
        nodes = sampler.nodes(number, slice(0, each))
        log_weight = _moment_matched(nodes, factors.market, spread_correlation)
        return replace(nodes, log_weight=log_weight - math.log(SCRAMBLES))

    return Nodes.joined(in_order(scramble, range(SCRAMBLES), "Sampling"))


def _moment_matched(nodes: Nodes, market: Array, spread_correlation: float | None) -> Array:
    """One scramble's log weights, adding up to 1 and giving the market factor and any spread shock their true moments.

    This is the method of control variates, written as a change of weights. The weights that are off are the large
    ones, in good times, so each moves in proportion to its square. `spread_correlation` is None with no shock.
    """
    z = nodes.common @ market
    x = nodes.shock
    variates = [np.ones(len(z)), z, z * z - 1]  # the first has a mean of 1, and all the others of 0
    if spread_correlation is not None:
        variates += [x, x * x - 1, x * z + spread_correlation]
    controls = np.array(variates)
    true_means = np.zeros(len(controls))
    true_means[0] = 1

    weight = np.exp(nodes.log_weight) / len(z)
    misfit = true_means - controls @ weight
    coefficients, *_ = np.linalg.lstsq((controls * weight**2) @ controls.T, misfit, rcond=1e-10)
    relative_change = weight * (coefficients @ controls)
    log_weight = nodes.log_weight + np.log1p(np.maximum(relative_change, -_LARGEST_CUT))
    return log_weight - log_sum_exp(log_weight)


def sampled_description(points: str, factors: int, sectors: int) -> str:
    over = counted(factors, "factor")
    if sectors:
        over += f" and the spreads of {counted(sectors, 'sector')}"
    return f"{points} over {over}, with importance sampling of the bad tail"


def _log_scale(score: Array, dof: float) -> Array:
    """log S at this normal score, each tail from its own side."""
    half = np.where(score < 0, gammaincinv(dof / 2, ndtr(score)), gammainccinv(dof / 2, ndtr(-score)))
    return np.log(2 * half / dof) / 2


def _reverse(bits: Bits) -> Bits:
    """Each number with its 32 bits in reverse order: first within each byte, and then the bytes."""
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        bits = np.asarray(((bits >> width) & mask) | ((bits & mask) << width))
    return bits.byteswap()


def _scrambled(bits: Bits, keys: Bits) -> Bits:
    """Owen's nested scrambling, on reversed bits: each is flipped by a hash of those below it.

    The method is Laine and Karras's and Burley's, with Vegdahl's multipliers. Its errors are close to normal, where
    those of SciPy's linear scrambling have tails too heavy for a standard error to describe.
    """
    bits = (bits ^ (bits * 0x3D20ADEA)) + keys
    bits *= (keys >> 16) | 1
    bits ^= bits * 0x05526C56
    return bits ^ (bits * 0x53A22864)
