"""The bonds behind a Portfolio, as the inner code sees them: plain columns, and arrays by issuer."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from creditfolio.errors import InputError, MissingInputError, list_lines
from creditfolio.numerics.arrays import Array, Index, Mask
from creditfolio.ratings import NOTCH, SCALE
from creditfolio.units import Rate, bounded_rate, counted, percent, whole_number

DEFAULT_RECOVERY = 0.4
RECOVERY_ASSUMED = "Recovery is 40%, about the long-run average for senior unsecured bonds (--recovery)."

_CALL_COLUMNS = ("shortening", "extension", "call_crossing", "hidden_spread")  # the fields of `Extension`, in order
INNER_COLUMNS = (
    "unknown_call",  # 1 where the yield rests on a call price that the file does not give, else 0
    "comparable_yield",  # the yield compounded as the risk-free yield is: subtract that from this
    *_CALL_COLUMNS,
    "unit_value",  # this and the next two are the fields of `Settlement`
    "accrued",
    "accrued_apart",
)
NUMBER_COLUMNS = (
    "market_value", "face", "pd", "recovery", "recovery_sd", "spread", "yield", "correlation", "duration", "maturity",
    *INNER_COLUMNS,
)  # fmt: skip
TEXT_COLUMNS = ("issuer", "name", "place", "rating", "rating_source", "sector", "pd_source", "identifier")
# The values of rating_source, which is None for a real rating.
ESTIMATED = "estimated"  # from a mix of ratings
ASSUMED = "assumed"  # one for all
MOST_LISTED_FIRMS = 1_000_000

_ISSUER_LABELS = ("rating", "rating_source", "sector")
_REMEDIES = {
    "pd": "Add a pd or rating column, or pass --pd or --assume-rating.",
    "spread": "Add a spread, premium or yield column, or pass --spread or --premium.",
    "duration": "Downgrades and spread moves need a holdings file with duration or maturity.",
}


@dataclass(frozen=True)
class Curve:
    """Annual risk-free yields by maturity in years: linear between the points, flat beyond them."""

    years: tuple[float, ...]
    yields: tuple[float, ...]

    def at(self, years: Array | float) -> Array:
        return np.asarray(np.interp(years, self.years, self.yields))


Outcome = Literal["passed", "corrected", "failed"]  # corrected: it failed at first, and led to another reading


class Check(NamedTuple):
    """One comparison of a file with itself."""

    name: str
    outcome: Outcome
    detail: str


@dataclass(frozen=True)
class Reading:
    """Where a portfolio came from, and all that was decided on the way."""

    source: str
    checksum: str | None = None  # SHA-256 of the file's bytes
    in_money: bool = True  # False where the amounts are weights
    currency: str | None = None
    as_of: str | None = None  # ISO date
    curve: Curve | None = None  # what the yields were measured over; one point for a flat rate
    columns: Mapping[str, str] = field(default_factory=dict)  # our name -> the file's header
    skipped: tuple[Mapping[str, Any], ...] = ()  # place, name, reason, market_value of each row set aside
    merged: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # issuer -> the names it gathered
    near_duplicates: tuple[tuple[str, str], ...] = ()  # alike, but left as two issuers
    remedies: Mapping[str, str] = field(default_factory=dict)  # a figure -> why it is missing, what to do
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    pd_multiple: float = 1.0  # a stress, applied once it is settled where each pd comes from
    grade_pds: Mapping[str, float] | None = None  # the user's --pd-table by grade; None for the shipped table
    checks: tuple[Check, ...] = ()
    unread: tuple[str, ...] = ()  # the headers of the columns that only limits use
    flags: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # as `remedies`: the flags that would do it

    def flags_for(self, columns: list[str]) -> dict[str, str]:
        return {flag: value for column in columns for flag, value in self.flags.get(column, {}).items()}

    summary: Mapping[str, Any] = field(default_factory=dict)  # a result's `reading`; empty where no file was read


class Book:
    """Bonds grouped into issuers that each default as one. `numbers` holds each issuer's figures, by column.

    `rows` are checked, one per bond, with any of NUMBER_COLUMNS (fractions and years;
    NaN where unknown) and TEXT_COLUMNS (missing where unknown). `pd_source` is one of 'own', 'sp' (the shipped
    table), 'table' (the user's) and 'spread'. `extras` holds the file's other columns for the same rows. `copies`
    makes a single row stand for that many like issuers.
    """

    def __init__(
        self, rows: pd.DataFrame, reading: Reading, extras: pd.DataFrame | None = None, copies: float = 1
    ) -> None:
        absent: dict[str, Any] = {name: np.nan for name in NUMBER_COLUMNS if name not in rows}
        absent |= {name: None for name in TEXT_COLUMNS if name not in rows}
        absent |= {name: 0.0 for name in ("unknown_call", *_CALL_COLUMNS) if name in absent}
        if "comparable_yield" in absent and "yield" in rows:
            absent["comparable_yield"] = rows["yield"].to_numpy(float)
        self.rows = rows.reset_index(drop=True).assign(**absent)
        self.extras = pd.DataFrame(index=self.rows.index) if extras is None else extras.reset_index(drop=True)
        self.reading = reading
        self.copies = copies
        self._labels: dict[str, NDArray[np.object_]] = {}
        self.parent: Book | None = None
        self.owner: Index | None = None
        self.issuer_of, names = pd.factorize(self.rows["issuer"])
        self.names = pd.Index(names, name="issuer")
        self.numbers = self._by_issuer()

    @property
    def issuers(self) -> pd.DataFrame:
        """One row per issuer: weight, market value, pd, recovery, spread and whatever else the input had."""
        table = pd.DataFrame(self.numbers | {name: self.labels(name) for name in _ISSUER_LABELS}, self.names)
        return table.drop(columns=[*INNER_COLUMNS]).dropna(axis=1, how="all")

    @property
    def bonds(self) -> pd.DataFrame:
        """One row per bond that was kept, with the issuer it was given to."""
        return self.rows[[*TEXT_COLUMNS, *NUMBER_COLUMNS]].drop(columns=[*INNER_COLUMNS]).dropna(axis=1, how="all")

    @property
    def market_value(self) -> float | None:
        """The value of the bonds, or None where the input gave weights alone."""
        return float(self.numbers["market_value"].sum()) if self.reading.in_money else None

    @property
    def firms(self) -> float:
        return len(self.names) * self.copies

    @property
    def held(self) -> Mask:
        """[issuer]: those with a value, as against candidates and a benchmark's. Where none has one, all count."""
        held = self.numbers["weight"] > 0
        return held if held.any() else ~held

    def of_bonds(self, column: str) -> Array:
        """[bond]: its own figure, or its issuer's where it has none."""
        own = self.rows[column].to_numpy(float)
        return np.where(np.isnan(own), self.numbers[column][self.issuer_of], own)

    def credit_spreads(self) -> Array:
        """[bond]: the spread that tells of its credit, which that to a near call understates."""
        return self.of_bonds("spread") + self.rows["hidden_spread"].to_numpy(float)

    def dts(self) -> Array:
        """[bond]: duration times spread."""
        return self.of_bonds("duration") * self.of_bonds("spread")

    def share_of_value(self, bonds: Mask) -> float:
        """Where nothing is held, the bonds count alike."""
        value = self.rows["market_value"].to_numpy(float)
        return float(value[bonds].sum() / value.sum()) if value.any() else float(bonds.mean())

    def total(self, per_bond: Array) -> Array:
        return np.bincount(self.issuer_of, per_bond, len(self.names)).astype(float)

    @cached_property
    def bond_share(self) -> Array:
        """Each bond's share of its issuer. Those of one that is not held count as in the benchmark, else equally."""
        value = self.rows["market_value"].to_numpy(float)
        for instead in (self.rows.get("benchmark", 0.0), 1.0):
            value = np.where(self.total(value)[self.issuer_of] > 0, value, instead)
        return value / self.total(value)[self.issuer_of]

    def average(self, per_bond: Array, share: Array | None = None) -> Array:
        """The weighted mean over each issuer's bonds that have a figure; exactly that figure where they agree."""
        known = ~np.isnan(per_bond)
        mean = np.full(len(self.names), np.nan)
        mean[self.issuer_of[known]] = per_bond[known]
        weight = np.where(known, self.bond_share if share is None else share, 0.0)
        excess = np.where(known, per_bond - mean[self.issuer_of], 0.0)
        return mean + self.total(weight * excess) / np.maximum(self.total(weight), 1e-300)

    def _by_issuer(self) -> dict[str, Array]:
        bonds = {name: self.rows[name].to_numpy(float) for name in NUMBER_COLUMNS}
        value = self.total(bonds["market_value"])
        numbers = {"weight": value / (value.sum() or 1.0)} | {name: self.average(bonds[name]) for name in bonds}
        # Weighting pd by what each bond can lose keeps the issuer's expected loss equal to the sum over its bonds.
        numbers["pd"] = self.average(bonds["pd"], self.bond_share * (1 - bonds["recovery"]))
        return numbers | {"market_value": value, "face": self.total(bonds["face"])}

    def labels(self, column: str) -> NDArray[np.object_]:
        """Each issuer's label, None where it has none: that of its largest bond, or the average notch of ratings."""
        if column not in self._labels:
            self._labels[column] = self._found_labels(column)
        return self._labels[column].copy()

    def _found_labels(self, column: str) -> NDArray[np.object_]:
        labels = self.rows[column]
        found = np.full(len(self.names), None, dtype=object)
        known = np.flatnonzero(labels.notna().to_numpy())
        if len(known):
            order = known[np.argsort(self.bond_share[known], kind="stable")]
            found[self.issuer_of[order]] = labels.to_numpy(object)[order]
            if column == "rating":
                notch = self.average(np.array(labels.map(NOTCH), dtype=float))
                rated = ~np.isnan(notch)
                found[rated] = np.array(SCALE, dtype=object)[np.floor(notch[rated] + 0.5).astype(int)]
        return found

    def require(self, *columns: str) -> None:
        """Raise one error for all of these figures that some issuer lacks."""
        lacking = [column for column in columns if np.isnan(self.numbers[column]).any()]
        if not lacking:
            return
        flags = self.reading.flags_for(lacking)
        if len(lacking) == 1:
            raise MissingInputError(f"{self.reading.source} {self._lack_of(*lacking)}", flags)
        needs = [f"{number}. It {self._lack_of(column)}" for number, column in enumerate(lacking, 1)]
        opening = f"{self.reading.source} lacks {len(lacking)} things that this question needs."
        raise MissingInputError("\n\n".join([opening, *needs]), flags)

    def _lack_of(self, column: str) -> str:
        remedy = self.reading.remedies.get(column, _REMEDIES[column])
        lacks = np.isnan(self.numbers[column])
        if lacks.all():
            return f"gives no {column}. {remedy}"
        rows = self.rows[lacks[self.issuer_of]]
        lines = [f"  {place}: {name}" for place, name in zip(rows["place"], rows["issuer"], strict=True)]
        return f"gives no {column} for {counted(len(rows), 'bond')}:\n{list_lines(lines)}\n{remedy}"

    def known(self, column: str) -> Array:
        """A figure that every issuer must have."""
        self.require(column)
        return self.numbers[column]

    def changed(self, note: str | None = None, **columns: Any) -> Book:
        """A copy with these columns replaced on every bond, and `note` among its assumptions."""
        reading = replace(self.reading, assumptions=(*self.reading.assumptions, *filter(None, [note])))
        return Book(self.rows.assign(**columns), reading, self.extras, self.copies)

    def before_trades(self) -> Book | None:
        """The same bonds at their values before a list of trades was applied, if one was."""
        if "value_before" not in self.rows:
            return None
        rows = self.rows.assign(market_value=self.rows["value_before"].fillna(0.0)).drop(columns="value_before")
        if "grade_spread" in rows:  # A bond was bought for being wide, and must not set the level of its grade.
            rows["spread"] = rows["grade_spread"].fillna(rows["spread"])
        return Book(rows, self.reading, self.extras)

    def by_bond(self) -> Book:
        """The same holdings with each bond standing by itself, named by its identifier or else its name.

        `parent` is then this book, and `owner` each bond's issuer in it.
        """
        names = self.rows["identifier"].fillna(self.rows["name"]).fillna(self.rows["issuer"]).astype(str)
        while (repeat := names.groupby(names).cumcount()).any():
            names = names.where(repeat == 0, names + " (" + (repeat + 1).astype(str) + ")")
        borrowed = {column: self.of_bonds(column) for column in ("spread", "duration", "recovery", "recovery_sd")}
        bonds = Book(self.rows.assign(issuer=names, **borrowed), self.reading, self.extras)
        bonds.parent, bonds.owner = self, self.issuer_of
        return bonds

    def listed(self) -> Book:
        """The same portfolio with a row for each issuer, for work that tells like issuers apart."""
        if self.copies == 1:
            return self
        if self.copies > MOST_LISTED_FIRMS:
            raise InputError(f"--firms: this needs each issuer by itself. Give at most {MOST_LISTED_FIRMS:,} firms.")
        count = int(self.copies)
        names = [f"Firm {number}" for number in range(1, count + 1)]
        return Book(self.rows.iloc[[0] * count].assign(issuer=names, market_value=1 / count), self.reading)


def flat_rate_note(rate: float) -> str:
    return (
        f"Spreads are yields less a flat risk-free rate of {percent(rate, 2)}. That counts the term premium as credit "
        "premium; --curve takes the risk-free yield of each bond's own maturity."
    )


def firm_count(firms: object) -> float:
    return math.inf if str(firms).strip().lower() in ("inf", "infinity") else whole_number(firms, "firms", 1, 10**12)


def uniform_book(firms: float, default: Rate, recovery: Rate | None, premium: Rate | None, spread: Rate | None) -> Book:
    count = firm_count(firms)
    if premium is not None and spread is not None:
        raise InputError("Both a premium and a spread were given, and one follows from the other. Give one.")
    row = {
        "pd": bounded_rate(default, "pd"),
        "recovery": DEFAULT_RECOVERY if recovery is None else bounded_rate(recovery, "recovery"),
    }
    if spread is not None:
        row["spread"] = bounded_rate(spread, "spread", -1)
    elif premium is not None:
        row["spread"] = row["pd"] * (1 - row["recovery"]) + bounded_rate(premium, "premium", -1)
    reading = Reading(
        "the uniform portfolio",
        in_money=False,
        columns={} if premium is None else {"premium": "--premium"},
        remedies={"spread": "Add --premium or --spread."},
        assumptions=(RECOVERY_ASSUMED,) if recovery is None else (),
    )
    labels = {"issuer": "Firm 1" if count == 1 else "All firms", "market_value": 1.0, "pd_source": "own"}
    return Book(pd.DataFrame([row | labels]), reading, copies=count)
