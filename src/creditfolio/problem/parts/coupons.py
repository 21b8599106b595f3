"""Coupons that stop at default: each year of default becomes a state of its own."""

import math
from dataclasses import replace

import numpy as np

from creditfolio.book import Book
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.models.first_passage.formulas import cumulative_pds
from creditfolio.models.outcomes import Outcomes
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array
from creditfolio.problem.parts.investor_terms import risk_free_rate


def default_dates(model: DefaultModel) -> Array:
    """The ends of the periods, in years, between which a default's date makes a difference."""
    count = math.ceil(model.horizon - 1e-9) if model.carry_until_default else 1
    return np.append(np.arange(1, count), model.horizon)


def with_default_dates(
    outcomes: Outcomes,
    cumulative: Array,
    spreads: Array,
    book: Book,
    model: DefaultModel,
    investor: Investor,
    notes: Notes,
) -> Outcomes:
    """`cumulative` is the pd by each date, [row, date], and `spreads` are [bond].

    A unit that defaults by date t is then worth (1 + r + spread)^t - (1 - recovery), and earns r from there on.
    """
    dates = default_dates(model)
    rate = risk_free_rate(book, model, investor, notes)
    if model.default_model == "first-passage":
        cumulative = cumulative_pds(outcomes.pd, dates)
    growth = np.maximum(1 + rate + spreads - float(investor.liquidity_premium), 0)
    promised = np.column_stack([book.average(growth**date) for date in dates])
    reinvested = (1 + rate) ** (dates[-1] - dates)
    notes.assume(
        "A defaulter pays its coupons to the end of that year, and what is left then earns the risk-free rate. Its "
        "loss includes the spread forgone."
    )
    probability = np.hstack([np.maximum(np.diff(cumulative, prepend=0), 0), outcomes.probability[:, 1:]])
    forgone = promised[:, -1:] - promised * reinvested
    return replace(outcomes, probability=probability, forgone=forgone, reinvested=reinvested)
