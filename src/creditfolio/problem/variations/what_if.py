"""The same question with one input changed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from creditfolio.book import Book, firm_count
from creditfolio.errors import InputError
from creditfolio.inputs.declared import numeric_inputs
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.units import bounded_rate

INVESTOR_INPUTS = numeric_inputs(Investor)
MODEL_INPUTS = numeric_inputs(DefaultModel)
PORTFOLIO_INPUTS = ("pd", "pd_multiple", "recovery", "spread", "premium", "firms")


def changed(
    book: Book, model: DefaultModel, investor: Investor, inputs: Mapping[str, float]
) -> tuple[Book, DefaultModel, Investor]:
    """Set these inputs, on every bond where they are the portfolio's. A premium is left to `scaled_spreads.paying`."""

    def among(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name, value in inputs.items() if name in names}

    model = replace(model, **among(MODEL_INPUTS))
    investor = replace(investor, **among(INVESTOR_INPUTS))
    if "recovery_sd" in inputs:
        book = book.changed(recovery_sd=math.nan)
    if "firms" in inputs:
        if len(book.names) > 1:
            raise InputError("--vary firms needs a uniform portfolio: give --firms and --pd in place of a file.")
        book = Book(book.rows, book.reading, book.extras, firm_count(inputs["firms"]))
    if among(("pd", "pd_multiple", "recovery")):
        book = _with_credit(book, inputs)
    spreads = spreads_at(book, inputs)
    if spreads is not None:
        book = book.changed(spread=spreads)
    return book, model, investor


def _with_credit(book: Book, inputs: Mapping[str, float]) -> Book:
    pd_, recovery, spread = (book.rows[name].to_numpy(float) for name in ("pd", "recovery", "spread"))
    premium = spread - pd_ * (1 - recovery)
    columns: dict[str, Any] = {}
    if "recovery" in inputs:
        recovery = np.full(len(pd_), bounded_rate(inputs["recovery"], "recovery"))
        columns["recovery"] = recovery
    if "pd" in inputs:
        pd_ = np.full(len(pd_), bounded_rate(inputs["pd"], "pd"))
        columns["pd"] = pd_
        columns["pd_source"] = "own"
    note = "Spreads stay as they are when pd or recovery changes, so the premium takes up the difference."
    if "premium" in book.reading.columns and "pd_multiple" not in inputs:
        columns["spread"] = premium + pd_ * (1 - recovery)
        note = "The premium stays as given when pd or recovery changes."
    book = book.changed(note, **columns)
    multiple = bounded_rate(inputs.get("pd_multiple", 1), "pd multiple", 0, math.inf)
    book.reading = replace(book.reading, pd_multiple=book.reading.pd_multiple * multiple)
    return book


def spreads_at(book: Book, inputs: Mapping[str, float]) -> Array | None:
    """Each bond's annual spread where `inputs` set it, directly or as the flat rate under its yield; else None."""
    if "spread" in inputs:
        return np.full(len(book.rows), bounded_rate(inputs["spread"], "spread", -1))
    if "risk_free" not in inputs or not (is_derived := over_flat_rate(book)).any():
        return None
    return np.where(is_derived, book.rows["comparable_yield"] - inputs["risk_free"], book.rows["spread"])


def over_flat_rate(book: Book) -> Mask:
    """[bond]: whether its spread is, or will be, its yield less one flat rate."""
    curve = book.reading.curve
    yields = book.rows["comparable_yield"].to_numpy(float)
    spread = book.rows["spread"].to_numpy(float)
    is_derived = np.isnan(spread) & ~np.isnan(yields)
    if curve is None:
        return is_derived
    return (is_derived | (np.abs(yields - spread - curve.yields[0]) < 1e-12)) & (len(curve.years) == 1)
