"""Named stresses, and the break-evens at which today's allocation stops being justified.

An allocation is justified while the premium offered is at least the premium that it requires. Spreads change only
in their own break-even.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.distribution import TAIL_LEVEL
from creditfolio.analysis.required_spread import required_spread
from creditfolio.book import Book
from creditfolio.committee.case import Case, average_correlation, flat
from creditfolio.errors import InputError, written_message
from creditfolio.inputs.investor import Investor
from creditfolio.models.factors import Factors
from creditfolio.notes import Notes
from creditfolio.numerics.roots import find_root
from creditfolio.numerics.threads import in_order
from creditfolio.problem.parts.grading.grades import grades_of
from creditfolio.problem.parts.outcomes import build_outcomes
from creditfolio.problem.prepare import Problem, offered_premium, prepare
from creditfolio.problem.variations.what_if import changed
from creditfolio.solving.accuracy import standard_error
from creditfolio.solving.tail import distribute

MOST_PD_MULTIPLE = 1000
_MULTIPLES = (2, 8, 32, MOST_PD_MULTIPLE)  # tried in turn, or their inverses
_PRECISION = 1e-4  # of a correlation, and relative for a multiple
_SAMPLED_PRECISION = 4e-3  # the same, where the margins are sampled


@dataclass(frozen=True)
class Stress:
    name: str
    pd_multiple: float
    correlation_rise: float  # the share of its distance from 100% by which each correlation rises
    recovery_cut: float  # the share of each recovery that is lost


STRESSES = (Stress("Slowdown", 1.5, 0.05, 0.10), Stress("Recession", 2.5, 0.15, 0.25), Stress("Crisis", 4, 0.30, 0.40))


def _multiplied(problem: Problem, multiple: float) -> Book:
    return changed(problem.book, problem.model, Investor(), {"pd_multiple": multiple})[0]


def _tighter(factors: Factors, rise: float) -> Factors:
    """Hand the share `rise` of every issuer's variance to the market factor.

    A correlation c becomes c + rise (1 - c), or a little more for two issuers whose market loadings differ.
    """
    kept, market = np.sqrt(1 - rise), factors.common @ factors.market
    added = np.sqrt(rise + (kept * market) ** 2) - kept * market
    common = kept * factors.common + np.outer(added, factors.market)
    return replace(factors, common=common, specific=kept * factors.specific)


def stressed(problem: Problem, stress: Stress) -> Problem:
    book = _multiplied(problem, stress.pd_multiple)
    outcomes, annual = build_outcomes(book, grades_of(book, problem.model, Notes()), problem.investor)
    kept = 1 - stress.recovery_cut
    outcomes = replace(
        outcomes,
        lgd=1 - kept * (1 - outcomes.lgd),
        recovery_sd=kept * outcomes.recovery_sd,
        ladders=replace(outcomes.ladders, lgd=1 - kept * (1 - outcomes.ladders.lgd)),
    )
    factors = _tighter(problem.losses.factors, stress.correlation_rise)
    return replace(problem.with_losses(factors=factors, outcomes=outcomes), annual_pd=annual)


def model_averages(problem: Problem) -> dict[str, float]:
    return {
        "pd": float(problem.weight @ problem.annual_pd),
        "correlation": average_correlation(problem),
        "recovery": 1 - float(problem.weight @ problem.losses.outcomes.lgd),
    }


def stress_table(case: Case, unstressed: dict[str, float]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A row for the model as it is, from the figures given, and one for each stress; then any standard errors."""

    def row(stress: Stress) -> tuple[dict[str, float], dict[str, float]]:
        problem = case.cheaper(stressed(case.problem, stress))
        premium = offered_premium(problem, case.earned)
        settled, tail = case.judge(problem, premium), distribute(problem, problem.weight, [TAIL_LEVEL])
        case.note(problem, tail.error, tail.tolerance)
        views = {name: settled.figures[name][:, 0] for name in ("required_premium", "allocation")}
        views["expected_shortfall"] = np.array([law.shortfall(TAIL_LEVEL) for law in tail.laws])
        figures = model_averages(problem) | {"expected_loss": problem.expected_loss, "offered_premium": premium}
        errors = {name: float(standard_error(each)) if len(each) > 1 else 0.0 for name, each in views.items()}
        return figures | {name: float(each[0]) for name, each in views.items()}, errors

    rows, errors = zip(*in_order(row, STRESSES, "Stresses"), strict=True)
    everything = (Stress("Your model", 1, 0, 0), *STRESSES)
    figures = (model_averages(case.problem) | unstressed, *rows)
    table = pd.DataFrame([vars(stress) | each for stress, each in zip(everything, figures, strict=True)])
    table = table.set_index("name").rename_axis("stress")
    table["justified"] = table["offered_premium"] >= table["required_premium"]
    return table, pd.DataFrame(list(errors), table.index[1:]) if any(any(each.values()) for each in errors) else None


