"""Weighted nodes over the factors: product rules where the factors are few, scrambled Sobol points where many."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from creditfolio.arrays import Array, Index, Mask, distinct_rows, log_sum_exp
from creditfolio.models.factors import Factors
from creditfolio.models.outcomes import Outcomes
from creditfolio.models.rules import normal_rule, panel_rule, scale_rule, stretched_normal_rule

SCRAMBLES = 16
_SOBOL_DIMENSIONS = 64  # the principal factors after these gain nothing from Sobol points
_SHARP = 0.1  # a transition narrower than this, in units of the factor, may get panels of its own
_BLURS = 2.2  # a step, in deviations of the loss given the factors
_SHIFT, _STRETCH = -1.0, 2.0  # the law that the first factor is sampled from; it keeps every weight below 2.4


@dataclass(frozen=True)
class Demand:
    """What an integrand asks of the nodes."""

    resolution: float = 1.0  # refines every rule at once; two resolutions give an error estimate
    tilt: float = 0.0  # the log of the most by which it weighs a bad outcome above a typical one
    granularity: float = 0.0  # for a distribution function: the effective number of issuers, which sharpens it
    concentration: float = 0.25  # the largest share in one issuer
    samples: int = 2**16  # at most, where the factors are sampled
    passes: int = 1  # how costly it is, in passes over the outcomes; fewer samples are drawn to match

    @property
    def depth(self) -> float:
        """Weights below exp(-depth) are dropped where outcomes are good."""
        return 20 * self.resolution**0.7


@dataclass(frozen=True, eq=False)
class Nodes:
    log_weight: Array  # [node], adding up to 1
    common: Array  # [node, factor]
    scale: Array  # [node]: the t copula's S
    other: Array  # [node]: the part of the spread shock that is not the market
    inner: list[Callable[[slice], tuple[Array, Array]]]  # per block: its own factor's points and log weights
    scrambles: int = 0  # of sampled nodes, one after another
    trapezoid: bool = False  # the nodes are one trapezoid rule, so that every second node makes another


def _no_inner(nodes: slice) -> tuple[Array, Array]:
    return np.zeros((1, 1)), np.zeros((1, 1))


class _Axis:
    """The rule along one normal factor.

    Issuer i passes each threshold over a stretch of the factor of width residual_i / |loading_i|. Even steps must
    resolve the narrowest; where that takes more points than panels around each narrow passage, panels are used.
    A distribution function is sharper still: one step may move issuer i's latent variable by `stride` at most.
    """

    def __init__(
        self, loading: Array, residual: Array, stride: Array, levels: Array, demand: Demand, tilt: float, widest: float
    ) -> None:
        slope = np.maximum(np.abs(loading), 1e-9)
        width = residual / slope
        step = 1.05 * width / np.sqrt(5 + width**2)
        smooth = step.min(initial=widest)
        if demand.granularity:
            step = np.minimum(step, stride / slope)
        # In good times few issuers default, so the distribution's graininess needs no short steps there.
        self._stretched = (
            step.min(initial=widest) < min(smooth / 2, 0.25) and loading.min() >= 0 and levels.max() < -0.5
        )
        finite = np.isfinite(levels)  # an issuer whose outcome is sure asks for nothing
        step = np.where(finite.any(1), np.minimum(step, widest), widest) / demand.resolution
        near, far = math.sqrt(2 * demand.depth), math.sqrt(2 * (demand.depth + tilt))
        self.low, self.high = -far, far if (loading < 0).any() else near
        self.sharp = np.argwhere((width < _SHARP)[:, None] & finite)  # (issuer, boundary)
        self.step = float(step.min(initial=widest))
        if not len(self.sharp):
            return
        issuer = self.sharp[:, 0]
        first, _ = distinct_rows(np.column_stack([levels[tuple(self.sharp.T)], loading[issuer], residual[issuer]]))
        self.sharp, issuer = self.sharp[first], issuer[first]
        smooth = step[width >= _SHARP].min(initial=widest)
        self.base = np.arange(self.low, self.high + 1, min(1 / demand.resolution, 4 * smooth))
        panels = np.ceil(14 * width[issuer] / np.maximum(4 * step[issuer], 1e-300)).astype(int)
        self.owner = np.repeat(np.arange(len(issuer)), panels + 1)
        self.offset = np.concatenate(
            [np.linspace(-7 * w, 7 * w, n + 1) for w, n in zip(width[issuer], panels, strict=True)]
        )
        self.order = 6 if len(self.owner) < 500 or panels.any() else 2
        if self.step * self.order * (len(self.base) + len(self.owner)) > self.high - self.low:
            self.sharp = self.sharp[:0]

    def rule(self, centres: Callable[[Index, Index], Array]) -> tuple[Array, Array]:
        """Points and log weights [row or 1, point]. `centres` places (issuer, boundary) pairs: [row, pair]."""
        if not len(self.sharp):
            points, logs = (stretched_normal_rule if self._stretched else normal_rule)(self.step, self.low, self.high)
            return points[None], logs[None]
        around = np.clip(centres(*self.sharp.T)[:, self.owner] + self.offset, -38, 38)
        return panel_rule(np.sort(np.hstack([around, np.tile(self.base, (len(around), 1))])), self.order)


def product_size(factors: Factors) -> float:
    """About how many nodes a product rule takes over the common factors and a block's factor."""
    if factors.common.shape[1] > 3:
        return math.inf
    loadings = np.abs(np.column_stack([factors.common, factors.specific]))
    slopes = (loadings / np.maximum(factors.noise, 1e-9)[:, None]).max(0)
    return float(np.prod(np.where(slopes > 0, 18 * np.sqrt(1 + 5 * slopes**2), 1)))


