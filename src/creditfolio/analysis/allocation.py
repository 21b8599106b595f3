"""How much of my wealth belongs in this portfolio?"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from creditfolio.analysis.before_trades import before_trades
from creditfolio.analysis.result import Asked, Computed, Details, Figures, Later
from creditfolio.analysis.uncertainty import allocation_range
from creditfolio.book import Book
from creditfolio.engines.utility import expansion
from creditfolio.engines.utility.base import Preferences
from creditfolio.engines.utility.power import Power
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.numerics.arrays import Array
from creditfolio.portfolio import Portfolio, book_of
from creditfolio.problem.doubts import doubt_default_only, name_suspects
from creditfolio.problem.parts.outcomes import paid_spreads
from creditfolio.problem.prepare import Problem, earned_spreads, offered_premium, prepare, terms_of
from creditfolio.problem.variations.guesses import guess_warnings
from creditfolio.problem.variations.steps import steps_of, without_reversion
from creditfolio.solving.accuracy import Settled, provenance, standard_errors
from creditfolio.solving.fixed_weights import (
    ENGINE,
    FixedWeights,
    plain_allocation,
    settle_fixed,
    shape,
    variance_shares,
)
from creditfolio.units import percent, whole_number

MOST_ORDER = 60
NO_RISK = "the portfolio has no risk"
JUDGED = ("allocation", "equity", "certain_wealth", "moments")  # where sampled; the others have their standard errors
_ANSWERS = ("allocation", "equity", "unconstrained_allocation", "required_premium")
_ON_LIMIT = 0.999  # of the solvency limit
_NEAR_TYPICAL = 0.15  # in the log of spreads: about the standard error of a long-run level
_COMPARED = ("allocation", "certainty_equivalent", "premium", "expected_loss", "volatility")


class Allocation(Computed):
    """Shares and returns are fractions over the horizon. `undefined` says why a figure is None."""

    allocation: float
    allocation_range: Figures[Any] | None  # low and high, at a confidence, under the errors of the fitted figures
    allocation_without_reversion: float | None
    equity: float
    unconstrained_allocation: float | None
    solvency_limit: float | None
    max_allocation: float
    binding_limit: str | None  # 'max_allocation' or 'solvency'
    certainty_equivalent: float
    spread: float  # = expected_loss + liquidity_premium + premium
    expected_loss: float
    liquidity_premium: float
    premium: float
    required_premium: float  # to justify the most in bonds that max_allocation allows
    volatility: float
    skewness: float | None
    moments: Figures[float]
    moment_allocations: Figures[float | None]
    series_coefficients: Figures[float | None]  # s1 and s2
    by_risk: Figures[Figures[Any]]  # 'default', then each further step of the model; computed when first asked for
    undefined: Figures[str]
    before_trades: Figures[Any] | None  # the main figures without the list of trades, where one was applied
    risk_aversion: float
    risk_free: float  # annual


def allocate(
    portfolio: Portfolio, model: DefaultModel | None = None, investor: Investor | None = None, *, max_order: int = 5
) -> Allocation:
    """The share of wealth in `portfolio` that maximises expected utility, beside any equity and the risk-free asset.

    Beside the optimum stand the paper's alpha_2 to alpha_`max_order`, which truncate utility at that moment.
    """
    max_order = whole_number(max_order, "max order", 2, MOST_ORDER)
    problem = prepare(book_of(portfolio), model, investor or Investor(), needs_spreads=True)
    terms = terms_of(problem, investor)
    earned, preferences = earned_spreads(problem, terms), terms.preferences
    name_suspects(problem, earned)
    settled, premium = _optimum(problem, preferences, earned, max_order), offered_premium(problem, earned)
    views = [
        _figures(settled, view, premium, preferences, max_order) for view in range(len(settled.figures["moments"]))
    ]
    figures, limit = views[0], float(settled["solvency_limit"][0])
    binding = _binding(figures, limit, preferences)
    if binding == "solvency":
        left = "only your floor" if preferences.floor else "nothing"
        problem.notes.warn(
            f"At {percent(limit)} the default of every issuer{', with the equity gone,' * bool(figures['equity'])} "
            f"would leave {left}, and only that stops the allocation."
        )
    if figures["volatility"] > 0:
        doubt_default_only(
            problem, figures["allocation"], min(preferences.max_allocation - figures["equity"], _ON_LIMIT * limit)
        )
    book = problem.book
    spread = float(problem.weight @ book.average(terms.over_period(paid_spreads(book, problem.grades))))
    levels = (
        problem.grades.market_and_long_run()
        if problem.model.spread_reversion and not problem.grades.takes_no_view
        else None
    )
    return Allocation(
        problem.notes,
        Details(
            Asked(portfolio, problem.model, problem.investor),
            spread_levels=levels,
            market_is_typical=levels is not None and _is_typical(problem),
            market_is_estimated=problem.grades.market_is_estimated,
            chooses_equity=preferences.chooses_equity,
        ),
        **provenance(problem, ENGINE, settled.given, settled.error),
        **figures,
        warnings=Later(
            lambda: [*allocation_guesses(book_of(portfolio), problem, "You would hold"), *problem.notes.warnings]
        ),
        before_trades=before_trades(portfolio, lambda before: allocate(before, model, investor), *_COMPARED),
        allocation_range=Later(
            partial(allocation_range, problem, book_of(portfolio), figures["allocation"], figures["equity"])
        ),
        allocation_without_reversion=Later(partial(_without_reversion, problem)),
        solvency_limit=limit,
        max_allocation=preferences.max_allocation,
        binding_limit=binding,
        spread=spread,
        expected_loss=problem.expected_loss,
        liquidity_premium=spread - float(problem.weight @ earned),
        premium=premium,
        by_risk=Later(partial(_by_risk, problem, settled, earned)),
        undefined=_undefined(figures, limit, preferences),
        risk_aversion=terms.aversion,
        risk_free=terms.rate,
        standard_errors=standard_errors(views),
    )


def _is_typical(problem: Problem) -> bool:
    """Spreads rise further than they fall, so in a typical year they lie below their long-run mean."""
    model = problem.model
    usual_gap = float(model.spread_volatility or 0) ** 2 / (2 * float(model.spread_reversion or 1))
    return bool(usual_gap) and abs(problem.grades.mean_gap() - usual_gap) < min(_NEAR_TYPICAL, usual_gap)


def _without_reversion(problem: Problem) -> float | None:
    without = without_reversion(problem)
    return None if without is None else plain_allocation(without)


def allocation_guesses(book: Book, problem: Problem, opening: str) -> list[str]:
    """The allocation to `book` either side of each guess in it, under the problem's model and investor."""

    def allocation(trial: Problem) -> str:
        return percent(plain_allocation(trial), 0)

    return guess_warnings(book, problem.model, problem.investor, allocation, opening)


