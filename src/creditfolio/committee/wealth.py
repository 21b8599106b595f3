"""What can be lost of the whole wealth, where equity stands beside the bonds and falls in the same years."""

from typing import Any

import numpy as np

from creditfolio.analysis.allocation import Allocation
from creditfolio.analysis.distribution import TAIL_LEVEL
from creditfolio.committee.case import Case
from creditfolio.engines.distribution.law import Law
from creditfolio.engines.distribution.scenario_tail import ScenarioTail
from creditfolio.numerics.arrays import Array
from creditfolio.problem.prepare import prepare
from creditfolio.solving.accuracy import standard_error

MOST_FIRMS = 10_000  # like firms, each of which is drawn
_SCENARIOS = 2**12  # in each scramble


def wealth_losses(case: Case, decision: Allocation) -> dict[str, dict[str, Any]]:
    """For `today` and the `best` shares: the fall from today's wealth, with all income counted."""
    problem = case.problem
    if problem.losses.copies > 1:
        problem = prepare(problem.book.listed(), problem.model, problem.investor)
    losses = problem.losses
    assert losses.equity
    drawn = ScenarioTail(losses, problem.weight)
    drawn.extend(_SCENARIOS)
    market, shock = drawn.market_and_shock()
    noise = np.random.default_rng(losses.seed).standard_normal(market.shape)
    preferences = case.terms.preferences
    of_equity = preferences.equity_growth * losses.equity.drawn(market, shock, noise) - preferences.growth
    of_bonds = float(case.problem.weight @ case.earned) - drawn.totals

    def figures(allocation: float, equity: float) -> dict[str, Any]:
        fall = 1 - preferences.growth - allocation * of_bonds - equity * of_equity
        laws = [_law(fall, drawn.weights), *map(_law, fall, drawn.weights)]
        shortfalls = np.array([law.shortfall(TAIL_LEVEL) for law in laws])
        return {
            "allocation": allocation,
            "equity": equity,
            "var": laws[0].var(TAIL_LEVEL),
            "expected_shortfall": shortfalls[0],
            "standard_error": float(standard_error(shortfalls)),
        }

    todays_equity = 0.0 if preferences.chooses_equity else float(preferences.equity)
    return {"today": figures(case.today, todays_equity), "best": figures(decision.allocation, decision.equity)}


def _law(losses: Array, weights: Array) -> Law:
    values, value_of = np.unique(losses, return_inverse=True)
    mass = np.bincount(value_of.ravel(), weights.ravel())
    return Law(values, mass / mass.sum())
