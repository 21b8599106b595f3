"""Inputs that were typed but have no effect on a question, since what they act on is absent."""

import numpy as np

from creditfolio.book import Book
from creditfolio.inputs.declared import flag, typed
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.notes import Notes
from creditfolio.problem.parts.dependence import has_matrix
from creditfolio.problem.parts.grading.grades import uses_market
from creditfolio.problem.parts.outcomes import has_shock, marks_to_market, reads_curve

_EQUITY = ("equity_premium", "equity_volatility", "equity_correlation", "equity_spread_correlation")
_CURVE = ("maturity_elasticity", "flat_curve_spread")
_SHOCK = ("spread_correlation", "spread_dof", "spread_skew", "equity_spread_correlation")


def note_unused(book: Book, model: DefaultModel, investor: Investor, notes: Notes) -> None:
    """A preset or a settings file serves many questions, so its idle inputs go without comment."""
    is_by_grade = model.migration is not None or model.spread_reversion or model.market_pd_weight
    # The inputs, whether they have something to act on, and the reason if they have not.
    conditions = (
        (_EQUITY, investor.equity is not None, "no equity is part of this question"),
        (("spread_skew",), model.spread_dof is not None, "it skews the tails that --spread-dof gives"),
        (_SHOCK, has_shock(model), "spreads do not move together"),
        (("constant_duration",), marks_to_market(model), "there are no downgrades or spread moves"),
        (("issuer_spread_elasticity",), model.issuer_spread_volatility, "it scales --issuer-spread-volatility"),
        (("flat_curve_spread",), model.maturity_elasticity, "it belongs to the curve that --maturity-elasticity gives"),
        (_CURVE, reads_curve(model), "there are no downgrades, spread moves or pds from the market"),
        (("rating_spreads",), is_by_grade, "there are no downgrades, reversion or pds from the market"),
        (("market_spreads",), uses_market(model), "it serves reversion, and downgrades with no --rating-spreads"),
        (("carry_until_default",), model.horizon > 1, "a defaulter pays to the end of the year, and so to the horizon"),
        (("repair",), has_matrix(model), "there is no matrix to repair"),
        (("recovery_sd",), np.isnan(book.numbers["recovery_sd"]).any(), "the file gives every issuer its own"),
    )
    unused: dict[str, str] = {}
    for names, acts, reason in conditions:
        if not acts:
            for name in names:
                unused.setdefault(name, reason)  # the first reason stands
    for name in typed(model):
        if name in unused:
            notes.warn_unused(flag(name), unused[name])
