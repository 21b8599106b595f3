"""Which issuers should I hold, and how much of each?"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from creditfolio.analysis.allocation import allocation_guesses
from creditfolio.analysis.result import Asked, Details, Figures, Later
from creditfolio.analysis.tracking import Tracked, Tracking
from creditfolio.book import ESTIMATED, Book
from creditfolio.errors import name_some
from creditfolio.holdings.joining.repeats import one_row_each
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.notes import Doubt
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.optimiser.limit_text import listed
from creditfolio.optimiser.limits import Exclude, Freeze, Limit
from creditfolio.optimiser.lots.rounding import rounded
from creditfolio.optimiser.lots.trade_sizes import trade_sizes
from creditfolio.optimiser.mandates.account import account_of
from creditfolio.optimiser.mandates.choices import Choices
from creditfolio.optimiser.mandates.mandate import Mandate
from creditfolio.optimiser.mandates.named_rows import splitting_issuers
from creditfolio.optimiser.mandates.risk_measures import RiskMeasures
from creditfolio.optimiser.results.before_after import Appraisal
from creditfolio.optimiser.results.binding import LimitCosts
from creditfolio.optimiser.results.orders import Orders
from creditfolio.optimiser.results.trades import Plan
from creditfolio.optimiser.results.valuation import Valuer
from creditfolio.optimiser.solution.solver import Optimizer
from creditfolio.portfolio import Portfolio, book_of
from creditfolio.problem.doubts import CANNOT_LOSE, DISTRESSED, doubt_default_only, doubt_long_horizon, suspects
from creditfolio.problem.prepare import Problem, earned_spreads, prepare, terms_of
from creditfolio.problem.variations.benchmark import join
from creditfolio.problem.variations.guesses import guess_warnings
from creditfolio.solving.accuracy import provenance
from creditfolio.units import Rate


class Optimization(Tracked):
    """Weights, losses and returns are shares of wealth over the horizon; spreads are annual.

    What goes beyond the weights is computed when first asked for. In `binding_limits`, `cost` is the certainty
    equivalent gained by dropping the limit, and `marginal_cost` that gained per percentage point by which it is
    loosened (for an average, per 1% of its bound). `numerical_error` is in units of weight.
    """

    allocation: float
    equity: float
    certainty_equivalent: float
    weights: pd.Series
    bond_weights: pd.Series  # by ISIN or CUSIP, else by name
    trades: pd.DataFrame
    bond_trades: pd.DataFrame
    cash: Figures[float] | None  # in money: after = before + flow + sales - purchases - accrued - costs
    turnover: float
    trading_cost: float  # already taken out of the certainty equivalent
    rounding_cost: float | None  # certainty equivalent lost to lots and minimum trades
    wealth: float | None  # in the holdings' own unit, after any flow of cash
    before: Figures[Any]
    after: Figures[Any]
    gain: Figures[float | None]  # total = selection + timing, in certainty equivalent; and dts_ratio, to today's
    binding_limits: tuple[Figures[Any], ...]
    heuristic_cost: float | None  # certainty equivalent lost against the optimum without the two counting limits
    spreads: pd.DataFrame  # market, fair (at which today's holding would be optimal) and their gap
    distressed: tuple[str, ...]
    optimality_residual: float
    risk_aversion: float
    risk_free: float  # annual


def optimize(
    portfolio: Portfolio,
    model: DefaultModel | None = None,
    investor: Investor | None = None,
    limits: Iterable[Limit | str] | Limit | str = (),
    *,
    allocation: Rate | None = None,
    wealth: float | None = None,
    buy_distressed: bool = False,
    benchmark: Portfolio | None = None,
    by_bond: bool = False,
    cash: float | str | None = None,
) -> Optimization:
    """The long-only weights that maximise expected utility within `limits`; the rest earns the risk-free rate.

    Args:
        limits: Limit objects, or text such as 'sector:Energy<=10%'.
        allocation: The share of wealth that the holdings are today; all of it, unless this or `wealth` is given.
        wealth: Total wealth, in the unit of the holdings' values.
        buy_distressed: Let issuers be bought whose spread their default probability does not explain.
        benchmark: What the tracking error and relative limits are measured from. Its other issuers may be bought.
        by_bond: Choose among each issuer's bonds, which otherwise are traded in proportion.
        cash: An inflow, or below zero a redemption, in the unit of the holdings' values. It changes wealth.

    Raises:
        InfeasibleError: The limits cannot all hold.
    """
    given = listed(limits)
    own = one_row_each(book_of(portfolio))
    joined = None if benchmark is None else join(own, one_row_each(book_of(benchmark)))
    book = joined.book if joined else own.listed()
    singled_out = None if by_bond else _singled_out(book, given)
    by_bond = bool(by_bond) or singled_out is not None
    problem = prepare(book.by_bond() if by_bond else book, model, investor or Investor(), needs_spreads=True)
    choices = Choices(problem.book.parent or problem.book, by_bond)
    terms = terms_of(problem, investor)
    notes = problem.notes
    if singled_out is not None:
        notes.assume(
            f"{singled_out} is one of several bonds of its issuer, so each bond is chosen by itself (--by-bond)."
        )
    earned = earned_spreads(problem, terms)
    doubt_long_horizon(problem, earned)
    account = account_of(choices.book, allocation, wealth, cash, terms.preferences.equity, notes)
    money = account.wealth
    tracking = Tracking.of(joined, account.allocation or 1.0, problem) if joined else None
    measures = RiskMeasures(problem, terms, choices, tracking)
    mandate = Mandate(choices, given, terms.preferences.bond_limit, account, measures, notes)
    sizes = trade_sizes(mandate, money, notes)
    suspect = _not_bought(problem, earned, mandate, buy_distressed)
    optimizer = Optimizer(problem, terms, earned, mandate)
    solution = optimizer.solution
    valuer = Valuer(problem, terms, optimizer)
    in_lots = rounded(sizes, problem, terms, mandate, optimizer, notes) if sizes else None
    plan = Plan(mandate, valuer, solution.weights, in_lots)
    orders = Orders(mandate, plan, optimizer.equity, problem.grades)
    appraisal = Appraisal(problem, terms, valuer, mandate, optimizer, plan)
    costs = LimitCosts(optimizer, mandate)
    weights = plan.position.weights
    if by_bond and len(book.rows) == len(book.names):
        notes.warn_unused("--by-bond", "every issuer has one bond")
    doubt_default_only(problem, float(weights.sum()), min(mandate.most, optimizer.shared_limit - optimizer.equity))
    if solution.solvency_binds:
        notes.warn("If every issuer defaulted almost nothing would be left: only solvency stops more borrowing.")
    if not mandate.trading_cost:
        notes.assume("Trading is free (--trading-cost).")
    if problem.grades.market_is_estimated and problem.market_spreads:
        typed = ",".join(f"{grade}={spread * 1e4:.4g}bp" for grade, spread in problem.market_spreads.items())
        notes.assume(
            "The new holdings would give another estimate of today's market. To examine them under the same one, add "
            f"--market-spreads {typed}"
        )
    if (book.rows["rating_source"] == ESTIMATED).any():
        notes.warn(
            "Ratings that were estimated from the spreads cannot tell cheap from rich. Within each one the widest "
            "spread only seems cheap, so do not trade on the choice of issuers: give real ratings with --ratings."
        )

    def guesses() -> list[str]:
        if not own.numbers["weight"].any():
            return guess_warnings(own, investor=problem.investor)
        return allocation_guesses(own, problem, "Of today's mix of bonds you would hold")

    engine = "Newton's method on expected utility, with the limits and optimality conditions checked"

    return Optimization(
        notes,
        **provenance(problem, engine, optimizer.given, optimizer.error),
        warnings=Later(
            lambda: [*guesses(), *notes.warnings, *orders.doubts(), *plan.doubts(lambda: appraisal.today_point)]
        ),
        allocation=float(weights.sum()) if mandate.spending.has_extras else min(float(weights.sum()), mandate.most),
        equity=optimizer.equity,
        certainty_equivalent=plan.point.certainty_equivalent,
        weights=pd.Series(weights, choices.book.names, name="weight"),
        bond_weights=Later(plan.bond_weights),
        trades=Later(orders.by_issuer),
        bond_trades=Later(orders.by_bond),
        cash=Later(orders.cash),
        turnover=plan.turnover,
        trading_cost=plan.cost,
        rounding_cost=plan.rounding_cost,
        **(plan.tracked()),
        wealth=money,
        before=Later(lambda: appraisal.before[0]),
        after=Later(lambda: appraisal.after[0]),
        gain=Later(appraisal.gain),
        binding_limits=Later(lambda: [*costs.binding_limits(), *plan.rounding_entries(sizes)]),
        heuristic_cost=Later(costs.heuristic_cost),
        spreads=Later(lambda: appraisal.spreads(suspect)),
        distressed=choices.issuers_of(suspect),
        optimality_residual=solution.residual,
        risk_aversion=terms.aversion,
        risk_free=terms.rate,
        standard_errors=Later(appraisal.standard_errors) if problem.losses.sampled else None,
        details=Details(Asked(portfolio, problem.model, problem.investor), currency=problem.book.reading.currency),
    )


def _singled_out(book: Book, given: list[Limit]) -> str | None:
    """The first bond that is frozen or excluded without the rest of its issuer's."""
    named = [name for limit in given if isinstance(limit, Freeze | Exclude) for name in limit.issuers]
    return next(splitting_issuers(book, named), None)


