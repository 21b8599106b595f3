"""Rows with one identifier are one bond, bought at different times, and need one order."""

import numpy as np
import pandas as pd

from creditfolio.book import Book
from creditfolio.errors import name_some
from creditfolio.numerics.arrays import Array, Index

_SUMMED = ("market_value", "face")


def one_row_each(book: Book) -> Book:
    """Amounts are added, other figures are averaged by value, and a label that the rows disagree on is dropped."""
    rows = book.rows
    if not rows["identifier"].dropna().duplicated().any():
        return book
    keys = pd.DataFrame(
        {
            "identifier": rows["identifier"].fillna(pd.Series(rows.index.astype(str))),
            "issuer": rows["issuer"],
            "maturity": rows["maturity"],
            "coupon": book.extras.get("coupon"),
        }
    )
    bond = np.asarray(keys.groupby(list(keys), sort=False, dropna=False).ngroup(), np.intp)
    repeated = np.bincount(bond)[bond] > 1
    if not repeated.any():
        return book
    weight = rows["market_value"].to_numpy(float) + 1e-300
    merged = _merged(rows, bond, weight, keeps_first=True)
    for name in _SUMMED:
        merged[name] = rows[name].groupby(bond).sum(min_count=1)
    note = f"Rows with one identifier are traded as one bond: {name_some(rows['identifier'][repeated].unique())}."
    return Book(merged, book.reading, _merged(book.extras, bond, weight, keeps_first=False)).changed(note)


def _merged(table: pd.DataFrame, bond: Index, weight: Array, keeps_first: bool) -> pd.DataFrame:
    columns = {}
    for name, values in table.items():
        groups = values.groupby(bond)
        first, agree = groups.first(), groups.nunique() <= 1
        if pd.api.types.is_float_dtype(values):
            mean = (values * weight).groupby(bond).sum() / (values.notna() * weight).groupby(bond).sum()
            columns[name] = first.where(agree, mean)
        else:
            columns[name] = first.where(agree | keeps_first)
    return pd.DataFrame(columns, index=pd.RangeIndex(bond.max() + 1))
