"""The whole distribution of a portfolio's loss."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from creditfolio.analysis.accuracy import REFINE, first_demand, provenance, standard_error
from creditfolio.analysis.problem import Problem, prepare
from creditfolio.analysis.result import Computed
from creditfolio.arrays import Array
from creditfolio.default_model import DefaultModel
from creditfolio.engines.lattice import MOST_POINTS, Lattice, common_unit
from creditfolio.engines.transform import LossTransform
from creditfolio.errors import InputError
from creditfolio.models.conditional import LossModel
from creditfolio.models.nodes import Demand
from creditfolio.portfolio import Portfolio
from creditfolio.units import Rate, bounded_rate, parse_rate

LEVELS = (0.95, 0.99, 0.999)
TAIL_LEVEL = 0.99  # wherever one VaR or shortfall is singled out
TOLERANCE = 1e-3  # of VaR and shortfall; ten times this for exceedance probabilities
_AIM = 1e-6  # pursued while that is cheap
_CDF_AIM = 2e-6
_CHEAP, _COSTLY = 4e8, 4e10  # multiply-adds in one pass


@dataclass(frozen=True, eq=False)
class Law:
    """Ascending losses and their probabilities."""

    losses: Array
    probabilities: Array

    def __post_init__(self) -> None:
        # Summed from the far end, where the small probabilities are.
        vars(self)["_from"] = np.minimum(np.append(np.cumsum(self.probabilities[::-1])[::-1], 0.0), 1)

    def exceedance(self, loss: ArrayLike) -> Array:
        return vars(self)["_from"][np.searchsorted(self.losses, np.asarray(loss) + 1e-12, "right")]

    def _point(self, level: float) -> int:
        return int(np.searchsorted(-vars(self)["_from"][1:], -(1 - level) * (1 + 1e-9)))

    def var(self, level: float) -> float:
        return float(self.losses[self._point(level)])

    def tail_weights(self, level: float, losses: Array) -> Array:
        """Weights at `losses` under which the mean loss is the shortfall. The VaR's own atom counts in part."""
        point, weights = self._point(level), np.zeros(len(self.losses))
        weights[point] = max(1 - level - vars(self)["_from"][point + 1], 0) / self.probabilities[point]
        weights[point + 1 :] = 1
        return weights[np.minimum(np.searchsorted(self.losses, losses - 1e-15), len(weights) - 1)] / (1 - level)

    def shortfall(self, level: float) -> float:
        point = self._point(level)
        beyond = (self.losses[point:] - self.losses[point]) * self.probabilities[point:]
        return float(min(self.losses[point] + beyond.sum() / (1 - level), self.losses[-1]))


class LossDistribution(Computed):
    """Losses are shares of the portfolio over the horizon; times `market_value` they are money."""

    losses: Array
    probabilities: Array
    expected_loss: float
    market_value: float | None
    _laws: tuple[Law, ...]

    @overload
    def cdf(self, loss: float) -> float: ...
    @overload
    def cdf(self, loss: Sequence[float] | Array) -> Array: ...
    def cdf(self, loss: ArrayLike) -> Array | float:
        """P(loss of at most this)."""
        return 1 - self._laws[0].exceedance(_checked_losses(loss))

    @overload
    def exceedance(self, loss: float) -> float: ...
    @overload
    def exceedance(self, loss: Sequence[float] | Array) -> Array: ...
    def exceedance(self, loss: ArrayLike) -> Array | float:
        """P(loss above this)."""
        return self._laws[0].exceedance(_checked_losses(loss))

    def var(self, level: Rate) -> float:
        """The smallest loss whose cumulative probability reaches `level`."""
        return self._laws[0].var(checked_level(level))

    def expected_shortfall(self, level: Rate) -> float:
        """The mean loss in the worst 1 - `level` of outcomes."""
        return self._laws[0].shortfall(checked_level(level))


def _checked_losses(loss: ArrayLike) -> Array:
    values = np.asarray(loss)
    if values.dtype.kind in "fiu" and not np.isnan(values).any():
        return values
    return np.vectorize(parse_rate, otypes=[float])(np.asarray(loss, dtype=object), "loss")


def checked_level(level: Rate) -> float:
    value = bounded_rate(level, "level")
    if not 0 < value <= 1 - 1e-9:
        raise InputError(f"level: {value:g} is not above 0 and at most 0.999999999. Write it like 99% or 0.99.")
    return value


