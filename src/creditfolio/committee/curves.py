"""The tables behind the committee's charts. Each row is computed by itself; none is interpolated."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from creditfolio.analysis.allocation import Allocation, beyond_the_paper
from creditfolio.analysis.distribution import TAIL_LEVEL, LossDistribution, as_result
from creditfolio.committee.case import (
    Case,
    average_correlation,
    flat,
    independent,
    is_flat,
    issuers_held,
)
from creditfolio.engines.distribution.law import Law
from creditfolio.engines.utility.expansion import truncated_certainty_equivalent
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array
from creditfolio.numerics.threads import in_order
from creditfolio.problem.prepare import offered_premium
from creditfolio.solving.accuracy import standard_error
from creditfolio.solving.fixed_weights import FixedWeights
from creditfolio.solving.tail import distribute

AVERSIONS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20)
CORRELATIONS = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9)
_CURVE_POINTS = 61
_LOSS_BINS = 50
_SKETCH_TOLERANCE = 0.008  # any looser, and the bars are ragged
_SKETCH_SHARE = 0.01  # of the work


def allocation_curve(case: Case, decision: Allocation) -> pd.DataFrame:
    """Certainty equivalent, exact and truncated at each order, and the premium required, against allocation.

    The exact certainty equivalent is NaN past the solvency limit, a truncated one where the truncation breaks down.
    """
    terms, premium, limit = case.terms, decision.premium, decision.solvency_limit or math.inf
    marked = [case.today, decision.allocation, decision.unconstrained_allocation or 0.0]
    end = max(min(2 * marked[2], 1.05 * limit), 1.2 * case.today, 1.05 * decision.allocation) or 1.0
    shares = np.unique([*np.linspace(0, end, _CURVE_POINTS).round(12), *marked])
    solvent = (shares < limit) | (shares == decision.allocation)

    preferences = terms.preferences

    def compute(fixed: FixedWeights) -> dict[str, Array]:
        once = fixed.without_scrambles()
        return {
            # Where the factors are sampled, asking for this makes the curve settle on the decision's own nodes.
            "allocation": fixed.allocation(premium, preferences),
            "wealth": once.certain_wealth(shares[solvent], premium, preferences),
            "required": once.required_premium(shares, preferences),
        }

    settled = case.settled(case.problem, preferences, compute)
    table = pd.DataFrame({"allocation": shares, "required_premium": settled["required"], "offered_premium": premium})
    table.loc[solvent, "certainty_equivalent"] = settled["wealth"] - 1
    moments, positive = np.array([1, 0, *decision.moments.values()]), preferences.cushion + shares * premium > 0
    for order in decision.moments:
        table[f"order_{order}"] = np.nan
        if beyond_the_paper(terms.preferences):
            continue
        table.loc[positive, f"order_{order}"] = preferences.floor + truncated_certainty_equivalent(
            moments[: order + 1], shares[positive], premium, terms.aversion, preferences.cushion
        )
    return table


def what_if_grid(case: Case, own: dict[str, float]) -> pd.DataFrame:
    """The answer at each risk aversion, under the user's own model and under each flat correlation.

    `own` holds the figures already known for the user's model and risk aversion. The correlation of a model that is
    not flat is its average.
    """
    problem, aversions = case.problem, np.unique([*AVERSIONS, case.terms.aversion])
    average = average_correlation(problem)
    others = [each for each in CORRELATIONS if not (is_flat(problem) and each == average)]

    def rows(correlation: float | None) -> pd.DataFrame:
        varied = case.cheaper(problem if correlation is None else flat(problem, correlation))
        premium = offered_premium(varied, case.earned)
        settled = case.judge(varied, premium, aversions)
        return pd.DataFrame(
            {"own_model": correlation is None, "correlation": average if correlation is None else float(correlation)}
            | {"risk_aversion": aversions}
            | {name: settled[name] for name in ("allocation", "required_premium")}
            | {"offered_premium": premium, "certainty_equivalent": settled["certain_wealth"] - 1}
            | ({"standard_error": standard_error(settled.figures["allocation"])} if varied.losses.sampled else {})
        )

    table = pd.concat(in_order(rows, [None, *others] if issuers_held(problem) > 1 else [None], "Correlations"))
    table = table.sort_values(["correlation", "own_model", "risk_aversion"]).reset_index(drop=True)
    known = [name for name in own if name in table]
    table.loc[table["own_model"] & (table["risk_aversion"] == case.terms.aversion), known] = [own[n] for n in known]
    table["justified"] = table["offered_premium"] >= table["required_premium"]
    return table


def loss_bins(case: Case, law: LossDistribution) -> tuple[pd.DataFrame, dict[str, float]]:
    """`binned`, beside the law of uncorrelated issuers; then their VaR and shortfall."""
    problem = case.cheaper(independent(case.problem))
    found = distribute(problem, problem.weight, [TAIL_LEVEL])
    case.note(problem, found.error, found.tolerance)
    alone = found.laws[0]
    return binned(law, alone), {"var": alone.var(TAIL_LEVEL), "expected_shortfall": alone.shortfall(TAIL_LEVEL)}


def sketched_losses(case: Case) -> tuple[LossDistribution, pd.DataFrame]:
    """A law and its bins that are good enough to draw, and ready long before the exact figures."""
    losses = case.problem.losses
    quick = replace(losses, work=losses.work * _SKETCH_SHARE, tolerance=max(losses.target_error, _SKETCH_TOLERANCE))
    problem = replace(case.problem, losses=quick, notes=Notes())
    law = as_result(problem, distribute(problem, problem.weight, [TAIL_LEVEL]))
    alone = distribute(independent(problem), problem.weight, [TAIL_LEVEL])
    return law, binned(law, alone.laws[0])


def binned(law: LossDistribution, uncorrelated: Law | None = None) -> pd.DataFrame:
    """The chance of a loss in each of some even bins, and of one past it. A bin includes its lower end alone."""
    losses = law.losses
    start = law.var(1e-3)
    end = losses[-1] if law.var(0.999) == start else law.expected_shortfall(0.999)
    sides: dict[str, LossDistribution | Law] = {"": law}
    if uncorrelated is not None:
        sides["uncorrelated_"] = uncorrelated
        start = min(start, uncorrelated.var(1e-3))
        end = max(end, uncorrelated.shortfall(TAIL_LEVEL))
    span = end - start
    width = span / _LOSS_BINS or 0.001
    steps = np.diff(losses)
    if len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-6, atol=0) and steps[0] < 5 * width:
        width = math.ceil(width / steps[0]) * steps[0]  # so that each bin holds as many possible losses as the next
    edges = start + width * np.arange(int(span / width + 1e-6) + 2)
    table = pd.DataFrame({"loss_from": edges[:-1], "loss_to": edges[1:]})
    for side, each in sides.items():
        beyond = np.asarray(each.exceedance(np.asarray(edges - 1e-10, dtype=float)))
        table[f"{side}probability"], table[f"{side}exceedance"] = beyond[:-1] - beyond[1:], beyond[1:]
    return table