def product_nodes(factors: Factors, outcomes: Outcomes, levels: Array, demand: Demand) -> Nodes:
    """A product of one-variable rules, without the corners that carry no weight."""
    rarity = -2 * math.log(max(outcomes.pd.mean(), 1e-12))  # rare defaults happen far out in the factors
    residual = np.hypot(factors.specific, factors.noise)
    tilt = min(demand.tilt + rarity, 600 if outcomes.follows_market else _saturation(factors, levels))
    grain = 1.56 * factors.noise**2 / max(demand.granularity, 1)
    blur = np.sqrt(factors.specific**2 / len(factors.blocks) + grain)
    alone = factors.dof is None and not factors.specific.any() and not outcomes.volatility
    widest, stride = 1.0, _BLURS * blur
    if demand.granularity and alone and factors.common.shape[1] == levels.shape[1] == 1 and factors.noise.min() > 0.3:
        stride = np.abs(factors.common[:, 0]) * _grain_step(factors, levels[:, 0], demand.granularity) + 1e-8
    if outcomes.follows_market:
        widest = min(0.7, 0.35 / max(outcomes.volatility, 0.1))
        if demand.granularity:
            widest = min(widest, max(4 / math.sqrt(demand.granularity), 0.15), 0.5)

    scale, log_weight = _scales(factors, levels, blur, demand, tilt)
    good = np.where(scale > 1, log_weight.max() - log_weight, 0.0)  # how unlikely the node is for its good luck
    common, axes = np.zeros((len(scale), 0)), []

    def extend(points: Array, logs: Array, lucky: Mask) -> tuple[Index, Array]:
        nonlocal scale, log_weight, good
        joint, luck = log_weight[:, None] + logs, good[:, None] + lucky * points**2 / 2
        row, column = np.nonzero((joint > -demand.depth - tilt - 5) & (luck < demand.depth + 3))
        scale, log_weight, good = scale[row], joint[row, column], luck[row, column]
        return row, np.broadcast_to(points, joint.shape)[row, column]

    for column, loading in enumerate(factors.common.T):
        points, logs = np.zeros((1, 1)), np.zeros((1, 1))
        if loading.any() or (outcomes.follows_market and factors.market[column]):
            axes.append(axis := _Axis(loading, residual, stride, levels, demand, tilt, widest))
            points, logs = axis.rule(lambda i, k: scale[:, None] * levels[i, k] / loading[i])  # noqa: B023
        one_sided = loading.min() >= 0 and factors.market[column] * outcomes.spread_correlation >= 0
        row, value = extend(points, logs, (points > 0) & one_sided)
        common = np.column_stack([common[row], value])
    other = np.zeros(len(scale))
    if outcomes.volatility and abs(outcomes.spread_correlation) < 1:
        reach = math.sqrt(2 * (demand.depth + tilt))
        points, logs = normal_rule(min(1.4 * widest, 0.9) / demand.resolution, -math.sqrt(2 * demand.depth), reach)
        row, other = extend(points[None], logs[None], points[None] < 0)
        common = common[row]

    def inner(issuers: Index) -> Callable[[slice], tuple[Array, Array]]:
        part, count = factors.of(issuers), len(factors.blocks)
        if not part.specific.any():
            return _no_inner
        own = _BLURS * np.sqrt(grain[issuers] * len(levels) / len(issuers))
        axis = _Axis(part.specific, part.noise, own, levels[issuers], demand, tilt / min(count, 4), 1.0)

        def centres(nodes: slice, i: Index, k: Index) -> Array:
            return (scale[nodes, None] * levels[issuers[i], k] - common[nodes] @ part.common[i].T) / part.specific[i]

        return lambda nodes: axis.rule(lambda i, k: centres(nodes, i, k))

    trapezoid = alone and len(axes) == 1 and not len(axes[0].sharp)
    inners = [inner(each) for each in factors.blocks]
    return Nodes(log_weight - log_sum_exp(log_weight), common, scale, other, inners, trapezoid=trapezoid)


