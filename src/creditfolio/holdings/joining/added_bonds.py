"""A book with some bonds of another added to it, held at zero.

The joined book has one more column: `face_per_value` keeps what the other's amounts said of a bond's price.
"""

import numpy as np
import pandas as pd

from creditfolio.book import Book
from creditfolio.holdings.joining.face_values import own_face_per_value
from creditfolio.holdings.joining.matching import CODE_COLUMNS, BenchmarkMatch
from creditfolio.numerics.arrays import Index, Mask

# The columns in which one bond of an issuer says nothing about another.
_OF_THE_BOND = (*CODE_COLUMNS, "coupon", "price", "bid", "ask", "maturity_date", "call_date", "call_price")


def with_bonds(own: Book, index: Book, match: BenchmarkMatch, new: Mask) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows and the extras: the portfolio's first, and then the `new` ones of `index`."""
    own_rows = own.rows.assign(face_per_value=own_face_per_value(own))
    rows = pd.concat([own_rows, _added(own, index, match.owner)[new]], ignore_index=True)
    rows["sector"] = _sectors(rows, own, index, match.issuer)
    return rows, _extras(own, index, match.bond, new, rows["issuer"])


def _extras(own: Book, index: Book, bond: Index, new: Mask, issuers: pd.Series) -> pd.DataFrame:
    """The joined rows' other columns. One that only one file has is filled in for the other, by bond or by issuer."""
    extras = pd.concat([own.extras, index.extras[new]], ignore_index=True)
    from_benchmark = extras.index >= len(own.rows)
    same_bond = bond >= 0
    for name in set(own.extras).symmetric_difference(index.extras).difference(_OF_THE_BOND):
        if name in index.extras:
            extras.loc[bond[same_bond], name] = index.extras[name].to_numpy()[same_bond]
            lacks_column = ~from_benchmark
        else:
            lacks_column = from_benchmark
        extras.loc[lacks_column & extras[name].isna(), name] = extras[name].groupby(issuers).transform("first")
    return extras


def _added(own: Book, index: Book, owner: Index) -> pd.DataFrame:
    """The benchmark's rows, held at zero. Those of a shared issuer take its pd, and whatever else they lack."""
    rows = index.rows.copy()
    shared = owner >= 0
    columns = index.reading.columns
    rows["face_per_value"] = own_face_per_value(index)
    rows["place"] = f"{index.reading.source} " + rows["place"].fillna("")
    rows["market_value"] = 0.0
    rows["face"] = 0.0
    curve = own.reading.curve
    if curve is not None:
        term = rows["maturity"].fillna(rows["duration"]).to_numpy(float)
        risk_free = curve.at(term) if len(curve.years) > 1 else curve.yields[0]
        rows["spread"] = rows["spread"].fillna(rows["comparable_yield"] - risk_free)

    # Where the benchmark's file gives no figure. If it has no column for one, the reader's default gives way too.
    def lacks(name: str, *headers: str) -> Mask:
        no_column = bool(headers) and columns.keys().isdisjoint(headers)
        return rows[name].isna().to_numpy() | no_column

    rating_headers = ["rating", *(name for name in columns if "rating" in name)]
    unpriced = lacks("spread", "spread", "premium") & lacks("yield")
    # For each column: the portfolio's value by issuer, and the rows that take it.
    taken = {
        "issuer": (own.names.to_numpy(object), shared),
        "pd": (own.numbers["pd"], shared),
        "correlation": (own.numbers["correlation"], shared),
        "pd_source": (own.labels("pd_source"), shared),
        "sector": (own.labels("sector"), shared),
        "rating": (own.labels("rating"), shared & lacks("rating", *rating_headers)),
        "recovery": (own.numbers["recovery"], shared & lacks("recovery", "recovery", "lgd", "seniority")),
        "spread": (own.numbers["spread"], shared & unpriced),
        "yield": (own.numbers["yield"], shared & unpriced),
        "comparable_yield": (own.numbers["comparable_yield"], shared & unpriced),
        "recovery_sd": (own.numbers["recovery_sd"], shared & lacks("recovery_sd")),
        "duration": (own.numbers["duration"], shared & lacks("duration")),
    }
    _, takes_rating = taken["rating"]
    rows["rating_source"] = np.where(takes_rating, own.labels("rating_source")[owner], rows["rating_source"])
    for name, (values, where) in taken.items():
        ours = pd.Series(np.asarray(values)[owner], rows.index)
        rows[name] = rows[name].astype(ours.dtype).mask(where & ours.notna(), ours)
    return rows


def sector_names(own: Book, index: Book, issuer: Index) -> dict[str, str]:
    """The portfolio's name for a sector that it does not have, where all their common issuers in it agree on one."""
    shared = issuer >= 0
    ours = own.labels("sector")
    theirs = index.labels("sector")
    pairs = pd.DataFrame({"theirs": theirs[shared], "ours": ours[issuer[shared]]}).dropna().drop_duplicates()
    our_names, their_names = ({text.casefold() for text in labels if text} for labels in (ours, theirs))
    return {
        their_name: our_name
        for their_name, our_name in pairs.drop_duplicates("theirs", keep=False).itertuples(index=False)
        if their_name.casefold() not in our_names and our_name.casefold() not in their_names
    }


def _sectors(rows: pd.DataFrame, own: Book, index: Book, issuer: Index) -> pd.Series:
    """The other's sector serves where the portfolio has none, and each sector is spelled one way."""
    joined_names = np.where(issuer >= 0, own.names.to_numpy()[issuer], index.names)
    theirs = pd.Series(index.labels("sector"), joined_names).groupby(level=0).first()
    sectors = rows["sector"].astype(object).where(rows["sector"].notna(), rows["issuer"].map(theirs))
    spelled = {text.casefold(): ours for text, ours in sector_names(own, index, issuer).items()}
    return sectors.map(lambda text: spelled.setdefault(text.casefold(), text), na_action="ignore")
