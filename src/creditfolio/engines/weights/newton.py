"""Maximise expected utility over a Program by Newton steps, each a sparse QP: sequential quadratic programming.

A step d maximises g @ d - d @ H @ d / 2 less the trading cost, within the linear limits and the budgets' planes. The
gradient g [row] is exact. H is minus the Hessian in factor form, with the budgets' curvature added. The weights are
returned only once they meet the Karush-Kuhn-Tucker conditions at the QP's prices [limit]. See Nocedal and Wright,
Numerical Optimization, 2006, chapter 18.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from creditfolio.engines.weights.cutting_planes import CuttingPlane, CuttingPlanes
from creditfolio.engines.weights.derivatives import Derivatives
from creditfolio.engines.weights.objective import Objective, Point
from creditfolio.engines.weights.program import Program
from creditfolio.engines.weights.quadratic import StalledError, Step, newton_step, try_step
from creditfolio.errors import CreditfolioError
from creditfolio.numerics.arrays import Array
from creditfolio.numerics.threads import one_blas_thread

LEAST_WEALTH = 1e-6
"""What must be left when every issuer defaults."""

TOLERANCE = 1e-7
"""On the optimality conditions, as a weight."""

_MOST_STEPS = 200  # about 10 are usual; on the edge of ruin, or with a shortfall limit on few issuers, about 50
_ACCEPTABLE = 1e-6  # the tolerance where rounding stops the steps early
_SLOW_STEPS = 3  # it has stopped them once this many in a row take less than a tenth off the residual
_LEAST_CURVATURE = 1e-2  # by which a gradient counts as a weight, for rows with almost no risk
_NEAR_RUIN = 0.01  # wealth left at worst, below which the last step must be short too
_ON_SOLVENCY_LIMIT = 1e-3  # with less wealth than this left at worst, solvency binds
_RUIN_STEP = 8  # a step may divide what is left at worst by no more than this
_NOISE = 2e-11  # a smaller gain is lost in the error of the sum of exponentials
_SUFFICIENT = 0.1  # the share of the gradient's promise that a step must keep (Armijo's rule)
_MOST_HALVINGS = 40  # of a step, which leaves 1e-12 of it
_TOO_SHORT = 0.9  # a step that keeps this share of its promise met far less curvature than the model has
_LEAST_HESSIAN_SHARE = 1e-4  # that the next steps then use
_UNPRICED = 1e-8  # what an interior-point method leaves as the price of a budget that does not bind
_COSTLY = 1e6  # rows held times terms of the objective, from which one evaluation costs more than several QPs
_MOST_POLISHING = 8  # QPs between two such evaluations


@dataclass(frozen=True, eq=False)
class Solution:
    point: Point
    derivatives: Derivatives  # of the objective
    lagrangian: Derivatives  # the same gradient, with the budgets' curvature added to the Hessian
    prices: Array  # of the program's rows, the last being solvency
    reduced: Array  # the gain from more of each row after those prices and the planes', before trading costs
    residual: float  # of the optimality conditions, as a weight
    planes: tuple[CuttingPlane, ...]

    @property
    def weights(self) -> Array:
        return self.point.weights

    @property
    def solvency_binds(self) -> bool:
        return self.point.least_wealth < _ON_SOLVENCY_LIMIT

    @property
    def curvature(self) -> Array:
        return self.lagrangian.curvature


def solvent(program: Program, objective: Objective) -> Program:
    """With the row that keeps LEAST_WEALTH at worst."""
    return program.with_row(-objective.worst_return, objective.cushion - LEAST_WEALTH, program.trading_cost)


def affordable_cost(objective: Objective, weights: Array) -> float:
    """The most that can be paid with LEAST_WEALTH still left at worst. It is negative where less is left already."""
    return objective.cushion + float(weights @ objective.worst_return) - LEAST_WEALTH


def give_budgets_a_hessian(program: Program, objective: Objective) -> None:
    """Set each measure's `hessian`, once. With nothing held, the objective's is the aversion times the covariance."""
    lacking = [budget.measure for budget in program.budgets if budget.measure.hessian is None]
    if lacking:
        point = objective.at(np.zeros(len(program.today)))
        assert point
        hessian = objective.derivatives(point)
        for measure in lacking:
            measure.hessian = hessian


@one_blas_thread
def maximise(
    objective: Objective, program: Program, start: Solution | None = None, tolerance: float = TOLERANCE
) -> Solution | None:
    """The optimum, checked against the limits and the optimality conditions; None if the limits cannot hold."""
    give_budgets_a_hessian(program, objective)
    search = _Newton(objective, program, start, tolerance)
    for _ in range(_MOST_STEPS):
        solution, is_optimal = search.examine()
        if is_optimal:
            return solution
        step = search.step(solution)
        if step is None and not search.is_feasible:
            return None
        if step is None or not search.move(step, solution.derivatives):
            break
    raise CreditfolioError(
        f"The optimiser did not converge (its optimality conditions are off by {solution.residual:.2g}), so there is "
        "no optimum to give. Tighter limits, such as --max-weight or a lower --max-allocation, usually help."
    )


class _Newton:
    """The state between steps. Each round is `examine`, `step` and `move`."""

    def __init__(self, objective: Objective, program: Program, start: Solution | None, tolerance: float) -> None:
        self._objective = objective
        self._program = solvent(program, objective)
        self._with_planes = self._program
        self._tolerance = tolerance
        self._planes = CuttingPlanes(program, start.planes if start else ())
        self._point = self._first_point(start)
        self._prices = np.zeros(len(self._program.ceilings))
        if start and len(start.prices) == len(self._prices):
            self._prices = start.prices
        self._last_moves: tuple[Array, ...] = ()  # the latest first
        self._least_residual = np.inf
        self._slow_steps = 0
        self._hessian_share = 1.0
        self.is_feasible = False

    def _at(self, weights: Array) -> Point | None:
        return self._objective.at(weights, self._program.cost(weights))

    def _first_point(self, start: Solution | None) -> Point:
        nothing = np.zeros(len(self._program.today))
        point = self._at(start.weights) if start else None
        point = point or self._at(nothing) or self._objective.at(nothing)
        assert point
        return point

    def examine(self) -> tuple[Solution, bool]:
        """The present point, and whether it is the optimum."""
        planes = self._planes
        program = self._program
        weights = self._point.weights
        friction = program.trading_cost * np.sign(weights - program.today)
        derivatives = self._objective.derivatives(self._point, self._last_moves, friction)
        self.is_feasible = planes.visit(weights) and program.allows(weights)
        self._with_planes = planes.added_to(program)
        lagrangian = planes.lagrangian(derivatives)
        # The curvature that is assumed for a measure with flat faces would hide a gain that is left along one.
        has_flat_faces = planes.negligible_gain > 0
        judged = derivatives if has_flat_faces else lagrangian
        reduced, residual, gain_left = _optimality(
            self._with_planes, weights, judged, np.append(self._prices, planes.prices)
        )
        self._slow_steps = self._slow_steps + 1 if residual > 0.9 * self._least_residual else 0
        self._least_residual = min(self._least_residual, residual)
        # Where a limit holds exactly but has no price, the QP's weights are good only to the root of its tolerance.
        is_close = residual <= _ACCEPTABLE or gain_left < _NOISE
        has_converged = (
            residual <= self._tolerance
            or (self._slow_steps >= _SLOW_STEPS and is_close)
            or gain_left < planes.negligible_gain
        )
        solution = Solution(self._point, derivatives, lagrangian, self._prices, reduced, residual, tuple(planes.kept))
        return solution, self.is_feasible and has_converged and self._is_at_rest()

    def _is_at_rest(self) -> bool:
        """Near ruin no single weight can move far, while several together still can. Only the last step tells."""
        if self._point.least_wealth > _NEAR_RUIN:
            return True
        return bool(self._last_moves) and np.abs(self._last_moves[0]).max() <= 100 * self._tolerance

    def step(self, here: Solution) -> Step | None:
        """The best step under the quadratic model; None if the limits cannot hold."""
        model = here.lagrangian
        if self._hessian_share < 1:
            model = self._planes.lagrangian(here.derivatives.hessian_times(self._hessian_share))
        # The quadratic model knows nothing of ruin, so a step should use up only part of what is left at worst.
        ceilings = self._with_planes.ceilings.copy()
        solvency_row = len(self._program.ceilings) - 1
        # The row allows for the nodes' error in the mean, and so may have less left than the point.
        left = min(self._point.least_wealth, self._program.room(here.weights)[solvency_row] + LEAST_WEALTH)
        ceilings[solvency_row] = self._objective.cushion - max(left / _RUIN_STEP, LEAST_WEALTH)
        step = try_step(replace(self._with_planes, ceilings=ceilings), here.weights, model)
        step = step or newton_step(self._with_planes, here.weights, model)
        if step is None:
            return None
        step = self._planes.take_prices(step)
        terms = self._point.posterior.size  # exponentials times nodes
        is_costly = np.count_nonzero(step.weights) * terms > _COSTLY
        if is_costly and self._planes.prices.sum() > _UNPRICED:
            return self._polished(step, here.derivatives)
        return step

    def _polished(self, step: Step, model: Derivatives) -> Step:
        """The step carried on under the same quadratic model, until the budgets too have settled."""
        if not all(budget.measure.is_smooth for budget in self._program.budgets):
            return step
        with suppress(StalledError):
            for _ in range(_MOST_POLISHING):
                last = step.weights
                self._planes.visit(last)
                step = self._planes.step(self._program, self._point.weights, model, last) or step
                if np.abs(step.weights - last).max() <= self._tolerance / 2:
                    break
        return step

    def move(self, step: Step, derivatives: Derivatives) -> bool:
        """Go as far along the step as pays; all the way from outside the limits. False if no part of it does."""
        self._prices = step.prices
        if self._with_planes.allows(self._point.weights):
            moved, promise_kept = self._line_search(step.weights, derivatives.gradient)
        else:
            moved, promise_kept = self._at(step.weights), 0.0
        if moved is None:
            return False
        # Where a few terrible outcomes dominate, utility is exponential and Newton's steps are far too short.
        if promise_kept > _TOO_SHORT and self._planes.prices.sum() < _UNPRICED:
            self._hessian_share = max(self._hessian_share / 4, _LEAST_HESSIAN_SHARE)
        else:
            self._hessian_share = 1.0
        self._last_moves = (moved.weights - self._point.weights, *self._last_moves[:2])
        self._point = moved
        return True

    def _line_search(self, target: Array, gradient: Array) -> tuple[Point | None, float]:
        """A point toward `target` that gains enough, and the share of the gradient's promise that a whole step kept."""
        point = self._point
        cost = self._program.cost
        step = target - point.weights
        promised = (float(gradient @ step) - cost(target) + cost(point.weights)) * point.marginal_value
        for halvings in range(_MOST_HALVINGS):
            part = 0.5**halvings
            trial = self._at(target if part == 1 else point.weights + part * step)
            if trial is None:
                continue
            gain = trial.certainty_equivalent - point.certainty_equivalent
            if gain >= _SUFFICIENT * part * promised - _NOISE:
                is_telling = part == 1 and promised > 100 * _NOISE
                return trial, gain / promised if is_telling else 0.0
        return None, 0.0


class _Optimality(NamedTuple):
    reduced: Array  # the gradient less the rows' prices
    residual: float  # the longest step that any one weight, taken alone, would still make: zero only at the optimum
    gain_left: float  # from all those steps, and from the room in rows that have a price


def _optimality(program: Program, weights: Array, derivatives: Derivatives, prices: Array) -> _Optimality:
    """How far the weights are from the Karush-Kuhn-Tucker conditions."""
    reduced = derivatives.gradient - program.rows.T @ prices
    curvature = np.maximum(derivatives.curvature, _LEAST_CURVATURE)
    # Each weight's own best trade is the soft threshold of the one that it would make if trading were free.
    free_trade = weights + reduced / curvature - program.today
    no_trade_zone = program.friction(prices) / curvature
    wanted = program.today + np.sign(free_trade) * np.maximum(np.abs(free_trade) - no_trade_zone, 0)
    steps = np.abs(np.clip(wanted, program.lower, program.upper) - weights)
    room = program.room(weights)
    priced_room = np.minimum(room, prices / curvature.min())  # a row may have room or a price, but not both
    residual = float(max(steps.max(), priced_room.max()))
    return _Optimality(reduced, residual, float(curvature @ steps**2 / 2 + prices @ np.maximum(room, 0)))
