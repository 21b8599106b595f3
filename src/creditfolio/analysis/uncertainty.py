"""How far the allocation could be off because the model's figures were fitted to a finite history."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from creditfolio.book import Book
from creditfolio.inputs.declared import declared, standard_errors
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.models.spreads import has_variance
from creditfolio.numerics.arrays import Array
from creditfolio.numerics.threads import in_order
from creditfolio.problem.parts.grading.pd_table import with_pd_table
from creditfolio.problem.prepare import Problem, earned_spreads, offered_premium, prepare, terms_of
from creditfolio.solving.fixed_weights import FixedWeights, plain_allocation, settle_fixed
from creditfolio.units import parse_rate

CONFIDENCE = 0.9
_TOLERANCE = 0.02  # of each trial: the range is far wider than that, and sampled trials share their points
_WORK_SHARE = 1 / 50
_SMALL_HOLDING = 0.01  # where nothing is held, the margin is taken at this share of wealth
_TYPICAL_BONDS = 32  # so many show which figures matter


def allocation_range(problem: Problem, book: Book, allocation: float, equity: float) -> dict[str, Any] | None:
    """The allocation with all fitted figures moved against it, and for it, as far as their errors jointly allow.

    Moving each figure by one standard error, for some typical bonds of the `book`, shows the direction that matters.
    The two ends, `low` and `high`, are true allocations at the CONFIDENCE bounds along it. `shares` has each figure's
    share of the variance, largest first. Errors count as independent of each other, and a table's grades move together.
    Judgements have no error, so they add nothing. None where no figure has a standard error.
    """
    investor = problem.investor
    errors = {
        name: error
        for name, error in standard_errors(problem.model).items()
        if (investor.equity or not name.startswith("equity_"))
        and isinstance(getattr(problem.model, name), Mapping if isinstance(error, Mapping) else float)
    }
    if not errors:
        return None
    model = replace(problem.model, tolerance=max(float(problem.model.tolerance or 0), _TOLERANCE))
    typical = _typical_bonds(book)
    with_pds = with_pd_table(typical, model)  # which most trials leave as they are
    pinned = replace(investor, equity=equity) if investor.equity == "best" else investor

    def cheaply(trial: Problem) -> Problem:
        return trial.with_losses(spares_kernels=problem.losses.spares_kernels).cheaper(_WORK_SHARE, _TOLERANCE)

    def margin(steps: Mapping[str, float]) -> float:
        bonds = typical if "pd_table" in steps else with_pds
        trial = prepare(bonds, _moved(model, errors, steps), pinned, problem.market_spreads)
        return _margin(cheaply(trial), max(0.9 * allocation, _SMALL_HOLDING))

    base, *moved = in_order(margin, [{}, *({name: 1.0} for name in errors)], "The fit's uncertainty")
    effects = {name: each - base for name, each in zip(errors, moved, strict=True)}
    size = math.hypot(*effects.values()) or 1.0

    def end(reach: float) -> float:
        steps = {name: reach * effect / size for name, effect in effects.items()}
        return plain_allocation(cheaply(prepare(book, _moved(model, errors, steps), investor)))

    reach = float(ndtri((1 + CONFIDENCE) / 2))
    ends = [allocation, *in_order(end, [-reach, reach], "The fit's uncertainty")]
    shares = {name: (effect / size) ** 2 for name, effect in sorted(effects.items(), key=lambda each: -abs(each[1]))}
    return {"low": min(ends), "high": max(ends), "confidence": CONFIDENCE, "shares": shares}


def _typical_bonds(book: Book) -> Book:
    """Those at even steps of the value, from the tightest spread to the widest."""
    if len(book.rows) <= _TYPICAL_BONDS:
        return book
    order = np.lexsort((book.of_bonds("duration"), book.of_bonds("spread")))
    value = np.cumsum(book.rows["market_value"].to_numpy(float)[order])
    steps = (np.arange(_TYPICAL_BONDS) + 0.5) / _TYPICAL_BONDS * value[-1]
    chosen, times = np.unique(order[np.searchsorted(value, steps)], return_counts=True)
    borrowed = {column: book.of_bonds(column) for column in ("pd", "spread", "duration", "recovery")}
    rows = book.rows.assign(**borrowed).iloc[chosen].assign(market_value=times.astype(float))
    return Book(rows, book.reading, book.extras.iloc[chosen])


def _margin(problem: Problem, allocation: float) -> float:
    """The premium offered, less that which this allocation requires."""
    terms = terms_of(problem, problem.investor)
    premium = offered_premium(problem, earned_spreads(problem, terms))

    def compute(fixed: FixedWeights) -> dict[str, Array]:
        return {"required": fixed.without_scrambles().required_premium(allocation, terms.preferences)}

    return premium - float(settle_fixed(problem, terms.preferences, compute, allocation, judged=())["required"][0])


def _moved(model: DefaultModel, errors: Mapping[str, Any], steps: Mapping[str, float]) -> DefaultModel:
    """The model with these inputs moved by so many standard errors, but never out of their range."""
    changes: dict[str, Any] = {}
    for name, step in steps.items():
        value, error, kind = getattr(model, name), errors[name], declared(DefaultModel)[name]
        if isinstance(error, Mapping):
            rates = {grade: parse_rate(each, name) for grade, each in value.items()}
            changes[name] = {
                grade: min(each * math.exp(step * error.get(grade, 0) / (each or 1)), 1)
                for grade, each in rates.items()
            }
        else:
            low = kind.low + kind.above * (value - kind.low) / 10
            changes[name] = min(max(value + step * error, low), kind.high)
    dof, skew = (changes.get(name, getattr(model, name)) for name in ("spread_dof", "spread_skew"))
    if dof and skew and not has_variance(dof, skew):
        changes["spread_skew"] = math.copysign(0.9 * (1 - 2 / dof), skew)  # just short of having no variance
    return replace(model, **changes)
