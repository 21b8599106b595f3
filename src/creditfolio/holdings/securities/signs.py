"""Whether each position is a bond at all. It is one because something says so: the signs below are added up.

To add a sign, write its test, and give it a line in SIGNS at the foot of the file.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from creditfolio.holdings.cells import asset_classes
from creditfolio.holdings.cells.asset_classes import CASH, CORPORATE, CREDIT, DEBT, EQUITY, FUND, OTHER, STATE_RELATED
from creditfolio.holdings.cells.identifiers import is_bond_code, is_share_code
from creditfolio.holdings.cells.numbers import is_error
from creditfolio.holdings.cells.ratings import judge
from creditfolio.holdings.positions.amounts import Positions
from creditfolio.holdings.tables.columns import CODES, RATINGS
from creditfolio.holdings.words import says
from creditfolio.numerics.arrays import Array, Mask

NO_SIGN = "no sign of a bond"

_SOME = 0.1  # where this share of the rows states a class or terms, so would any bond
_MOST = 0.6
_WARRANT_PRICE = 0.3  # per unit of face value
_MANY_TIMES_PAR = 5


class Securities:
    """What the positions show of themselves. Each property is a mask over them."""

    def __init__(self, positions: Positions, labels: list[str | None], codes: list[tuple[str, ...]]) -> None:
        self.positions = positions
        self.table = positions.table
        self.labels = np.array(labels, object)
        self.codes = codes

    def _named(self, test: Callable[[str], object]) -> Mask:
        names = self.positions.names
        found = {name: bool(test(name)) for name in set(names)}
        return np.array([found[name] for name in names], bool)

    def _everywhere(self, holds: bool | np.bool_) -> Mask:
        return np.full(len(self.table), holds)

    def _share(self, rows: Mask) -> float:
        """Among the positions whose label leaves it open that they are corporate bonds."""
        is_open = np.isin(self.labels.astype(str), ("None", CORPORATE, CREDIT, DEBT, STATE_RELATED))
        return float(rows[is_open].mean()) if is_open.any() else 0.0

    @cached_property
    def _hints(self) -> np.ndarray:
        names = self.positions.names
        found = {name: asset_classes.hint_of_name(name) for name in set(names)}
        return np.array([found[name] for name in names], object)

    # For a bond

    @cached_property
    def is_labelled_corporate(self) -> Mask:
        return (self.labels == CORPORATE) | (self.labels == CREDIT)

    @cached_property
    def is_labelled_debt(self) -> Mask:
        return (self.labels == DEBT) | (self.labels == STATE_RELATED)

    @cached_property
    def has_maturity(self) -> Mask:
        found = self.table.has_value("maturity")
        if found.any() and not found.all():
            found = found | self._named(lambda name: "erp" in name.lower() and says(name, "terms", "perpetual"))
        return found

    @cached_property
    def has_coupon(self) -> Mask:
        return self.table.peek("coupon") > 0

    @cached_property
    def is_described_as_a_bond(self) -> Mask:
        """By words such as MTN, 144A or Term Loan."""
        lacks_terms = ~(self.has_maturity | self.has_coupon)
        return lacks_terms & self._named(asset_classes.has_bond_words) if lacks_terms.any() else lacks_terms

    @cached_property
    def has_bond_code(self) -> Mask:
        return np.array([any(map(is_bond_code, each)) for each in self.codes], bool)

    @cached_property
    def is_rated(self) -> Mask:
        found = self._everywhere(False)
        for name in RATINGS:
            if name in self.table:
                verdicts = {text: judge([text]) for text in set(self.table.text(name))}
                rated = {text for text, each in verdicts.items() if each.is_rating}
                found |= [text in rated for text in self.table.text(name)]
        return found

    @cached_property
    def has_pd_or_spread(self) -> Mask:
        figures = [np.nan_to_num(self.table.peek(name)) != 0 for name in ("pd", "spread", "premium")]
        return np.asarray(np.any(figures, axis=0))

    @cached_property
    def has_yield_or_duration(self) -> Mask:
        """Funds and deposits have these too."""
        return (self.table.peek("yield") > 0) | (self.table.peek("duration") > 0)

    @cached_property
    def is_listed_as_an_issuer(self) -> Mask:
        """In a list that was written for creditfolio, a blank is a gap to be reported."""
        return self._everywhere("issuer" in self.table and self.table.columns["issuer"].header == "issuer")

    @cached_property
    def is_an_error(self) -> Mask:
        """A row such as #REF! stays, to be reported."""
        return self._named(is_error)

    # Against

    @cached_property
    def is_in_a_file_that_shows_its_bonds(self) -> Mask:
        """Or that is mostly shares. A missing rating alone is only a gap."""
        is_classed = self.is_labelled_corporate | self.is_labelled_debt
        has_terms = (self.has_maturity | self.has_coupon) & ~self._hints.astype(bool)
        figures = np.sum([self.is_rated, self.has_pd_or_spread, self.has_yield_or_duration], axis=0)
        shows_bonds = self._share(is_classed | has_terms) >= _SOME or self._share(figures > 1) >= _MOST
        return self._everywhere(shows_bonds or np.mean(self.is_counted_in_shares | self.has_share_code) >= _MOST)

    @cached_property
    def lacks_their_maturity(self) -> Mask:
        return ~self.has_maturity & (self._share(self.has_maturity) >= _MOST)

    @cached_property
    def has_share_code(self) -> Mask:
        found = self._everywhere(False)
        for name in CODES:
            if name in self.table and not self.has_bond_code.all():
                found |= [is_share_code(text) for text in self.table.text(name)]
        return found & ~self.has_bond_code

    @cached_property
    def is_named_as_cash(self) -> Mask:
        return self._named(asset_classes.is_cash_name)

    @cached_property
    def is_named_like_cash(self) -> Mask:
        return self._hints == CASH

    @cached_property
    def is_named_like_a_fund(self) -> Mask:
        return self._hints == FUND

    @cached_property
    def is_named_like_a_share(self) -> Mask:
        return self._hints == EQUITY

    @cached_property
    def _value_per_unit(self) -> Array:
        if self.positions.basis != "market_value":
            return np.full(len(self.table), np.nan)
        units = self.table.peek("face" if "face" in self.table else "quantity")
        return self.positions.amounts / np.where(units != 0, units, np.nan)

    @cached_property
    def is_priced_by_the_unit(self) -> Mask:
        """A bond is worth face times price over 100. Units and shares have no terms, and are worth 100 times that."""
        price = self.table.peek("price")
        ratio = self._value_per_unit / np.where(price > 0, price, np.nan)
        of_bonds = ratio[self.has_maturity & (ratio > 0)]
        if not len(of_bonds):
            return self._everywhere(False)
        multiple = ratio / np.median(of_bonds)
        return (multiple > 50) & (multiple < 200) & ~self.has_maturity & ~self.has_coupon

    @cached_property
    def is_counted_in_shares(self) -> Mask:
        """Under a header such as 'Shares/Par', it is worth many times its number."""
        column = self.table.columns.get("face") or self.table.columns.get("quantity")
        if column is None or "share" not in column.header.lower():
            return self._everywhere(False)
        of_bonds = self._value_per_unit[self.has_maturity & self.has_coupon & (self._value_per_unit > 0)]
        par = np.median(of_bonds) if len(of_bonds) else 1.0
        has_only_shares = np.isnan(self._value_per_unit) & self.table.has_value("quantity") & ~self.has_maturity
        return (self._value_per_unit > _MANY_TIMES_PAR * par) | has_only_shares

    @cached_property
    def is_like_a_warrant(self) -> Mask:
        """It has an expiry and a low price, and pays nothing among bonds that do."""
        pays = self.table.has_value("coupon", "yield")
        return self.has_maturity & ~pays & (self._value_per_unit < _WARRANT_PRICE) & (self._share(pays) >= _MOST)


