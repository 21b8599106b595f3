"""The figures that a risk budget can limit, each with its gradient, under the model itself.

A standard deviation's gradient is Cov(L_i, L) / sd(L), and an expected shortfall's is each row's mean loss in the tail
(Tasche, Capital Allocation to Business Units and Sub-Portfolios: the Euler Principle, 2008).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from creditfolio.analysis.tracking import Tracking, covariance_for
from creditfolio.engines.covariance import Covariance
from creditfolio.engines.distribution.lattice import Lattice
from creditfolio.engines.distribution.law import Law
from creditfolio.engines.distribution.scenario_tail import ScenarioTail
from creditfolio.engines.distribution.steps import MOST_POINTS
from creditfolio.engines.weights.risk_budget import RiskAndGradient, RiskMeasure
from creditfolio.models.conditional import Conditional
from creditfolio.numerics.arrays import Array, Floats
from creditfolio.optimiser.mandates.choices import Choices
from creditfolio.problem.parts.investor_terms import InvestorTerms
from creditfolio.problem.prepare import Problem
from creditfolio.problem.variations.positions import position_of
from creditfolio.solving.accuracy import IntegrationRule, standard_error
from creditfolio.solving.fixed_weights import loss_moments
from creditfolio.solving.tail import TOLERANCE, TailEstimate, distribute

_DEVIATION_ACCURACY = 1e-6  # a standard deviation is smooth, and exact on its nodes
_SAMPLED_DEVIATION_ACCURACY = 2e-5  # on sampled nodes it is summed in single precision
_SHORTFALL_ACCURACY = 1e-4  # a tenth of the tolerance to which a shortfall is reported
_SAME_WEIGHT = 1e-9
_SHARE_OF_ERROR = 0.25  # a sampled shortfall's accuracy is at best this share of its standard error

# A solve needs many shortfalls, so each gets a small share of the work and a loose tolerance.
_QUICK_WORK_SHARE = 0.02
_PATHS_WORK_SHARE = 0.15  # paths are drawn only once
_QUICK_TOLERANCE = 0.005
_POINTS_PER_DEVIATION = 250  # of the quick shortfall's lattice
_FEW_ROWS = 400  # beyond these, the lattice gets finer as the root of the number of rows held


class RiskMeasures:
    """One mandate's measures. Each is a function of the weights of `choices`, whose rows are those of `problem`."""

    def __init__(self, problem: Problem, terms: InvestorTerms, choices: Choices, tracking: Tracking | None) -> None:
        self.tracking = tracking
        self._problem = problem
        self._choices = choices
        self._aversion = terms.aversion / terms.growth
        self._shortfalls: dict[float, _Shortfall] = {}

    @cached_property
    def volatility(self) -> RiskMeasure:
        return _Volatility(self._problem, self._choices, self._aversion)

    @cached_property
    def tracking_error(self) -> RiskMeasure:
        assert self.tracking
        return _TrackingError(self.tracking, self._choices, self._aversion)

    def shortfall(self, level: float) -> RiskMeasure:
        if level not in self._shortfalls:
            self._shortfalls[level] = _Shortfall(self._problem, self._choices, self._aversion, level)
        return self._shortfalls[level]

    def confirmed_tail(self, level: float, bonds: Array) -> TailEstimate | None:
        """The law by which a budget on this shortfall was confirmed, if that was for these very weights of bonds."""
        last = self._shortfalls[level].last_reported if level in self._shortfalls else None
        return last[1] if last and np.allclose(last[0], bonds, rtol=0, atol=_SAME_WEIGHT) else None


def _deviation_accuracy(problem: Problem) -> float:
    return _SAMPLED_DEVIATION_ACCURACY if problem.losses.sampled else _DEVIATION_ACCURACY


def _deviation(covariance: Covariance, exposure: Array) -> RiskAndGradient:
    """The standard deviation of exposure @ L. On fixed nodes it is one smooth function."""
    with_total = covariance.with_exposure(exposure)[0]
    value = max(float(exposure @ with_total), 1e-30) ** 0.5
    return RiskAndGradient(value, with_total / value, 1 / value)


class _Volatility(RiskMeasure):
    def __init__(self, problem: Problem, choices: Choices, aversion: float) -> None:
        super().__init__(_deviation_accuracy(problem), aversion)
        self._problem = problem
        self._choices = choices
        count = len(problem.losses.expected_loss)
        self._covariance = covariance_for(problem.losses, np.full(count, 1 / count))

    def compute(self, weights: Array) -> RiskAndGradient:
        return _deviation(self._covariance, weights)

    def reported(self, weights: Array) -> float:
        position = position_of(self._problem, self._choices.to_bonds(weights))
        losses = replace(position.problem.losses, equity=None)
        if losses.sampled:
            losses = replace(losses, tolerance=losses.tolerance or TOLERANCE)
        _, _, variance, _ = loss_moments(losses, position.weights)["moments"]
        return float(np.sqrt(variance))


