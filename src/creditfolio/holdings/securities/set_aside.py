"""The positions that are set aside, and the sentences that account for them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from creditfolio.errors import InputError, name_some
from creditfolio.holdings.cells.asset_classes import CASH, DERIVATIVE, EQUITY, FUND, OTHER
from creditfolio.holdings.positions.amounts import Positions
from creditfolio.holdings.securities.signs import NO_SIGN
from creditfolio.numerics.arrays import Mask
from creditfolio.units import counted, percent

SHORT = "short position"
IN_DEFAULT = "in default"
MATURED = "matured"
UNRATED = "unrated"
UNVALUED = "no value"
_WARNINGS = {
    NO_SIGN: "Set aside because nothing shows them to be bonds, as a class, terms, a code or a rating would",
    UNVALUED: "Set aside because the file gives no value",
    SHORT: "Set aside as short, so their risk and any hedge they give are not counted",
    IN_DEFAULT: "Set aside as already in default",
    MATURED: "Set aside as past maturity on the date of the holdings",
    UNRATED: "Set aside as unrated (--skip-unrated)",
}
_LARGE_SHARE = 0.1  # of the file's value; to set more aside earns a warning


class Skipped:
    """A reason, or None, for each of a file's positions."""

    def __init__(self, positions: Positions, reasons: list[str | None]) -> None:
        self._positions = positions
        self._reasons = reasons
        self._amounts = np.nan_to_num(positions.amounts)
        if positions.basis == "face":  # Cash has no price.
            is_cash = np.array([reason == CASH for reason in reasons], bool)
            self._amounts[is_cash] = np.nan_to_num(positions.table.peek("face"))[is_cash]

    @property
    def kept(self) -> Mask:
        return np.array([reason is None for reason in self._reasons], bool)

    @property
    def share(self) -> float:
        """Of the file's value, long or short."""
        return self._share(np.flatnonzero(~self.kept).tolist())

    def add(self, among_kept: Mask, reason: str) -> None:
        """Set aside some of the positions that are still kept. At least one must remain."""
        if among_kept.any():
            for row in np.flatnonzero(self.kept)[among_kept].tolist():
                self._reasons[row] = reason
        if None not in self._reasons:
            source = self._positions.table.source
            found = name_some(f"{reason} ({counted(len(rows), 'row')})" for reason, rows in self._by_reason().items())
            has_no_debt = set(self._reasons) <= {CASH, EQUITY, FUND, DERIVATIVE, OTHER, NO_SIGN}
            raise InputError(
                f"{source} holds no corporate bonds to analyse, only: {found}. "
                f"{'It shows no bonds of any kind. ' if has_no_debt else ''}Give the holdings of a bond portfolio."
            )

    def _by_reason(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, reason in enumerate(self._reasons):
            if reason:
                rows.setdefault(reason, []).append(row)
        return rows

    def _share(self, rows: Iterable[int]) -> float:
        return float(np.abs(self._amounts[list(rows)]).sum() / (np.abs(self._amounts).sum() or 1.0))

    def report(self) -> tuple[dict[str, Any], ...]:
        """Log the sentences, and return an entry for each position."""
        table = self._positions.table
        names = self._positions.names
        groups = self._by_reason()
        others = {reason: rows for reason, rows in groups.items() if reason not in _WARNINGS}
        if others:
            listed = name_some((f"{reason} ({counted(len(rows), 'row')})" for reason, rows in others.items()), 10)
            share = self._share(row for rows in others.values() for row in rows)
            tell = table.log.warn if share > _LARGE_SHARE else table.log.assume
            tell(f"Only corporate bonds are counted. Set aside, {percent(share)} of the file's value: {listed}.")
        for reason, opening in _WARNINGS.items():
            if reason in groups:
                rows = sorted(groups[reason], key=lambda row: -abs(self._amounts[row]))
                listed = name_some(dict.fromkeys(names[row] or table.place(row) for row in rows), 3)
                size = counted(len(rows), "row" if reason == NO_SIGN else "bond")
                if reason != UNVALUED:
                    size += f", {percent(self._share(rows))} of the file's value"
                table.log.warn(f"{opening}: {size} ({listed}).")
        return tuple(
            {"place": table.place(row), "name": names[row], "reason": reason, "market_value": float(self._amounts[row])}
            for row, reason in enumerate(self._reasons)
            if reason
        )