def _grain_step(factors: Factors, level: Array, granularity: float) -> float:
    """The step in a single factor that leaves about 3e-7 in the distribution function, and 1e-3 of its tail.

    Given z the loss is nearly normal, with a deviation worth `width` in z. A step h then misses it by
    exp(-2 (pi width / h)^2), times the density of z. A sample of the issuers is enough to tell the width.
    """
    some, z = slice(None, None, len(level) // 100 + 1), np.linspace(-4, 3, 15)
    slope = factors.common[some] / factors.noise[some, None]
    x = np.clip((level[some] / factors.noise[some])[:, None] - slope * z, -20, 20)
    rise = (np.abs(slope) * np.exp(-(x**2) / 2)).mean(0) / math.sqrt(2 * math.pi)
    width = np.sqrt((ndtr(x) * ndtr(-x)).mean(0) / granularity) / (rise + 1e-200)
    return min(float((math.pi * width * np.sqrt(2 / np.maximum(12 - z**2 / 2, 5))).min()), 10)


def _saturation(factors: Factors, levels: Array) -> float:
    """A bound on minus the log probability that every issuer defaults: nothing rarer than that can matter."""
    loading, level = factors.common[:, 0], levels[:, 0]
    if loading.min() <= 0 or not np.isfinite(level).all():
        return 600
    reach = (6 * np.sqrt(np.maximum(1 - loading**2, 0)) - level) / loading
    return min(float(reach.max(initial=0)) ** 2 / 2 + 5, 600)


def _scales(factors: Factors, levels: Array, blur: Array, demand: Demand, tilt: float) -> tuple[Array, Array]:
    if factors.dof is None:
        return np.ones(1), np.zeros(1)
    step = 1.1 / math.sqrt(16 + 2 * factors.dof)
    if demand.granularity:
        step = min(step, 0.6 * math.sqrt(np.mean((factors.common**2).sum(1) + blur**2)) + 1e-4)
    largest = np.abs(levels[np.isfinite(levels)]).max(initial=1.0)
    return scale_rule(factors.dof, step / demand.resolution, demand.depth + tilt, largest)


def sampled_nodes(factors: Factors, count: int, seed: int) -> Nodes:
    """Independent scrambles of Sobol points. The first factor is drawn from a wider law, shifted toward bad times."""
    from scipy.stats import qmc

    dimensions = factors.common.shape[1]
    leading, each = min(dimensions, _SOBOL_DIMENSIONS), count // SCRAMBLES
    common, extra = np.empty((SCRAMBLES, each, dimensions)), np.empty((SCRAMBLES, each, 2))
    for scramble, generator in enumerate(np.random.default_rng(seed).spawn(SCRAMBLES)):
        uniform = qmc.Sobol(leading + 2, rng=generator).random(each) + 2.0**-31
        extra[scramble] = uniform[:, 1:3]
        common[scramble, :, :leading] = ndtri(np.delete(uniform, [1, 2], axis=1))
        common[scramble, :, leading:] = generator.standard_normal((each, dimensions - leading))
    drawn = common[..., 0].copy()
    common[..., 0] = _SHIFT + _STRETCH * drawn
    logs = (drawn**2 - common[..., 0] ** 2) / 2
    scale = np.ones(count)
    if factors.dof is not None:
        quantile = _SHIFT / 2 + (1 + _STRETCH) / 2 * (drawn := ndtri(extra[..., 0]))
        logs += (drawn**2 - quantile**2) / 2
        scale = np.sqrt(2 * gammaincinv(factors.dof / 2, ndtr(np.minimum(quantile, 8)).ravel()) / factors.dof)
    logs -= log_sum_exp(logs)[:, None] + math.log(SCRAMBLES)
    return Nodes(logs.ravel(), common.reshape(count, -1), scale, ndtri(extra[..., 1]).ravel(), [_no_inner], SCRAMBLES)
