"""Bonds that are left without a figure: the cells to blame, and the leftovers that must not stop an answer."""

import numpy as np
from pandas import DataFrame

from creditfolio.errors import name_some
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms.bond_terms import BondTerms
from creditfolio.numerics.arrays import Mask
from creditfolio.units import counted, percent

_LEFTOVERS = 1e-4  # Their share of the value, in all: too little to move a portfolio's spread by a tenth of a point.
_FILL = "give --spread or --premium"
_NO_YIELD = f"Add a column spread or yield (or coupon, maturity and price), or {_FILL}."


def why_no_yield(table: Table, terms: BondTerms, lacking: Mask) -> str:
    """The remedy for the bonds `lacking` a yield, which names their cells where the file has the columns."""
    if terms.gap and np.any(lacking & ~np.isnan(terms.coupon)):
        return terms.gap
    priced_by = ["price"] if "price" in table else ["face", "market_value"]
    unknown = {"coupon": np.isnan(terms.coupon), "maturity": np.isnan(terms.years), priced_by[0]: np.isnan(terms.price)}
    if not all(name in table for name in (*unknown, *priced_by)):
        unknown = {name: lacking for name in ("spread", "premium", "yield") if name in table}
    if not unknown and "coupon" in table and "maturity" in table:
        return f"A yield needs a price, and none is assumed. Add a column price, yield or spread, or {_FILL}."
    cells = []
    for row in np.flatnonzero(lacking)[:20].tolist():
        for name in [name for name, rows in unknown.items() if rows[row]][:1]:
            name = "market_value" if name == "face" and not table.peek("market_value")[row] > 0 else name
            text = table.text(name)[row][:30]
            cells.append(f"'{table.columns[name].header}' in {table.place(row)} is {f'{text!r}' if text else 'empty'}")
    return f"{name_some(cells, 3)}. Give a figure there, or {_FILL}." if cells else _NO_YIELD


def settle_leftovers(table: Table, bonds: DataFrame, with_pd: bool) -> None:
    """Give cautious figures, in place, to the issuers that lack them and are worth next to nothing.

    A filing cannot be edited, so a spread of zero also serves for any of its issuers with 'N/A' among their terms.
    """
    value = bonds["market_value"].to_numpy()
    is_held = (value > 0) | (bonds["face"].to_numpy() > 0)
    # Until there is a risk-free rate, a spread is a yield.
    pay = "spread" if bonds["spread"].notna().any() else "comparable_yield"
    fills = {pay: (0.0, "a spread of zero" if pay == "spread" else "a yield of zero"), "duration": (0.0, "no duration")}
    if with_pd:
        fills["pd"] = (bonds["pd"].max(), "the file's highest pd")
    for column, (figure, told) in fills.items():
        known = bonds[column].notna().to_numpy()
        if known.all() or not known[value > 0].any():
            continue
        if column == "spread":  # A yield still becomes a spread once there is a risk-free rate.
            known = known | bonds["comparable_yield"].notna().to_numpy()
        lacking = ~bonds["issuer"].isin(bonds["issuer"][known]).to_numpy()
        chosen = _smallest(value, lacking & (is_held | (column != "pd")))
        if column != "comparable_yield" and column != "pd" and _is_filing(table):
            chosen = lacking
        if chosen.any():
            bonds.loc[chosen, column] = figure
            if column == "pd":
                bonds.loc[chosen, "pd_source"] = "own"
            if column != "duration" or value[chosen].sum() > _LEFTOVERS * value.sum():
                size = f"{counted(chosen.sum(), 'bond')} ({percent(value[chosen].sum() / value.sum(), 2)} by value)"
                names = name_some(dict.fromkeys(bonds["issuer"][chosen]), 3)
                table.log.warn(f"For want of a figure, {told} is counted for {size}: {names}.")


def _smallest(value: np.ndarray, among: Mask) -> Mask:
    """The smallest of these bonds, as many as are together a leftover."""
    rows = np.flatnonzero(among)[np.argsort(value[among], kind="stable")]
    chosen = np.zeros(len(value), bool)
    chosen[rows[np.cumsum(value[rows]) <= _LEFTOVERS * value.sum()]] = True
    return chosen


def _is_filing(table: Table) -> bool:
    """Whether the table has the headers that Form N-PORT is read under."""
    return {"title", "lei", "coupon kind"} <= set(table.headers)
