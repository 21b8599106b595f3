"""What premium makes an allocation optimal, and am I paid it?"""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from creditfolio.analysis.allocation import MOST_ORDER, beyond_the_paper
from creditfolio.analysis.before_trades import before_trades
from creditfolio.analysis.required_spread import RequiredSpread, offered_spread, required_spread
from creditfolio.analysis.result import Asked, Computed, Details, Figures, Later
from creditfolio.engines.utility import expansion
from creditfolio.inputs.declared import typed
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.numerics.arrays import Array
from creditfolio.portfolio import Portfolio, book_of
from creditfolio.problem.doubts import name_suspects
from creditfolio.problem.parts.investor_terms import InvestorTerms
from creditfolio.problem.prepare import Problem, earned_spreads, offered_premium, prepare, terms_of
from creditfolio.problem.variations.guesses import guess_warnings
from creditfolio.problem.variations.scaled_spreads import risk_follows_spreads
from creditfolio.problem.variations.steps import steps_of
from creditfolio.solving.accuracy import Settled, provenance, standard_error, standard_errors
from creditfolio.solving.fixed_weights import (
    ENGINE,
    FixedWeights,
    settle_fixed,
    shape,
    variance_shares,
)
from creditfolio.units import Rate, basis_points, bounded_rate, whole_number

_TRIAL_WORK, _TRIAL_TOLERANCE = 1 / 8, 1e-3  # of each trial at other spreads, unless the user gave a tolerance
_COMPARED = ("required_premium", "offered_premium", "expected_loss")


class Premium(Computed):
    """Premiums are fractions over the horizon, spreads are annual. `undefined` says why a figure is None.

    `required_premium` is at today's risk. `required_spread` is the one at which `allocate` gives this allocation, with
    all spreads and the market's scaled together and the risk that goes with them. It is computed when first asked for.
    """

    allocation: float
    equity: float
    required_premium: float
    offered_premium: float | None
    required_spread: float | None
    offered_spread: float | None
    expected_loss: float
    volatility: float
    skewness: float | None
    series_premiums: Figures[float | None]
    moment_premiums: Figures[float | None]
    by_risk: Figures[Figures[Any]]  # 'default', then each further step of the model; computed when first asked for
    undefined: Figures[str]
    before_trades: Figures[Any] | None  # the main figures without the list of trades, where one was applied
    risk_aversion: float
    risk_free: float  # annual


def required_premium(
    portfolio: Portfolio,
    model: DefaultModel | None = None,
    investor: Investor | None = None,
    *,
    allocation: Rate,
    max_order: int = 5,
) -> Premium:
    """The premium over expected loss at which `allocation` is the best share of wealth to hold in `portfolio`.

    In full, with utility truncated at each moment up to `max_order`, and by the paper's one-term and two-term series.
    """
    share = bounded_rate(allocation, "allocation", 0, 20)
    max_order = whole_number(max_order, "max order", 2, MOST_ORDER)
    problem = prepare(book_of(portfolio), model, investor or Investor())
    terms = terms_of(problem, investor)
    earned = None
    undefined = {}
    if np.isnan(problem.book.numbers["spread"]).all():
        remedy = problem.book.reading.remedies.get("spread", "")
        reason = f"there is no spread to compare. {remedy}".strip(" .")
        undefined = dict.fromkeys(("offered_premium", "offered_spread"), reason)
    else:
        earned = earned_spreads(problem, terms)
        name_suspects(problem, earned)
    risk_moves = risk_follows_spreads(problem.book, problem.model)
    if risk_moves:
        problem.notes.assume(
            "The required premium is at the risk of today's spreads. The required spread has all spreads and the "
            "market's scaled together, and the risk that goes with them."
        )
    if "max_allocation" in typed(problem.investor) and not terms.preferences.chooses_equity:
        problem.notes.warn_unused("--max-allocation", "the allocation is the one that you name")
    settled = _solved(problem, share, max_order)
    views = range(len(settled.figures["moments"]))
    figures = [_figures(settled, view, share, terms, max_order) for view in views]
    undefined |= _undefined(figures[0], beyond_the_paper(terms.preferences))
    spread = cache(lambda: _spread(problem, terms, share, settled, earned))

    def errors() -> dict[str, Any] | None:
        if len(views) == 1 and spread().standard_error is None:
            return None
        return (standard_errors(figures) or {}) | {"required_spread": spread().standard_error or 0.0}

    def required(trial: Problem) -> str:
        needed = basis_points(float(_solved(trial, share)["required_premium"][0]))
        if earned is None:
            return needed
        paid = offered_premium(trial, earned_spreads(trial, terms_of(trial, trial.investor)))
        return f"{needed} against {basis_points(paid)} offered"

    guesses = partial(guess_warnings, book_of(portfolio), model, problem.investor, required, "It would take")
    return Premium(
        problem.notes,
        Details(Asked(portfolio, problem.model, problem.investor), risk_follows_spreads=risk_moves),
        **provenance(problem, ENGINE, settled.given, settled.error),
        **figures[0],
        warnings=Later(lambda: [*guesses(), *problem.notes.warnings]),
        before_trades=before_trades(
            portfolio, lambda before: required_premium(before, model, investor, allocation=share), *_COMPARED
        ),
        allocation=share,
        offered_premium=None if earned is None else offered_premium(problem, earned),
        offered_spread=None if earned is None else offered_spread(problem, terms),
        required_spread=Later(lambda: spread().spread),
        expected_loss=problem.expected_loss,
        by_risk=Later(lambda: _by_risk(problem, settled, share, earned)),
        undefined=Later(lambda: undefined | ({"required_spread": spread().reason} if spread().reason else {})),
        risk_aversion=terms.aversion,
        risk_free=terms.rate,
        standard_errors=Later(errors),
    )


