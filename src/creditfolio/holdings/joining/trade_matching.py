"""Which of the holdings' bonds each trade is for."""

import numpy as np
import pandas as pd

from creditfolio.book import Book
from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.dates import ORDERS, parse_date
from creditfolio.holdings.cells.issuer_names import name_key, without_terms
from creditfolio.holdings.cells.name_terms import terms_in
from creditfolio.holdings.cells.numbers import figure
from creditfolio.holdings.joining.matching import BondFinder
from creditfolio.holdings.joining.trade_list import TradeList
from creditfolio.holdings.tables.columns import CODES
from creditfolio.units import counted

_SAME_COUPON = 0.00006  # as far as rounding to two places of a percentage moves one


class TradeMatcher:
    def __init__(self, book: Book, trades: TradeList) -> None:
        self._book = book
        self._trades = trades
        self._table = trades.table
        self._finder = BondFinder(book)
        self._issuers = {name_key(name): issuer for issuer, name in enumerate(book.names)}
        for name, spellings in book.reading.merged.items():
            for spelling in spellings:
                self._issuers.setdefault(name_key(spelling), self._issuers[name_key(name)])
        self._issuers |= {name: issuer for issuer, name in enumerate(book.names)}

    def bonds(self) -> list[list[int]]:
        """For each trade, the rows that share it in proportion. There are none for a bond that the holdings lack."""
        table = self._table
        codes = zip(*(table.text(name) for name in CODES), strict=True)
        cells = zip(codes, *map(table.text, ("name", "issuer", "coupon", "maturity")), strict=True)
        return [self._rows(trade, *each) for trade, each in enumerate(cells)]

    def _rows(
        self, trade: int, codes: tuple[str, ...], name: str, issuer: str, coupon: str, maturity: str
    ) -> list[int]:
        place = f"{self._table.source} {self._table.place(trade)}"
        of_issuer = self._of_issuer(issuer)
        code = next(filter(None, codes), "")
        if rows := next(filter(None, map(self._finder.bonds, codes)), []):
            if of_issuer and rows[0] not in of_issuer:
                own = self._book.rows["issuer"][rows[0]]
                raise InputError(f"--trades: in {place}, {code} is a bond of {own}, and not of {issuer}. Correct one.")
            return rows
        text = code or name or issuer
        named_bonds = self._finder.bonds(text)
        rows = named_bonds or self._of_issuer(text)
        if issuer:
            rows = [row for row in rows if row in of_issuer]
        if self._trades.is_own:
            rows = self._with_own_figures(rows, trade)
        elif not named_bonds:
            rows = self._with_terms(rows, coupon or terms_in(text).coupon, maturity or _maturity_in(text), place)
        issuers = self._book.names[np.unique(self._book.issuer_of[rows])]
        if len(issuers) > 1:
            raise InputError(f"--trades: {place} could be a bond of {name_some(issuers)}. Give its identifier.")
        if len(rows) > 1:
            self._table.log.assume(f"The trade in {place} is spread over {counted(len(rows), 'bond')} of {issuers[0]}.")
        return rows

    def _of_issuer(self, text: str) -> list[int]:
        keys = (text, name_key(text), name_key(without_terms(text))) if text else ()
        issuer = next((self._issuers[key] for key in keys if key in self._issuers), None)
        return [] if issuer is None else np.flatnonzero(self._book.issuer_of == issuer).tolist()

    def _with_terms(self, rows: list[int], coupon: str, maturity: str, place: str) -> list[int]:
        """A trade that states a coupon or a maturity is for that bond alone."""
        if not (rows and (coupon or maturity)):
            return rows
        extras = self._book.extras.reindex(columns=["coupon", "maturity_date"])
        rate = figure(coupon.rstrip("% "))
        days = {day.isoformat() for order in ORDERS if (day := parse_date(maturity, order))}

        def agrees(row: int) -> bool:
            own_rate, own_day = extras["coupon"][row], extras["maturity_date"][row]
            other_rate = min(abs(own_rate - rate / 100), abs(own_rate - rate)) > _SAME_COUPON
            if not isinstance(own_day, str) or not maturity:
                return not other_rate
            is_in_year_or_month = own_day.startswith(f"{maturity}-")
            return not other_rate and (own_day in days or is_in_year_or_month)

        rows = [row for row in rows if agrees(row)]
        if len(rows) > 1 and len(self._book.rows.loc[rows, ["identifier", "duration"]].drop_duplicates()) > 1:
            raise InputError(f"--trades: {place} could be any of {len(rows)} bonds. Give its identifier.")
        return rows

    def _with_own_figures(self, rows: list[int], trade: int) -> list[int]:
        """The orders of `optimize` are for single bonds, which with no identifier only their figures tell apart."""
        table = self._table
        for column in ("maturity", "duration", "spread"):
            if column in table.headers:
                stated = float(pd.to_numeric(table.cells[table.headers.index(column)][trade], errors="coerce"))
                known = self._book.rows[column].to_numpy(float)
                rows = [row for row in rows if np.isnan(stated + known[row]) or np.isclose(known[row], stated)]
        return rows


def _maturity_in(name: str) -> str:
    """No more exact than the name has it: a month stays a month, without the day that `terms_in` gives it."""
    maturity = terms_in(name).maturity
    return maturity if maturity in name.lower() else maturity.removesuffix("-15")
