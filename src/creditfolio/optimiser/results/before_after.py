"""What an optimum means against today's holdings: the risk before and after, and the fair spreads."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.distribution import TAIL_LEVEL
from creditfolio.analysis.result import Later
from creditfolio.analysis.tracking import tracking_standard_error
from creditfolio.engines.transform import LossTransform
from creditfolio.engines.utility.base import Preferences
from creditfolio.engines.weights.newton import affordable_cost
from creditfolio.engines.weights.objective import Objective, Point
from creditfolio.holdings.joining.characteristics import characteristics
from creditfolio.models.conditional import Conditional
from creditfolio.models.nodes.quadrature import NodeSpec
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.optimiser.mandates.mandate import Mandate
from creditfolio.optimiser.mandates.rules import sum_rule
from creditfolio.optimiser.results.trades import Plan
from creditfolio.optimiser.results.valuation import Valuer
from creditfolio.optimiser.solution.solver import Optimizer
from creditfolio.problem.parts.investor_terms import InvestorTerms
from creditfolio.problem.parts.outcomes import marks_to_market
from creditfolio.problem.prepare import Problem, earned_spreads
from creditfolio.problem.variations.positions import Position
from creditfolio.solving.accuracy import settle, standard_error, standard_errors
from creditfolio.solving.fixed_weights import FixedWeights, loss_moments, ruin_tilt, shape
from creditfolio.solving.tail import distribute

# These figures only accompany the weights, so they get less work and a looser tolerance.
_WORK_SHARE = 1 / 4
_TOLERANCE = 0.01
_FAIR_PASSES = 16  # over sampled outcomes, that the fair spreads are budgeted as
_SAME_DTS = 0.01  # relative: so small a change, as from paying the costs, is no bet
_SPREAD_FLOOR = 0.01  # a smaller fair spread has its error judged against this, not against itself


@dataclass(frozen=True, eq=False)
class Appraisal:
    """Each part is computed when first asked for. `before` and `after` have one entry per view of the nodes."""

    problem: Problem
    terms: InvestorTerms
    valuer: Valuer
    mandate: Mandate
    optimizer: Optimizer
    plan: Plan

    @property
    def today(self) -> Array:
        """As they were before any flow of cash, and so as they would be if it were met pro rata."""
        return self.mandate.today * self.mandate.account.growth

    @cached_property
    def _today_bonds(self) -> Array:
        return self.mandate.choices.to_bonds(self.today)

    @cached_property
    def _today_position(self) -> Position:
        return self.valuer.position(self._today_bonds)

    @cached_property
    def today_point(self) -> Point | None:
        return self.valuer.point(self._today_position, cost=0.0, equity=self._today_preferences.equity)

    @cached_property
    def before(self) -> list[dict[str, Any]]:
        return self._figures(self._today_position, self.today_point, self._today_bonds)

    @cached_property
    def after(self) -> list[dict[str, Any]]:
        return self._figures(self.plan.position, self.plan.point, self.plan.after)

    def gain(self) -> dict[str, float | None]:
        """Selection is what the best weights gain with today's duration times spread kept, and timing is the rest.

        That exposure is counted over all of wealth, so holding fewer bonds is timing too.
        """
        parts: dict[str, float | None] = dict.fromkeys(("total", "selection", "timing", "dts_ratio"))
        if self.today_point is None:
            return parts
        total = self.plan.point.certainty_equivalent - self.today_point.certainty_equivalent
        parts["total"] = total
        dts = self.mandate.choices.mean(self.mandate.choices.book.dts())
        today = float(self.today @ dts)
        adds_equity = self.optimizer.equity > self._today_preferences.equity  # which is neither part
        if adds_equity or not marks_to_market(self.problem.model) or not today > 0:
            return parts
        lost: float | None = 0.0
        parts["dts_ratio"] = ratio = float(self.optimizer.solution.weights @ dts) / today
        if abs(ratio - 1) > _SAME_DTS:
            kept = [sum_rule("dts", dts / today, 1.0, at_most=side) for side in (True, False)]
            lost = self.optimizer.gain_within(kept)
        if lost is not None:
            parts |= {"selection": total + min(lost, 0), "timing": abs(min(lost, 0))}
        return parts

    def _figures(self, position: Position, point: Point | None, bonds: Array) -> list[dict[str, Any]]:
        problem = position.problem
        weights = position.weights
        loss = float(weights @ problem.losses.expected_loss)
        figures = {
            "allocation": float(weights.sum()),
            "issuers": int((weights > 0).sum()),
            "certainty_equivalent": None if point is None else point.certainty_equivalent,
            "premium": float(weights @ earned_spreads(problem, self.terms)) - loss,
            "expected_loss": loss,
            **characteristics(self.mandate.choices.book, bonds),
            **self.plan.tracking_error(bonds),
        }
        if not weights.any():
            return [figures | {"volatility": 0.0, "expected_shortfall": 0.0, "numerical_error": 0.0}]
        problem = problem.cheaper(_WORK_SHARE, _TOLERANCE)
        confirmed = self.mandate.measures.confirmed_tail(TAIL_LEVEL, bonds)
        found = confirmed or distribute(problem, weights, [TAIL_LEVEL], to_tolerance=True)
        volatilities = shape(loss_moments(problem.losses, weights).figures["moments"])["volatility"]
        shortfalls = [law.shortfall(TAIL_LEVEL) for law in found.laws]
        # Either may be exact, with one view, while the other is sampled.
        by_view = np.column_stack(np.broadcast_arrays(volatilities, shortfalls))
        return [
            figures | {"volatility": volatility, "expected_shortfall": shortfall, "numerical_error": found.error}
            for volatility, shortfall in by_view.tolist()
        ]

    @cached_property
    def _cheaper(self) -> Problem:
        return self.problem.cheaper(_WORK_SHARE, _TOLERANCE)

    @cached_property
    def _fair(self) -> Array:
        """[view, row]: the spreads at which, all paid at once, today is the optimum: E[L_i U'(W)] / E[U'(W)]."""
        problem = self._cheaper
        preferences = self._today_preferences
        if not self.today.sum() and not preferences.equity:  # wealth is certain, so no risk needs paying for
            return self.terms.market_spread(self.problem.losses.expected_loss[None])
        spec = NodeSpec(
            tilt=ruin_tilt(problem, preferences, self.today),
            concentration=problem.losses.concentration(self.today),
            passes=_FAIR_PASSES if problem.losses.sampled else 1,
        )
        settled = settle(problem.losses, spec, lambda given: {"fair": self._fair_at(given)}, floor=_SPREAD_FLOOR)
        return self.terms.market_spread(settled.figures["fair"])

    def _fair_at(self, given: Conditional) -> Array:
        """[view, row]: the fair spreads as earned over the horizon, on these nodes.

        W depends on the spreads only through their sum over today's weights, which the portfolio's required premium
        gives. With every row paid that premium, the objective's gradient is each one's spread less its fair one.
        """
        expected = self.problem.losses.expected_loss
        preferences = self._today_preferences
        allocation = float(self.today.sum())
        premiums = np.zeros((1 + given.scrambles, 1))  # by view
        if allocation:
            mix = FixedWeights(self._cheaper, LossTransform(given, self.today / allocation), preferences.utility, {})
            premiums = mix.required_premium(allocation, preferences)
        whole = Objective(given, expected, expected, preferences)
        if not given.scrambles:
            spreads = expected + premiums[0]
            objective = whole.paid(spreads)
            return np.array([spreads - objective.derivatives(self._solvent_today(objective)).gradient])
        by_scramble = []
        for scramble, premium in zip(range(given.scrambles), premiums[1:], strict=True):
            spreads = expected + premium
            objective = whole.on(scramble).paid(spreads)
            by_scramble.append(spreads - objective.gradient(self._solvent_today(objective)))
        return np.array([np.mean(by_scramble, axis=0), *by_scramble])

    def _solvent_today(self, objective: Objective) -> Point:
        """Today's holdings, with wealth topped up by a negative cost if the worst outcome would leave too little."""
        point = objective.at(self.today, min(affordable_cost(objective, self.today), 0))
        assert point
        return point

    @property
    def _today_preferences(self) -> Preferences:
        """Today's equity is the share given or, where that is to be chosen, as much of the best as fits today."""
        preferences = self.terms.preferences
        if not preferences.chooses_equity:
            return preferences
        room = max(self.optimizer.shared_limit - float(self.today.sum()), 0.0)
        return replace(preferences, equity=min(self.optimizer.equity, room), chooses_equity=False)

    def spreads(self, distressed: Mask) -> pd.DataFrame:
        """Each row's market and fair spread, from the best paid to the worst."""
        choices = self.mandate.choices
        market = self.problem.book.numbers["spread"]
        fair = self._fair[0]
        table = {"weight": self.today, "market": market, "fair": fair, "gap": market - fair, "distressed": distressed}
        if choices.by_bond:
            table["issuer"] = choices.book.names[choices.owner].to_numpy()
        return pd.DataFrame(table, self._rows).sort_values("gap", ascending=False, kind="stable")

    @property
    def _rows(self) -> pd.Index:
        return self.problem.book.names.rename("bond" if self.mandate.choices.by_bond else "issuer")

    def standard_errors(self) -> dict[str, object]:
        choices = self.mandate.choices
        errors = dict(self.optimizer.sampling_errors)
        errors["weights"] = pd.Series(errors["weights"], choices.book.names)
        errors["bond_weights"] = pd.Series(choices.to_bonds(errors.pop("rows")), self.plan.bonds)
        errors["spreads"] = Later(self._fair_errors)
        errors["before"] = Later(lambda: _risk_errors(self.before))
        errors["after"] = Later(lambda: _risk_errors(self.after))
        if self.mandate.measures.tracking:
            errors["tracking_error"] = Later(lambda: tracking_standard_error(self.plan.tracking_parts))
        return errors

    def _fair_errors(self) -> pd.DataFrame:
        fair = standard_error(self._fair) if len(self._fair) > 1 else np.zeros(len(self._rows))
        return pd.DataFrame({"fair": fair}, self._rows)


def _risk_errors(views: list[dict[str, Any]]) -> Any:
    return standard_errors([{key: view[key] for key in ("volatility", "expected_shortfall")} for view in views])
