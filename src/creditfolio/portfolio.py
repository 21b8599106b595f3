"""A portfolio of bonds, grouped into issuers that each default as one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from creditfolio.arrays import Array
from creditfolio.errors import InputError, list_lines
from creditfolio.ratings import NOTCH, SCALE
from creditfolio.units import Rate, bounded_rate, counted, percent, whole_number

DEFAULT_RECOVERY = 0.4
RECOVERY_ASSUMED = "Recovery is 40%, about the long-run average for senior unsecured bonds (--recovery)."

NUMBER_COLUMNS = (
    "market_value", "face", "pd", "recovery", "recovery_sd", "spread", "yield", "correlation", "duration", "maturity",
)  # fmt: skip
TEXT_COLUMNS = ("issuer", "name", "place", "rating", "sector", "pd_source")
MOST_LISTED_FIRMS = 1_000_000


@dataclass(frozen=True)
class Curve:
    """Annual risk-free yields by maturity in years: linear between the points, flat beyond them."""

    years: tuple[float, ...]
    yields: tuple[float, ...]

    def at(self, years: Array | float) -> Array:
        return np.asarray(np.interp(years, self.years, self.yields))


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
    remedies: Mapping[str, str] = field(default_factory=dict)  # 'pd' or 'spread' -> why it is missing, what to do
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    pd_multiple: float = 1.0  # a stress, applied once it is settled where each pd comes from


class Portfolio:
    """Bonds grouped by issuer. Make one with `read_portfolio`, `Portfolio.from_frame` or `Portfolio.uniform`.

    The constructor is internal and takes checked rows, one per bond, with any of NUMBER_COLUMNS (fractions and years;
    NaN where unknown) and TEXT_COLUMNS (missing where unknown). `pd_source` is one of 'own', 'sp' (the shipped
    table), 'table' (the user's) and 'spread'. `extras` holds the file's other columns for the same rows. `copies`
    makes a single row stand for that many like issuers.
    """

    def __init__(
        self, bonds: pd.DataFrame, reading: Reading, extras: pd.DataFrame | None = None, copies: float = 1
    ) -> None:
        absent: dict[str, Any] = {name: np.nan for name in NUMBER_COLUMNS if name not in bonds}
        absent |= {name: None for name in TEXT_COLUMNS if name not in bonds}
        self._bonds = bonds.reset_index(drop=True).assign(**absent)
        self._extras = pd.DataFrame(index=self._bonds.index) if extras is None else extras.reset_index(drop=True)
        self._reading = reading
        self._copies = copies
        self._issuer_of, names = pd.factorize(self._bonds["issuer"])
        self._names = pd.Index(names, name="issuer")
        self._numbers = self._by_issuer()

    @classmethod
    def from_frame(cls, frame: Any, **options: Any) -> Portfolio:
        """Read a pandas or Polars frame as a holdings file is read. `options` are those of `read_portfolio`."""
        from creditfolio.holdings.reader import read_portfolio

        return read_portfolio(frame, **options)

    @classmethod
    def uniform(
        cls,
        firms: float,
        pd: Rate,
        *,
        recovery: Rate | None = None,
        premium: Rate | None = None,
        spread: Rate | None = None,
    ) -> Portfolio:
        """Equal holdings in `firms` like issuers; `math.inf` gives the large-portfolio limit.

        Give the annual `spread`, or the `premium` over expected loss: spread = pd (1 - recovery) + premium.
        """
        return _uniform(firms, pd, recovery, premium, spread)

    @property
    def issuers(self) -> pd.DataFrame:
        """One row per issuer: weight, market value, pd, recovery, spread and whatever else the input had."""
        table = pd.DataFrame(self._numbers | {name: self._labels(name) for name in ("rating", "sector")}, self._names)
        return table.dropna(axis=1, how="all")

    @property
    def bonds(self) -> pd.DataFrame:
        """One row per bond that was kept, with the issuer it was given to."""
        return self._bonds[[*TEXT_COLUMNS, *NUMBER_COLUMNS]].dropna(axis=1, how="all").copy()

    @property
    def market_value(self) -> float | None:
        """The value of the bonds, or None where the input gave weights alone."""
        return float(self._numbers["market_value"].sum()) if self._reading.in_money else None

    def __repr__(self) -> str:
        return f"<Portfolio of {counted(self._firms, 'issuer')} from {self._reading.source}>"

    @property
    def _firms(self) -> float:
        return len(self._names) * self._copies

    def _total(self, per_bond: Array) -> Array:
        return np.bincount(self._issuer_of, per_bond, len(self._names)).astype(float)

    @cached_property
    def _bond_share(self) -> Array:
        """Each bond's share of its issuer. The bonds of an issuer that is not held count equally."""
        value = self._bonds["market_value"].to_numpy(float)
        value = np.where(self._total(value)[self._issuer_of] > 0, value, 1.0)
        return value / self._total(value)[self._issuer_of]

    def _average(self, per_bond: Array, share: Array | None = None) -> Array:
        """The weighted mean over each issuer's bonds that have a figure; exactly that figure where they agree."""
        known = ~np.isnan(per_bond)
        mean = np.full(len(self._names), np.nan)
        mean[self._issuer_of[known]] = per_bond[known]
        weight = np.where(known, self._bond_share if share is None else share, 0.0)
        excess = np.where(known, per_bond - mean[self._issuer_of], 0.0)
        return mean + self._total(weight * excess) / np.maximum(self._total(weight), 1e-300)

    def _by_issuer(self) -> dict[str, Array]:
        bonds = {name: self._bonds[name].to_numpy(float) for name in NUMBER_COLUMNS}
        value = self._total(bonds["market_value"])
        numbers = {"weight": value / (value.sum() or 1.0)} | {name: self._average(bonds[name]) for name in bonds}
        # Weighting pd by what each bond can lose keeps the issuer's expected loss equal to the sum over its bonds.
        numbers["pd"] = self._average(bonds["pd"], self._bond_share * (1 - bonds["recovery"]))
        return numbers | {"market_value": value, "face": self._total(bonds["face"])}

    def _labels(self, column: str) -> NDArray[np.object_]:
        """Each issuer's label, None where it has none: that of its largest bond, or the average notch of ratings."""
        labels = self._bonds[column]
        found = np.full(len(self._names), None, dtype=object)
        known = np.flatnonzero(labels.notna().to_numpy())
        if len(known):
            order = known[np.argsort(self._bond_share[known], kind="stable")]
            found[self._issuer_of[order]] = labels.to_numpy(object)[order]
            if column == "rating":
                notch = self._average(np.array(labels.map(NOTCH), dtype=float))
                rated = ~np.isnan(notch)
                found[rated] = np.array(SCALE, dtype=object)[np.floor(notch[rated] + 0.5).astype(int)]
        return found

    def _require(self, column: str, remedy: str) -> Array:
        """A figure for every issuer, or an error that lists the issuers without one."""
        values = self._numbers[column]
        lacking = np.flatnonzero(np.isnan(values))
        if not len(lacking):
            return values
        source, remedy = self._reading.source, self._reading.remedies.get(column, remedy)
        if len(lacking) == len(values):
            raise InputError(f"{source} gives no {column}. {remedy}")
        rows = self._bonds[np.isin(self._issuer_of, lacking)]
        lines = [f"  {place}: {name}" for place, name in zip(rows["place"], rows["issuer"], strict=True)]
        raise InputError(f"{source} gives no {column} for {counted(len(rows), 'bond')}:\n{list_lines(lines)}\n{remedy}")

    def _changed(self, note: str | None = None, **columns: Array | float | str) -> Portfolio:
        """A copy with these columns replaced on every bond, and `note` among its assumptions."""
        reading = replace(self._reading, assumptions=(*self._reading.assumptions, *filter(None, [note])))
        return Portfolio(self._bonds.assign(**columns), reading, self._extras, self._copies)

    def _listed(self) -> Portfolio:
        """The same portfolio with a row for each issuer, for work that tells like issuers apart."""
        if self._copies == 1:
            return self
        if self._copies > MOST_LISTED_FIRMS:
            raise InputError(f"--firms: this needs each issuer by itself. Give at most {MOST_LISTED_FIRMS:,} firms.")
        count = int(self._copies)
        names = [f"Firm {number}" for number in range(1, count + 1)]
        return Portfolio(self._bonds.iloc[[0] * count].assign(issuer=names, market_value=1 / count), self._reading)


def flat_rate_note(rate: float) -> str:
    return (
        f"Spreads are yields less a flat risk-free rate of {percent(rate, 2)}. That counts the term premium as credit "
        "premium; --curve takes the risk-free yield of each bond's own maturity."
    )


def firm_count(firms: object) -> float:
    return math.inf if str(firms).strip().lower() in ("inf", "infinity") else whole_number(firms, "firms", 1, 10**12)


def _uniform(
    firms: float, default: Rate, recovery: Rate | None, premium: Rate | None, spread: Rate | None
) -> Portfolio:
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
    return Portfolio(pd.DataFrame([row | labels]), reading, copies=count)
