"""How much a basis point of spread costs, and where that exposure lies.

CS01 is market value times duration times 0.0001. DTS is the mean of duration times spread (Ben Dor and others, Journal
of Portfolio Management 33, 2007): to first order, the share that is lost if every spread doubles.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.analysis.result import Later
from creditfolio.analysis.spread_risk.bond_weights import BondWeights, weighted
from creditfolio.book import Book
from creditfolio.errors import name_some
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array
from creditfolio.ratings import SCALE

_BASIS_POINT = 1e-4
_BAND_ENDS = (1, 3, 5, 7, 10, 15)  # years
_BANDS = ("under 1", "1 to 3", "3 to 5", "5 to 7", "7 to 10", "10 to 15", "15 or more")
_GROUPINGS = ("rating", "sector", "maturity")


def exposures(bond_weights: BondWeights, notes: Notes) -> dict[str, Any]:
    """The keys of a result: the two totals, and a table for each grouping."""
    book = bond_weights.book
    totals = {name: float(each.sum()) for name, each in _figures(bond_weights, bond_weights.held).items()}
    lacking = np.isnan(book.of_bonds("duration")) & (bond_weights.held > 0)
    if lacking.any() and not lacking[bond_weights.held > 0].all():
        names = name_some(book.rows["issuer"][lacking].unique())
        notes.assume(f"There is no CS01 or duration times spread, for want of the duration of {names}.")
    if not lacking.all() and book.rows["maturity"].isna().all():
        notes.assume("With no maturities, the exposures by maturity go by duration.")
    tables = {f"{grouping}_exposures": Later(partial(_table, bond_weights, grouping)) for grouping in _GROUPINGS}
    return {"cs01": totals["cs01"], "dts": totals["dts"], **tables}


def _figures(bond_weights: BondWeights, weights: Array) -> dict[str, Array]:
    """[bond]: the parts of each total. A benchmark's money is that of a portfolio as large as this one."""
    book = bond_weights.book
    value = np.nan if bond_weights.market_value is None else bond_weights.market_value
    return {
        "weight": weights,
        "cs01": weighted(weights, book.of_bonds("duration") * value * _BASIS_POINT),
        "dts": weighted(weights, book.dts()),
    }


def _table(bond_weights: BondWeights, grouping: str) -> pd.DataFrame | None:
    groups = _groups(bond_weights.book, grouping)
    if groups is None:
        return None
    own = _figures(bond_weights, bond_weights.held)
    columns = dict(own)
    counts = bond_weights.held > 0
    if bond_weights.benchmark is not None:
        index = _figures(bond_weights, bond_weights.benchmark)
        columns |= {f"benchmark_{name}": index[name] for name in own}
        columns |= {f"active_{name}": own[name] - index[name] for name in own}
        counts = counts | (bond_weights.benchmark > 0)
    by_bond = pd.DataFrame(columns)[counts].dropna(axis=1)
    table = by_bond.groupby(groups[counts], observed=True).sum()
    table.index = pd.Index(table.index.astype(str), name=grouping)
    return table.sort_values("weight", ascending=False, kind="stable") if grouping == "sector" else table


def _groups(book: Book, grouping: str) -> pd.Series | None:
    """[bond], with the categories in the order of the table. None where no bond has a group."""
    if grouping == "maturity":
        years = book.rows["maturity"].to_numpy(float)
        if np.isnan(years).all():
            years = book.of_bonds("duration")
        order = [f"{band} years" if band != _BANDS[0] else f"{band} year" for band in _BANDS]
        labels = pd.Series(np.array(order)[np.searchsorted(_BAND_ENDS, years, side="right")]).where(~np.isnan(years))
    else:
        labels = pd.Series(book.labels(grouping)[book.issuer_of])
        order = list(SCALE) if grouping == "rating" else list(labels.dropna().unique())
    if labels.isna().all():
        return None
    absent = f"no {grouping}"
    return pd.Series(pd.Categorical(labels.fillna(absent), list(dict.fromkeys([*order, absent]))))
