"""A benchmark joins the portfolio's book: matched by issuer and by bond, with its other bonds held at zero.

The joined book has two more columns. `benchmark` is each bond's share of the benchmark. `face_per_value` keeps what
the benchmark's own amounts said of a bond's price.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from creditfolio.book import Book, Reading
from creditfolio.errors import InputError, name_some
from creditfolio.numerics.arrays import Array, Index, Mask
from creditfolio.problem.variations.benchmark_matching import CODE_COLUMNS, BenchmarkMatch, match_benchmark
from creditfolio.units import counted, percent

# The columns in which one bond of an issuer says nothing about another.
_OF_THE_BOND = (*CODE_COLUMNS, "coupon", "price", "bid", "ask")


@dataclass(frozen=True, eq=False)
class Joined:
    book: Book
    match: dict[str, Any]  # the `benchmark` key of a result


def benchmark_weights(book: Book) -> Array | None:
    """[bond]: shares of the benchmark, if one was joined."""
    return book.rows["benchmark"].to_numpy(float) if "benchmark" in book.rows else None


def face_per_value(book: Book) -> Array:
    """[bond]: the face value that one unit of money buys; NaN where neither amounts nor a price tell."""
    if "face_per_value" in book.rows:
        return book.rows["face_per_value"].to_numpy(float)
    face, value = (book.rows[name].to_numpy(float) for name in ("face", "market_value"))
    has_amounts = (value > 0) & (face > 0) & book.reading.in_money
    ratio = np.where(has_amounts, face / np.where(value > 0, value, 1), np.nan)
    price = book.extras.get("price")
    if price is not None and pd.api.types.is_numeric_dtype(price):
        ratio = np.where(np.isnan(ratio), 100 / price.where(price > 0).to_numpy(float), ratio)
    return ratio


def join(own: Book, index: Book) -> Joined:
    """The portfolio's rows come first, and then those of the benchmark `index` that it lacks."""
    own = own.listed()
    index = index.listed()
    if not index.numbers["weight"].any():
        raise InputError(f"--benchmark: every holding in {index.reading.source} is zero. Give its weights or values.")
    match = match_benchmark(own, index)
    share = index.numbers["weight"][index.issuer_of] * index.bond_share  # [benchmark bond]
    same_bond = match.bond >= 0
    # A row that tells nothing of a particular bond stands for its issuer, in the portfolio's mix.
    no_terms = index.rows[["identifier", "duration", "maturity"]].isna().all(axis=1).to_numpy()
    whole_issuer = (match.owner >= 0) & ~same_bond & no_terms
    new = ~same_bond & ~whole_issuer

    issuer_share = np.bincount(match.owner[whole_issuer], share[whole_issuer], len(own.names))
    own_share = issuer_share[own.issuer_of] * own.bond_share
    own_share += np.bincount(match.bond[same_bond], share[same_bond], len(own.rows))
    own_rows = own.rows.assign(benchmark=own_share, face_per_value=face_per_value(own))
    new_rows = _added(own, index, match.owner).assign(benchmark=share)[new]
    rows = pd.concat([own_rows, new_rows], ignore_index=True)
    joined_names = np.where(match.issuer >= 0, own.names.to_numpy()[match.issuer], index.names)
    rows["sector"] = _sectors(rows, index, joined_names)
    extras = _extras(own, index, match.bond, new, rows["issuer"])

    summary = _summary(own, index, match)
    book = Book(rows, _reading(own, index, match.issuer, summary), extras)
    _check_new_pds(book, len(own.names), index.reading.source, match.near_misses)
    return Joined(book, summary)


def _summary(own: Book, index: Book, match: BenchmarkMatch) -> dict[str, Any]:
    shared = match.issuer >= 0
    our_shared = np.unique(match.issuer[shared])
    return {
        "source": index.reading.source,
        "issuers": len(index.names),
        "shared_issuers": len(our_shared),
        "portfolio_matched": float(own.numbers["weight"][our_shared].sum()),
        "benchmark_matched": float(index.numbers["weight"][shared].sum()),
        "near_misses": match.near_misses,
    }


def _check_new_pds(book: Book, own_issuers: int, source: str, near_misses: list[tuple[str, str]]) -> None:
    unknown = np.isnan(book.numbers["pd"]) & (np.arange(len(book.names)) >= own_issuers)
    if not unknown.any():
        return
    hint = ""
    if near_misses:
        ours, theirs = near_misses[0]
        hint = f" If {theirs} is {ours}, join them with --issuer-map."
    raise InputError(
        f"--benchmark: {source} gives no pd or rating for {name_some(book.names[unknown])}, which "
        f"the portfolio does not have. Add one there, or pass --ratings, --assume-rating or --pd.{hint}"
    )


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
    rows["face_per_value"] = face_per_value(index)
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


def _sectors(rows: pd.DataFrame, index: Book, names: Any) -> pd.Series:
    """The benchmark's sector serves where the portfolio has none, and each sector is spelled one way."""
    theirs = pd.Series(index.labels("sector"), names).groupby(level=0).first()
    sectors = rows["sector"].astype(object).where(rows["sector"].notna(), rows["issuer"].map(theirs))
    spelled: dict[str, str] = {}
    return sectors.map(lambda text: spelled.setdefault(text.casefold(), text), na_action="ignore")


def _reading(own: Book, index: Book, issuer: Index, summary: dict[str, Any]) -> Reading:
    ours = own.reading
    theirs = index.reading
    assumptions = [
        f"The benchmark is the corporate bonds of {theirs.source}, scaled to today's allocation. It has "
        f"{counted(summary['shared_issuers'], 'issuer')} in common with the portfolio: "
        f"{percent(summary['benchmark_matched'])} of it and {percent(summary['portfolio_matched'])} of the portfolio. "
        "Each has the portfolio's pd, and defaults once.",
        *(
            f"Benchmark: {line}"
            for line in theirs.assumptions
            if line not in ours.assumptions and _matters(line, issuer)
        ),
    ]
    warnings = [f"Benchmark: {line}" for line in theirs.warnings if line not in ours.warnings]
    if summary["near_misses"]:
        pairs = name_some(f"{one} / {other}" for one, other in summary["near_misses"])
        warnings.append(
            f"These are alike but count as different issuers, in the portfolio and in the benchmark: {pairs}. If they "
            "default together, join them with --issuer-map."
        )
    if not summary["shared_issuers"]:
        warnings.append(f"No issuer of {theirs.source} is in the portfolio. If some are, join them with --issuer-map.")
    for what, one, other in (("date", ours.as_of, theirs.as_of), ("currency", ours.currency, theirs.currency)):
        if one and other and one != other:
            warnings.append(f"The portfolio's {what} is {one}, and the benchmark's is {other}.")
    merged = dict(ours.merged)
    for name, at in zip(index.names, issuer.tolist(), strict=True):
        known = name if at < 0 else own.names[at]
        spellings = (name, *theirs.merged.get(name, ()))
        if spellings != (known,):
            merged[known] = tuple(dict.fromkeys([*merged.get(known, ()), *spellings]))
    return replace(
        ours,
        source=f"{ours.source} with {theirs.source}",
        columns={**theirs.columns, **ours.columns},
        merged=merged,
        remedies={**theirs.remedies, **ours.remedies},
        flags={**theirs.flags, **ours.flags},
        assumptions=(*ours.assumptions, *assumptions),
        warnings=(*ours.warnings, *warnings),
    )


def _matters(assumption: str, issuer: Index) -> bool:
    """A default recovery is not used where the portfolio has every issuer."""
    return bool((issuer < 0).any()) or "--recovery" not in assumption