def _crossing(
    case: Case, margin: Callable[[float], float], low: tuple[float, float], high: tuple[float, float]
) -> float:
    """Where `margin` falls through zero between two points, each given with its margin."""
    known = dict([low, high])
    return find_root(lambda x: known[x] if x in known else margin(x), low[0], high[0], _precision(case))


def _precision(case: Case) -> float:
    return (_SAMPLED_PRECISION if case.cheaper(case.problem).losses.sampled else _PRECISION) / 2


def no_break_even(outcome: str, reason: str | None = None) -> dict[str, Any]:
    return {"outcome": outcome, "value": None, "reason": reason}


def _found(value: float) -> dict[str, Any]:
    return {"outcome": "up_to", "value": value, "reason": None}


def pd_break_even(case: Case, margin: float) -> tuple[dict[str, Any], float | None]:
    """The multiple of every pd at which `margin`, today's, falls to zero, and its standard error if it is sampled.

    The model is applied afresh at each multiple, as in a sweep. The multiple is below 1 where the allocation is not
    justified today.
    """
    errors: list[float] = []

    def at(log_multiple: float) -> float:
        views = case.margin(
            prepare(_multiplied(case.problem, math.exp(log_multiple)), case.problem.model, case.problem.investor)
        )
        errors.extend([float(standard_error(views))] if len(views) > 1 else [])
        return float(views[0])

    near, at_near = 0.0, margin
    try:
        for multiple in _MULTIPLES:
            far = math.log(multiple if margin >= 0 else 1 / multiple)
            if ((at_far := at(far)) >= 0) != (margin >= 0):
                break
            near, at_near = far, at_far
        else:
            return no_break_even("at_all" if margin >= 0 else "at_none"), None
        value = math.exp(_crossing(case, at, *sorted([(near, at_near), (far, at_far)])))
    except InputError as error:  # default correlations may be unattainable at other pds
        return no_break_even(
            "unknown", f"the model cannot be built at other default probabilities. {written_message(error)}"
        ), None
    return _found(value), errors[-1] * abs(math.exp(far) - math.exp(near)) / abs(at_far - at_near) if errors else None


def spread_break_even(case: Case, margin: float) -> dict[str, Any]:
    """The spread at which `margin`, today's, is zero: the required spread of today's allocation."""
    found = required_spread(case.problem, case.terms, case.margin, margin, _precision(case))
    return no_break_even("unknown", f"{found.reason}.") if found.spread is None else _found(found.spread)


def correlation_break_even(case: Case, margins: pd.Series) -> dict[str, Any]:
    """The lowest flat correlation at which the margin falls to zero, given the margins at some, ascending from 0."""

    def at(correlation: float) -> float:
        return float(case.margin(flat(case.problem, correlation))[0])

    if margins.min() >= 0 and margins.index[-1] < 1:
        margins = pd.concat([margins, pd.Series({1.0: at(1)})])
    failing = np.flatnonzero(margins.to_numpy() < 0)
    if not len(failing):
        return no_break_even("at_all")
    if len(failing) == len(margins):
        return no_break_even("at_none")
    if len(failing) != len(margins) - failing[0]:
        return no_break_even("unknown", "a higher correlation does not always hurt in this model.")
    low, high = (float(each) for each in margins.index[failing[0] - 1 : failing[0] + 1])
    return _found(_crossing(case, at, (low, float(margins[low])), (high, float(margins[high]))))
