"""Risk budgets R(x) <= most, met by Kelley's cutting planes (SIAM Journal 8, 1960) and by R's curvature.

At each x0 that a solve visits, R(x0) + gradient @ (x - x0) <= most joins the linear rows. R is convex, so no weights
that meet the budget are cut off, and rows that cannot hold prove that the budget cannot. Planes alone converge far too
slowly among thousands of bonds. As in sequential quadratic programming, the QP therefore also gets the budget's price
times its Hessian, which is taken to be a multiple of the covariance. That sets only the speed, not the answer.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from creditfolio.engines.weights.derivatives import Derivatives
from creditfolio.engines.weights.program import Program
from creditfolio.engines.weights.quadratic import Step, newton_step
from creditfolio.engines.weights.risk_budget import Budget, RiskMeasure, tightest
from creditfolio.errors import CreditfolioError
from creditfolio.numerics.arrays import Array

MARGIN = 2e-4
"""The share by which `best_within` stays inside each budget, so as to get there in few steps."""

_MOST_ENTRIES = 10_000  # planes with no price are kept up to this many coefficients in all, the latest first
_LEAST_PRICE = 1e-6  # as a share of the highest; a plane with less has none
_LEAST_CURVATURE = 1e-4  # that the budgets add to the QP, as a multiple of the objective's
_MOST_STEPS = 40  # toward weights within the budgets; each at least halves the excess, unless the planes exclude all


@dataclass(frozen=True, eq=False)
class CuttingPlane:
    """R(x) >= gradient @ x + offset. `price` is the gain from one more unit of R."""

    measure: RiskMeasure
    gradient: Array
    offset: float
    price: float = 0.0


class CuttingPlanes:
    """The planes of one solve. `visit` adds those at some weights, and `take_prices` gives them a QP's prices."""

    def __init__(self, program: Program, earlier: Iterable[CuttingPlane] = (), margin: float = 0.0) -> None:
        self._most = tightest(program.budgets)
        self._row_count = len(program.today)
        self._margin = margin
        self._curvature = dict.fromkeys(self._most, 0.0)
        self._trust = dict.fromkeys(self._most, 1.0)  # the share of each measure's curvature that is used
        self.kept = [plane for plane in earlier if plane.measure in self._most]

    def visit(self, weights: Array) -> bool:
        """Whether every budget holds at these weights."""
        all_hold = True
        for measure, most in self._most.items():
            risk = measure.at(weights)
            if self._on_flat_face(measure, weights):  # there, curvature only holds the weights back
                self._trust[measure] /= 4
            else:
                self._trust[measure] = min(2 * self._trust[measure], 1)
            share_used = min(max(risk.value, 0) / most, 1)
            self._curvature[measure] = risk.curvature * share_used * self._trust[measure]
            self.kept.append(CuttingPlane(measure, risk.gradient, risk.value - float(risk.gradient @ weights)))
            all_hold &= risk.value <= most
        return all_hold

    def _on_flat_face(self, measure: RiskMeasure, weights: Array) -> bool:
        """Whether a plane from other weights gives the value at these."""
        if measure.is_smooth:
            return False
        own = [plane for plane in self.kept if plane.measure is measure]
        highest = max((float(plane.gradient @ weights) + plane.offset for plane in own), default=-np.inf)
        return measure.at(weights).value <= highest + measure.accuracy * self._most[measure] / 10

    @property
    def _budgets(self) -> Array:
        """[plane]. Each plane's row is divided by its budget."""
        return np.array([self._most[plane.measure] for plane in self.kept])

    @property
    def prices(self) -> Array:
        """Of the rows that `added_to` appends."""
        return np.array([plane.price for plane in self.kept]) * self._budgets

    def added_to(self, program: Program) -> Program:
        if not self.kept:
            return program
        usable = np.array([1 - max(plane.measure.accuracy, self._margin) for plane in self.kept])
        gradients = np.array([plane.gradient for plane in self.kept])
        offsets = np.array([plane.offset for plane in self.kept])
        return program.with_row(gradients / self._budgets[:, None], usable - offsets / self._budgets)

    def take_prices(self, step: Step) -> Step:
        """The step with only the other rows' prices left. Old planes that have no price are dropped."""
        others, own = np.split(step.prices, [len(step.prices) - len(self.kept)])
        first_recent = len(own) - max(_MOST_ENTRIES // self._row_count, 2 * len(self._most))
        self.kept = [
            replace(plane, price=float(price) / self._most[plane.measure])
            for place, (plane, price) in enumerate(zip(self.kept, own, strict=True))
            if place >= first_recent or price > _LEAST_PRICE * own.max()
        ]
        return Step(step.weights, others)

    def step(self, program: Program, centre: Array, model: Derivatives, weights: Array) -> Step | None:
        """One step from `weights`, under the quadratic `model` at `centre`."""
        found = newton_step(self.added_to(program), weights, self.lagrangian(model.after(weights - centre)))
        return None if found is None else self.take_prices(found)

    def lagrangian(self, model: Derivatives) -> Derivatives:
        """`model` with the curvature that the budgets add at their prices."""
        multiple = sum(plane.price * self._curvature[plane.measure] / plane.measure.aversion for plane in self.kept)
        hessian = next((measure.hessian for measure in self._most), None)  # it is the same for all
        if hessian is None or multiple < _LEAST_CURVATURE:
            return model
        return model.hessian_plus(hessian.hessian_times(multiple))

    @property
    def negligible_gain(self) -> float:
        """What is lost in the errors of the measures that are not smooth."""
        kinked = [plane for plane in self.kept if not plane.measure.is_smooth]
        return sum(plane.price * plane.measure.accuracy * self._most[plane.measure] for plane in kinked)


def value_of_room(budgets: Iterable[Budget], planes: Sequence[CuttingPlane], weights: Array) -> float:
    """What the room left in the budgets would gain, at the planes' prices."""
    most = tightest(budgets)
    gain = 0.0
    for plane in planes:
        measure = plane.measure
        gain += plane.price * (most[measure] * (1 - measure.accuracy) - measure.at(weights).value)
    return gain


def best_within(
    program: Program, centre: Array, model: Derivatives, earlier: Sequence[CuttingPlane] = (), margin: float = MARGIN
) -> tuple[Array | None, list[CuttingPlane]]:
    """Weights within the budgets that are about the best under the quadratic model at `centre`, and the planes found.

    The weights are None if there are none.
    """
    planes = CuttingPlanes(program, earlier, margin)
    planes.visit(centre)
    weights = centre
    for _ in range(_MOST_STEPS):
        step = planes.step(program, centre, model, weights)
        if step is None:
            return None, planes.kept
        weights = step.weights
        if planes.visit(weights):
            return weights, planes.kept
    raise CreditfolioError("It could not be settled whether the risk limits can hold. Loosen them.")
