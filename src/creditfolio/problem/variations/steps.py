"""A problem built up one risk at a time, so that a reader sees which assumption moved the answer."""

import copy
from dataclasses import replace

from creditfolio.inputs.default_model import DefaultModel
from creditfolio.notes import Notes
from creditfolio.problem.parts.grading.grades import grades_of
from creditfolio.problem.parts.outcomes import build_outcomes
from creditfolio.problem.prepare import Problem

# After default, downgrades and spread moves: each step and its input, in order. Reversion comes last, so that the step
# before it is the whole answer without it.
_STEPS = {
    "constant_duration": "constant_duration",
    "fat_tails": "spread_dof",
    "skewed_tails": "spread_skew",
    "issuer_spreads": "issuer_spread_volatility",
    "wide_issuers": "issuer_spread_elasticity",
    "market_pds": "market_pd_weight",
    "maturities": "maturity_elasticity",
    "sector_spreads": "sector_spread_volatility",
    "spread_drift": "spread_drift",
    "equity": "equity",
    "spread_reversion": "spread_reversion",
}
# Each step but the last only accompanies the answer, and so gets less work and a looser tolerance.
_WORK_SHARE = 1 / 8
_TOLERANCE = 0.02


def steps_of(problem: Problem) -> dict[str, Problem]:
    """The last is `problem` itself. All keep its factors."""
    steps = {}
    current = problem  # risks are taken off it one by one, the last step's first
    for name, input_name in reversed(_STEPS.items()):
        without = _without(current, input_name)
        if without is not None:
            steps[name] = current
            current = without
    outcomes = current.losses.outcomes
    if outcomes.spreads.volatility:
        steps["spread_moves"] = current
        current = current.with_losses(outcomes=outcomes.without_spread_moves())
    if outcomes.migrates:
        steps["downgrades"] = current
        current = current.with_losses(outcomes=outcomes.without_market_risk())
    steps["default"] = current
    return {
        name: each if each is problem else each.cheaper(_WORK_SHARE, _TOLERANCE)
        for name, each in reversed(steps.items())
    }


def without_reversion(problem: Problem) -> Problem | None:
    """The last step but one, by itself; None where spreads do not revert."""
    without = _without(problem, "spread_reversion")
    return None if without is None else without.cheaper(_WORK_SHARE, _TOLERANCE)


def _without(problem: Problem, name: str) -> Problem | None:
    """The problem with this input back at its default; None where it is not in use."""
    if name == "equity":
        if problem.losses.equity is None:
            return None
        return replace(problem.with_losses(equity=None), investor=replace(problem.investor, equity=None))
    if not getattr(problem.model, name) or (name == "spread_skew" and not problem.losses.outcomes.spreads.skew):
        return None
    # `replace` would check the model again, and refuse a table that served only this input. A copy is not checked.
    model = copy.copy(problem.model)
    vars(model)[name] = getattr(DefaultModel, name)
    if name == "spread_dof":
        spreads = replace(problem.losses.outcomes.spreads, dof=None)
        outcomes = replace(problem.losses.outcomes, spreads=spreads)
        annual = problem.annual_pd
        vars(model)["spread_correlation"] = spreads.correlation  # keeps spread moves on, if only the dof asked for them
    else:
        outcomes, annual = build_outcomes(problem.book, grades_of(problem.book, model, Notes()), problem.investor)
    return replace(problem.with_losses(outcomes=outcomes), model=model, annual_pd=annual)