def _not_bought(problem: Problem, earned: Array, mandate: Mandate, buy: bool) -> Mask:
    """Forbid buying for a spread that cannot be believed. Returns the distressed rows."""
    cannot_lose, others = suspects(problem, earned)
    suspect = cannot_lose | others

    def named(rows: Mask, most: int = 20) -> str:
        issuers = name_some(mandate.choices.issuers_of(rows), most)
        return f"bonds of {issuers}" if mandate.choices.by_bond else issuers

    if suspect.any():
        fate = "may be bought, as you asked" if buy else "are kept or sold, but not bought (--buy-distressed)"
        size = 1.0 if buy else float(mandate.today[suspect].sum())
        brief = f"For a spread that cannot be believed, {named(suspect, 1)} {fate}."
        problem.notes.warn(Doubt(f"{DISTRESSED}: {named(suspect)}. They {fate}.", size, brief))
        if not buy:
            mandate.forbid_buying(suspect, "distressed issuers are not bought")
    elif buy:
        problem.notes.warn_unused("--buy-distressed", "no issuer is distressed")
    if cannot_lose.any():
        doubt = f"{CANNOT_LOSE}: {named(cannot_lose)}. Any weight in them flatters the result (--exclude)."
        problem.notes.warn(Doubt(doubt, 1.0 if buy else float(mandate.today[cannot_lose].sum())))
    called = problem.book.numbers["unknown_call"] > 0
    if called.any():
        problem.notes.assume(
            f"Their spread rests on a call price that is not known, so these are kept or sold, but not bought: "
            f"{named(called, 6)}."
        )
        mandate.forbid_buying(called, "bonds with an unknown call price are not bought")
    return suspect