class _TrackingError(RiskMeasure):
    def __init__(self, tracking: Tracking, choices: Choices, aversion: float) -> None:
        super().__init__(_deviation_accuracy(tracking.problem), aversion)
        self._tracking = tracking
        self._choices = choices

    def compute(self, weights: Array) -> RiskAndGradient:
        active = self._choices.to_bonds(weights) - self._tracking.benchmark
        by_bond = _deviation(self._tracking.covariance, active)
        return RiskAndGradient(by_bond.value, self._choices.mean(by_bond.gradient), by_bond.curvature)


class _Shortfall(RiskMeasure):
    """It keeps the scenarios or the nodes that its first weights settled on, and so is one function of the weights."""

    is_smooth = False

    def __init__(self, problem: Problem, choices: Choices, aversion: float, level: float) -> None:
        super().__init__(_SHORTFALL_ACCURACY, aversion)
        self._problem = problem
        self._choices = choices
        self._level = level
        share = _QUICK_WORK_SHARE if problem.losses.factors.closed_form else _PATHS_WORK_SHARE
        self._quick = problem.with_losses(equity=None).cheaper(share, _QUICK_TOLERANCE)
        self._rule: IntegrationRule | None = None
        self._volatility_per_unit = 0.0
        self._path_losses: Floats | None = None  # [row, scenario]
        self.last_reported: tuple[Array, TailEstimate] | None = None  # with the weights of the bonds

    def reported(self, weights: Array) -> float:
        bonds = self._choices.to_bonds(weights)
        position = position_of(self._problem, bonds)
        found = distribute(position.problem.with_losses(equity=None), position.weights, [self._level])
        self.last_reported = bonds, found
        return found.laws[0].shortfall(self._level)

    def compute(self, weights: Array) -> RiskAndGradient:
        expected_loss = self._quick.losses.expected_loss
        if not weights.any():
            return RiskAndGradient(0.0, expected_loss, 0.0)
        rule = self._rule or self._settle_rule(weights)
        if isinstance(rule, ScenarioTail):
            draw = self._drawn if self._quick.losses.factors.closed_form else self._on_paths
            law, gradient = draw(weights, rule)
        else:
            assert isinstance(rule, Conditional)
            law, gradient = self._convolved(weights, rule)
        value = law.shortfall(self._level)
        if gradient @ weights:  # the contributions must add up to the shortfall
            gradient = gradient * value / (gradient @ weights)
        # Were losses elliptical, the shortfall would be the mean plus a multiple of the standard deviation.
        curvature = max(value - float(weights @ expected_loss), 0) / max(_volatility(law) ** 2, 1e-30)
        return RiskAndGradient(value, gradient, curvature)

    def _settle_rule(self, weights: Array) -> IntegrationRule:
        found = distribute(self._quick, weights, [self._level], to_tolerance=True)
        self._rule = found.rule
        self._volatility_per_unit = _volatility(found.laws[0]) / weights.sum()
        by_view = np.array([law.shortfall(self._level) for law in found.laws])
        if len(by_view) > 1:
            error = float(standard_error(by_view)) / (abs(by_view[0]) or 1.0)
            self.accuracy = max(_SHORTFALL_ACCURACY, _SHARE_OF_ERROR * error)
        return found.rule

    def _drawn(self, weights: Array, first: ScenarioTail) -> tuple[Law, Array]:
        """The law of the loss and each row's mean loss in its tail, over the same scenarios as `first`."""
        drawn = first.again(weights)
        law = drawn.law()
        return law, drawn.tail_losses(law, self._level)[0]

    def _on_paths(self, weights: Array, first: ScenarioTail) -> tuple[Law, Array]:
        """The same from one table of every row's losses, since paths are too costly to draw again."""
        if self._path_losses is None:
            self._path_losses = first.by_row()
        totals = np.einsum("r,rs->s", weights, self._path_losses)
        chances = first.weights.ravel() / first.weights.sum()
        law = Law.of(totals, chances)
        return law, np.einsum("rs,s->r", self._path_losses, chances * law.tail_weights(self._level, totals))

    def _convolved(self, weights: Array, given: Conditional) -> tuple[Law, Array]:
        """The law of the loss and each row's mean loss in its tail, on a lattice that grows with the weights."""
        best, worst = self._quick.losses.bounds
        points = _POINTS_PER_DEVIATION * max(np.count_nonzero(weights) / _FEW_ROWS, 1) ** 0.5
        wanted_unit = self._volatility_per_unit * weights.sum() / points
        finest_unit = 4 * float(weights @ (worst - best)) / MOST_POINTS
        lattice = Lattice(given, weights, max(wanted_unit, finest_unit, 1e-300))
        mass = lattice.distribution()[0].sum(0)
        possible = mass > 0
        law = Law(lattice.losses[possible], mass[possible] / mass[possible].sum())
        in_tail = law.tail_weights(self._level, lattice.losses)
        return law, lattice.attribution(np.tile(in_tail, (max(given.scrambles, 1), 1)))[0]


def _volatility(law: Law) -> float:
    mean = law.probabilities @ law.losses
    return float(law.probabilities @ (law.losses - mean) ** 2) ** 0.5