def _solved(problem: Problem, share: float, order: int = 3) -> Settled:
    preferences = terms_of(problem, problem.investor).preferences

    def compute(fixed: FixedWeights) -> dict[str, Array]:
        premium = fixed.required_premium(share, preferences)
        return {
            "required_premium": premium,
            "equity": fixed.equity(share, premium, preferences),
            "moments": fixed.transform.moments(max(order, 3)),
        }

    return settle_fixed(problem, preferences, compute)


def _spread(
    problem: Problem, terms: InvestorTerms, share: float, settled: Settled, earned: Array | None
) -> RequiredSpread:
    premiums = settled.figures["required_premium"][:, 0]
    compounds_unevenly = terms.years != 1 and np.ptp(problem.book.of_bonds("spread")) > 0
    if earned is None or not (risk_follows_spreads(problem.book, problem.model) or compounds_unevenly):
        views = terms.market_spread(premiums + problem.expected_loss)
        return RequiredSpread(float(views[0]), float(standard_error(views)) if len(views) > 1 else None)

    def margin(trial: Problem) -> Array:
        if problem.model.tolerance is None:
            trial = trial.cheaper(_TRIAL_WORK, _TRIAL_TOLERANCE)
        required = _solved(trial, share).figures["required_premium"][:, 0]
        return offered_premium(trial, earned_spreads(trial, terms)) - required

    today = offered_premium(problem, earned) - premiums[0]
    return required_spread(problem, terms, margin, today, max(problem.losses.target_error, settled.error) / 10)


def _by_risk(problem: Problem, settled: Settled, share: float, earned: Array | None) -> dict[str, Any]:
    steps = steps_of(problem)
    solved = {name: settled if step is problem else _solved(step, share) for name, step in steps.items()}
    shares = variance_shares({name: float(each["moments"][2]) for name, each in solved.items()})
    return {
        name: {
            "required_premium": float(each["required_premium"][0]),
            "offered_premium": None if earned is None else offered_premium(steps[name], earned),
            "variance_share": shares[name],
            "numerical_error": each.error,
        }
        for name, each in solved.items()
    }


def _figures(settled: Settled, view: int, share: float, terms: InvestorTerms, order: int) -> dict[str, Any]:
    moments = settled.figures["moments"][view]
    series: tuple[float | None, float | None] = None, None
    truncated: dict[int, float | None] = dict.fromkeys(range(2, order + 1))
    if not beyond_the_paper(terms.preferences):
        case = share, terms.aversion, terms.preferences.cushion
        series = expansion.series_premiums(moments, *case)
        truncated = {m: expansion.truncated_premium(moments[: m + 1], *case) for m in truncated}
    return {
        "equity": float(settled.figures["equity"][view, 0]),
        "required_premium": float(settled.figures["required_premium"][view, 0]),
        **{name: float(value) for name, value in shape(moments).items()},
        "series_premiums": dict(enumerate(series, 1)),
        "moment_premiums": truncated,
    }


def _undefined(figures: dict[str, Any], beyond: str | None) -> dict[str, str]:
    reasons = {
        f"moment_premiums/{order}": beyond or "no premium gives the truncated utility its first maximum there"
        for order, value in figures["moment_premiums"].items()
        if value is None
    }
    if beyond:
        reasons |= dict.fromkeys(("series_premiums/1", "series_premiums/2"), beyond)
    elif figures["series_premiums"][2] is None:
        reasons["series_premiums/2"] = (
            "the two-term series never reaches this allocation, so its square root is not real"
        )
    if math.isnan(figures["skewness"]):
        reasons["skewness"] = "the portfolio has no risk"
    return reasons