@dataclass(frozen=True)
class Distributed:
    lattice: Lattice
    laws: list[Law]  # by view
    error: float
    exact: bool

    @property
    def engine(self) -> str:
        if self.exact:
            return f"convolution on the exposures' common unit of {self.lattice.unit:.3g}"
        return f"convolution on a lattice of {self.lattice.unit:.2g} that keeps each mean"


def loss_distribution(portfolio: Portfolio, model: DefaultModel | None = None) -> LossDistribution:
    """The probability of every loss. Where the factors are sampled, `standard_errors['cdf']` goes with `losses`."""
    problem = prepare(portfolio, model)
    return as_result(problem, distribute(problem, problem.weight, brisk=True))


def as_result(problem: Problem, found: Distributed) -> LossDistribution:
    law, errors = found.laws[0], None
    if problem.losses.sampled:
        errors = {"cdf": standard_error(np.array([each.exceedance(law.losses) for each in found.laws]))}
    return LossDistribution(
        problem.notes,
        **provenance(problem, found.engine, found.lattice.given, found.error, TOLERANCE),
        losses=law.losses,
        probabilities=law.probabilities,
        expected_loss=problem.expected_loss,
        market_value=problem.portfolio.market_value,
        standard_errors=errors,
        _laws=found.laws,
    )


def distribute(
    problem: Problem,
    exposure: Array,
    levels: Sequence[float] = LEVELS,
    thresholds: Sequence[float] = (),
    brisk: bool = False,
    samples: int = Demand.samples,
) -> Distributed:
    """Refine nodes and lattice together until the tail figures at `levels` and `thresholds` settle.

    `brisk` stops once they are within the tolerance, even where more digits would be cheap.
    """
    plan = _Plan(problem.losses, exposure, samples)
    aim = _AIM if not brisk else TOLERANCE / 5 if plan.exact else TOLERANCE
    mean, before, error = float(exposure @ problem.losses.expected_loss), None, math.inf
    for lattice, cost in plan.rounds():
        if error < math.inf and cost > (4 * _CHEAP if error <= TOLERANCE else plan.most):
            break
        views = lattice.distribution()
        laws = [_law(lattice, halves.sum(0), plan.bounds, mean) for halves in views]
        if brisk and plan.exact and lattice.given.trapezoid:
            whole, tail = _halving_errors(views[0])
            if whole <= _CDF_AIM and tail <= TOLERANCE:
                return Distributed(lattice, laws, max(whole, tail), exact=True)
        if before:
            error = _change(laws[0], before.laws[0], levels, thresholds, 0 if plan.exact else lattice.unit)
        elif plan.exact and problem.losses.sampled:
            error = 0.0
        before = Distributed(lattice, laws, error, plan.exact)
        if error <= aim:
            break
    assert before
    return before


def _law(lattice: Lattice, mass: Array, bounds: tuple[float, float], mean: float) -> Law:
    """The lattice's mass as a law within the possible losses, with a total of 1 and the exact mean."""
    held = np.flatnonzero(mass > 0)
    values = np.clip(lattice.losses[held], *bounds)
    first = np.flatnonzero(np.diff(values, prepend=-np.inf))
    losses, mass = values[first], np.add.reduceat(mass[held], first)
    mass /= mass.sum()
    for _ in range(50):  # an exponential tilt: the least change that takes the nodes' error out of the mean
        apart = losses - (reached := (mass * losses).sum())
        gap, variance = mean - reached, (mass * apart**2).sum()
        if abs(gap) <= 1e-13 * abs(mean) or variance < 1e-30:
            break
        mass *= np.exp(np.clip(gap / variance * apart, -1, 1))
        mass /= mass.sum()
    return Law(losses, mass)


def _halving_errors(halves: Array) -> tuple[float, float]:
    """A trapezoid rule's error in the distribution function, and its relative error in the tail out to 99.95%.

    Its even and its odd nodes are two rules of twice the step. Halving the step squares their absolute error, and
    cubes the relative error in the tail. The factors are margins over what is seen against far finer rules.
    """
    even, odd = np.cumsum(halves[:, ::-1], 1)[:, ::-1]
    beyond, apart = even + odd, np.abs(even - odd)
    return 6 * float(apart.max()) ** 2, 1.5 * float((apart / np.maximum(beyond, 5e-4)).max()) ** 3


