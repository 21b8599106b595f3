"""How was my file read?"""

from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.result import Details, Figures, Result
from creditfolio.notes import Notes
from creditfolio.portfolio import Portfolio, book_of
from creditfolio.problem.variations.guesses import guess_warnings
from creditfolio.units import counted


class Inspection(Result):
    """`market_value` plus that of the `skipped` rows is `file_value`. `averages` are weighted by value.

    `checks` are the comparisons of the file with itself that could be made: passed, corrected or failed.
    """

    source: str
    checksum: str | None
    as_of: str | None
    currency: str | None
    bonds: int
    issuers: int
    market_value: float
    file_value: float
    columns: Figures[str]
    unread_columns: tuple[str, ...]
    averages: Figures[float]
    checks: tuple[Figures[str], ...]
    skipped: tuple[Figures[Any], ...]
    skipped_by_reason: Figures[Figures[float]]
    merged: Figures[tuple[str, ...]]
    near_duplicates: tuple[tuple[str, str], ...]
    holdings: pd.DataFrame
    reading: Figures[Any] | None


def inspect(portfolio: Portfolio) -> Inspection:
    """What was found in the input, what was set aside, and what an analysis would still lack."""
    book = book_of(portfolio)
    reading, bonds = book.reading, book.rows
    notes = Notes(list(reading.assumptions), [*guess_warnings(book), *reading.warnings])
    value, averages = bonds["market_value"].to_numpy(float), {}
    for name in ("pd", "recovery", "spread", "yield", "duration", "maturity"):
        figures = bonds[name].to_numpy(float)
        if value[known := ~np.isnan(figures)].sum() > 0:
            averages[name] = float(np.average(figures[known], weights=value[known]))
        if name in ("pd", "spread") and not known.all():
            notes.warn(f"No {name} for {counted((~known).sum(), 'bond')}. {reading.remedies.get(name, '')}".strip())
    reasons: dict[str, dict[str, float]] = {}
    for row in reading.skipped:
        total = reasons.setdefault(row["reason"], {"rows": 0, "market_value": 0.0})
        total["rows"] += 1
        total["market_value"] += float(np.nan_to_num(row["market_value"] or 0.0))
    return Inspection(
        notes,
        method="Read as it stands; nothing is modelled.",
        source=reading.source,
        checksum=reading.checksum,
        as_of=reading.as_of,
        currency=reading.currency,
        bonds=len(bonds),
        issuers=len(book.names),
        market_value=float(value.sum()),
        file_value=float(value.sum()) + sum(total["market_value"] for total in reasons.values()),
        columns=dict(reading.columns),
        unread_columns=reading.unread,
        averages=averages,
        checks=[{"name": name, "outcome": outcome, "detail": detail} for name, outcome, detail in reading.checks],
        skipped=[dict(row) for row in reading.skipped],
        skipped_by_reason=reasons,
        merged=dict(reading.merged),
        near_duplicates=reading.near_duplicates,
        holdings=portfolio.issuers,
        reading=dict(reading.summary) or None,
        details=Details(in_money=reading.in_money),
    )