class Sign(NamedTuple):
    points: int
    holds: str  # a property of Securities
    kind: str = ""  # of a row that is set aside, if this is the last sign in SIGNS against it


SIGNS = (
    Sign(+6, "has_pd_or_spread"),
    Sign(+6, "is_an_error"),
    Sign(+3, "is_rated"),
    Sign(+3, "is_labelled_corporate"),
    Sign(+3, "has_bond_code"),
    Sign(+3, "is_described_as_a_bond"),
    Sign(+2, "is_labelled_debt"),
    Sign(+2, "has_maturity"),
    Sign(+2, "has_coupon"),
    Sign(+1, "has_yield_or_duration"),
    Sign(+1, "is_listed_as_an_issuer"),
    Sign(-1, "is_in_a_file_that_shows_its_bonds", NO_SIGN),
    Sign(-2, "lacks_their_maturity", NO_SIGN),
    Sign(-2, "is_like_a_warrant", OTHER),
    Sign(-6, "is_counted_in_shares", OTHER),
    Sign(-3, "has_share_code", OTHER),
    Sign(-3, "is_named_like_a_share", EQUITY),
    Sign(-3, "is_named_like_a_fund", FUND),
    Sign(-3, "is_named_like_cash", CASH),
    Sign(-12, "is_priced_by_the_unit", FUND),
    Sign(-6, "is_named_as_cash", CASH),
)


class Weighing(NamedTuple):
    kinds: list[str | None]  # None for a bond
    is_on_trust: Mask  # nothing speaks for it, and too little against


def weigh(securities: Securities) -> Weighing:
    """A row whose points fall below zero is no bond."""
    count = len(securities.table)
    points = np.zeros(count, int)
    is_shown = np.zeros(count, bool)
    kinds = np.full(count, None, object)
    for sign in SIGNS:
        rows = getattr(securities, sign.holds)
        points += sign.points * rows
        if sign.points > 0:
            is_shown |= rows
        else:
            kinds[rows] = sign.kind
    kinds[points >= 0] = None
    return Weighing(kinds.tolist(), ~is_shown)