def _change(now: Law, before: Law, levels: Sequence[float], thresholds: Sequence[float], unit: float) -> float:
    changes = [0.0]
    for level in levels:
        var, shortfall = now.var(level), now.shortfall(level)
        size = max(abs(var), abs(shortfall) / 10, 1e-12)
        moved = max(abs(var - before.var(level)) - unit / 2, unit * bool(var))
        changes += [moved / size, abs(shortfall - before.shortfall(level)) / max(abs(shortfall), 1e-12)]
    if not unit:  # both rounds have the same points, so the whole distribution function can be compared
        changes.append(5 * float(np.abs(now.exceedance(now.losses) - before.exceedance(now.losses)).max()))
    for loss in thresholds:
        chance = float(now.exceedance(loss))
        changes.append(abs(chance - float(before.exceedance(loss))) / max(chance, 1e-10) / 10)
    return max(changes)


class _Plan:
    """The nodes and lattices to try: as fine as accuracy asks, or as is cheap, but within the work allowed."""

    def __init__(self, losses: LossModel, exposure: Array, samples: int) -> None:
        self._losses, self._exposure = losses, exposure
        outcomes, (best, worst) = losses.outcomes, losses.bounds
        self.bounds = float(exposure @ best), float(exposure @ worst)
        self.most = max(_COSTLY, 1e6 * len(exposure)) / (2 if losses.sampled else 1)
        span, typical = self.bounds[1] - self.bounds[0], outcomes.typical_losses
        variance = (outcomes.probability * (typical - losses.expected_loss[:, None]) ** 2).sum(1)
        self._variance = np.minimum(2 * variance / np.maximum(worst - best, 1e-9) ** 2, 0.25)
        sizes = exposure * (worst - best)
        effective = losses.copies * span**2 / float(sizes @ sizes) if span else 1
        alone = losses.factors.dof is None and not outcomes.recovery_sd.any()
        self._demand = Demand(
            granularity=min(effective, 3e8 if alone else 3e4),
            concentration=float(exposure.max() / exposure.sum()) / losses.copies,
            samples=samples,
        )
        unit = None
        if not span:
            unit = abs(self.bounds[1]) / max(len(exposure), 1) / 2**10 or 1.0
        elif math.isfinite(losses.copies) and not (outcomes.volatility or outcomes.recovery_sd.any()):
            possible = (exposure[:, None] * typical)[outcomes.probability > 0]
            unit = common_unit(possible / losses.copies, max(span, abs(self.bounds[1])))
        self._demand, given = first_demand(losses, self._demand)
        self._finest = span / (2**17 if losses.sampled else MOST_POINTS)
        self.exact = unit is not None and (not span or self._cost(Lattice(given, exposure, unit)) <= self.most / 2)
        self._given = given
        self._unit = unit if unit and self.exact else self._first_unit(span)

    def _cost(self, lattice: Lattice) -> float:
        return lattice.cost(self._variance)

    def _first_unit(self, span: float) -> float:
        losses, exposure = self._losses, self._exposure
        variance = LossTransform(losses.given(Demand(0.7, samples=2**12)), exposure).moments(2)[0, 2]
        # Splitting a loss between two points adds up to unit^2 / 6 to the variance; that is to stay near 0.1% of it.
        outcomes = losses.outcomes
        splits = np.where(outcomes.spread_duration > 0, 1, outcomes.pd)[exposure > 0].sum()
        splits *= losses.copies if math.isfinite(losses.copies) else 0
        unit = max(math.sqrt(variance) * min(1 / 200, math.sqrt(6e-3 / max(splits, 1))), 2 * self._finest)

        def cost(unit: float) -> float:
            return self._cost(Lattice(self._given, exposure, unit))

        while unit >= 4 * self._finest and cost(unit / 2) < _CHEAP + 1.5 * cost(span):
            unit /= 2
        for attempt in range(24):  # the second round costs about four times the first
            if cost(unit) <= self.most / 4 + cost(span) * (attempt > 12):
                break
            if attempt % 2:
                unit *= 1.4 if cost(unit) > 1.5 * cost(span) else 1
            else:
                fewer = min(max(len(self._given.log_weight) // 2, 2**13), self._demand.samples)
                self._demand = replace(self._demand, granularity=max(self._demand.granularity / 2, 1), samples=fewer)
                self._given = losses.given(self._demand)
        return unit

    def rounds(self) -> Iterator[tuple[Lattice, float]]:
        demand, given, unit = self._demand, self._given, self._unit
        for _ in range(10):
            lattice = Lattice(given, self._exposure, unit)
            yield lattice, self._cost(lattice)
            if not self._losses.sampled:
                demand = replace(demand, resolution=demand.resolution * REFINE)
                given = self._losses.given(demand)
            if not self.exact and unit > 1.5 * self._finest:
                unit /= 2
            elif self._losses.sampled:
                return