def best_allocation(fixed: FixedWeights, premium: Array | float, preferences: Preferences) -> dict[str, Array]:
    """The optimum and what it is worth, [view, case]."""
    free = fixed.free_allocation(premium, preferences)
    if preferences.chooses_equity:
        held = fixed.allocation(premium, preferences)
    else:
        held = np.minimum(free, preferences.bond_limit)
    equity = fixed.equity(held, premium, preferences)
    return {
        "allocation": held,
        "equity": equity,
        "unconstrained_allocation": free,
        "solvency_limit": np.broadcast_to(
            fixed.solvency_limit(premium, replace(preferences, equity=equity[0])), free.shape
        ),
        "certain_wealth": fixed.certain_wealth(held[0], premium, preferences),
        "required_premium": fixed.required_premium(preferences.bond_limit, preferences),
    }


def _optimum(problem: Problem, preferences: Preferences, earned: Array, order: int) -> Settled:
    premium = offered_premium(problem, earned)

    def compute(fixed: FixedWeights) -> dict[str, Array]:
        return best_allocation(fixed, premium, preferences) | {"moments": fixed.transform.moments(max(order, 3))}

    return settle_fixed(problem, preferences, compute, judged=JUDGED)


def beyond_the_paper(preferences: Preferences) -> str | None:
    """Why the paper's approximations do not apply, if so. A floor only lowers the wealth that they start from."""
    if preferences.utility is not Power:
        return "the paper's approximations expand the power utility"
    return "the paper's approximations know no equity" if preferences.equity or preferences.chooses_equity else None


def _figures(settled: Settled, view: int, premium: float, preferences: Preferences, order: int) -> dict[str, Any]:
    found = {name: values[view] for name, values in settled.figures.items()}
    moments = found["moments"]
    orders = range(2, order + 1)
    applies = not beyond_the_paper(preferences)
    series = expansion.series_coefficients(moments, preferences.aversion, preferences.cushion) if applies else None
    coefficients = series or (None, None)
    return {name: float(found[name][0]) for name in _ANSWERS} | {
        "certainty_equivalent": float(found["certain_wealth"][0]) - 1,
        **{name: float(value) for name, value in shape(moments).items()},
        "moments": {m: float(moments[m]) for m in orders},
        "moment_allocations": {
            m: expansion.truncated_allocation(moments[: m + 1], premium, preferences.aversion, preferences.cushion)
            if applies
            else None
            for m in orders
        },
        "series_coefficients": dict(enumerate(coefficients, 1)),
    }


def _binding(figures: dict[str, Any], limit: float, preferences: Preferences) -> str | None:
    allocation, free = figures["allocation"], figures["unconstrained_allocation"]
    if preferences.chooses_equity:
        is_capped = allocation + figures["equity"] > preferences.max_allocation - 1e-9
    else:
        is_capped = allocation < free
    if is_capped:
        return "max_allocation"
    return "solvency" if allocation > _ON_LIMIT * limit else None


def _by_risk(problem: Problem, settled: Settled, earned: Array) -> dict[str, Any]:
    steps = {
        name: (
            step,
            settled if step is problem else _optimum(step, terms_of(step, step.investor).preferences, earned, 3),
        )
        for name, step in steps_of(problem).items()
    }
    shares = variance_shares({name: float(each["moments"][2]) for name, (_, each) in steps.items()})
    return {
        name: {key: float(each[key][0]) for key in _ANSWERS}
        | {
            "expected_loss": step.expected_loss,
            "premium": offered_premium(step, earned),
            "volatility": float(shape(each["moments"])["volatility"]),
            "variance_share": shares[name],
            "numerical_error": each.error,
        }
        for name, (step, each) in steps.items()
    }


def _undefined(figures: dict[str, Any], limit: float, preferences: Preferences) -> dict[str, str]:
    riskless, beyond = figures["volatility"] == 0, beyond_the_paper(preferences)
    reasons = dict.fromkeys(("skewness", "series_coefficients") if riskless else (), NO_RISK)
    if beyond:
        reasons["series_coefficients"] = beyond
    never_loses = "no outcome earns less than the risk-free rate"
    if np.isinf(limit):
        reasons["solvency_limit"] = never_loses if preferences.utility.has_ruin else "this utility knows no ruin"
    if np.isinf(figures["unconstrained_allocation"]):
        reasons["unconstrained_allocation"] = f"{never_loses}, so more is always better"
    for order, value in figures["moment_allocations"].items():
        if value is None:
            reason = "the truncated utility rises without a local maximum"
            reasons[f"moment_allocations/{order}"] = beyond or (NO_RISK if riskless else reason)
    return reasons
