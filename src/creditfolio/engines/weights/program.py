"""The feasible weights: bounds, linear rows, risk budgets and two counting limits.

Weights x are [row], a row being an issuer or a bond. The linear limits are

    lower <= x <= upper        rows @ x + trade_rows @ |x - today| <= ceilings

with both matrices [limit, row]. Where trades count, each row held today gets one more unknown, its sale s >= today - x.
Then |x - today| = x - today + 2 s, which is linear.

One limit has `trade_rows` below zero: that all the cash be spent, costs included. A sale larger than today - x would
help to meet it, by paying costs on no trade. That is never best, since it loses all the money so spent.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from creditfolio.engines.weights.risk_budget import Budget
from creditfolio.numerics.arrays import Array, Index, Mask

SLACK = 1e-8
"""By which a limit may be passed through rounding."""

UNBOUNDED = 1e3
"""A weight that stands for no bound at all, where infinity would spoil a sum or a solver."""

_NO_FLOOR = -1e-6  # a floor on an issuer that is further below zero needs no row


@dataclass(frozen=True, eq=False)
class Program:
    """`min_weight` and `max_issuers` are the counting limits. They apply to issuers, and a Newton step ignores them."""

    today: Array
    lower: Array
    upper: Array
    rows: sparse.csr_array
    trade_rows: sparse.csr_array
    ceilings: Array
    trading_cost: Array  # [row], of each unit bought or sold
    members: sparse.csr_array  # [issuer, row]: 1 where the row is the issuer's
    min_weight: float = 0.0  # for an issuer that is held
    max_issuers: float = np.inf
    budgets: tuple[Budget, ...] = ()

    def cost(self, weights: Array) -> float:
        return float(self.trading_cost @ np.abs(weights - self.today))

    def room(self, weights: Array) -> Array:
        """[limit]: how far each linear row is below its ceiling."""
        return self.ceilings - self.rows @ weights - self.trade_rows @ np.abs(weights - self.today)

    def friction(self, prices: Array) -> Array:
        """[row]: what each unit bought or sold gives up, in costs and in the limits on trades at these prices."""
        return np.asarray(self.trading_cost + self.trade_rows.T @ prices[: len(self.ceilings)])

    def allows(self, weights: Array) -> bool:
        """Whether the linear limits hold."""
        inside = (weights >= self.lower - SLACK).all() and (weights <= self.upper + SLACK).all()
        return bool(inside and (self.room(weights) >= -SLACK).all())

    @property
    def has_counts(self) -> bool:
        return bool(self.min_weight or np.isfinite(self.max_issuers))

    def meets_counts(self, weights: Array) -> bool:
        sizes = self.members @ weights
        sizes = sizes[sizes > 0]
        return len(sizes) <= self.max_issuers and bool((sizes >= self.min_weight - SLACK).all())

    def issuers_held(self, weights: Array) -> Mask:
        return np.asarray(self.members @ weights > 0)

    def with_row(
        self, rows: Array | sparse.csr_array, ceilings: Array | float, per_trade: Array | None = None
    ) -> "Program":
        """With one more row, or several."""
        count = len(self.today)
        return replace(
            self,
            rows=stacked([self.rows, rows], count),
            trade_rows=stacked([self.trade_rows, np.size(ceilings) if per_trade is None else per_trade], count),
            ceilings=np.append(self.ceilings, ceilings),
        )

    def among(self, kept: Mask) -> "Program":
        """The linear limits on these rows alone, where the others hold nothing."""
        return replace(
            self,
            today=self.today[kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            trading_cost=self.trading_cost[kept],
            rows=self.rows[:, np.flatnonzero(kept)],
            trade_rows=self.trade_rows[:, np.flatnonzero(kept)],
            ceilings=self.ceilings - self.trade_rows @ np.where(kept, 0, self.today),
        )

    def on_support(self, allowed: Mask, taken: Mask | None = None) -> "Program":
        """Only the issuers `allowed` may be held. Those `taken`, by default all of them, get at least the minimum."""
        taken = allowed if taken is None else allowed & taken
        floors = np.full(len(allowed), -1.0)
        if self.min_weight:
            floors[taken] = self.min_weight
        lower, upper, rows, ceilings = issuer_bounds(self.members, floors, np.where(allowed, np.inf, 0))
        narrowed = replace(self, lower=np.maximum(self.lower, lower), upper=np.minimum(self.upper, upper))
        return narrowed.with_row(rows, ceilings) if len(ceilings) else narrowed

    @cached_property
    def sold(self) -> Index:
        """The rows whose sale is an unknown of its own."""
        counts = self.trading_cost > 0
        counts[self.trade_rows.indices] = True
        return np.flatnonzero(counts & (self.today > 0))

    @cached_property
    def with_sales(self) -> tuple[sparse.csr_array, Array]:
        """The linear rows and their ceilings, over the weights followed by the sales."""
        count = len(self.today)
        sales = len(self.sold)
        if not (sales or self.trade_rows.nnz):
            return self.rows, self.ceilings
        on_weights = self.rows + self.trade_rows
        on_sales = 2 * self.trade_rows[:, self.sold]
        own_weight = sparse.eye_array(count, format="csr")[self.sold]
        own_sale = sparse.eye_array(sales, format="csr")
        rows = sparse.vstack([sparse.hstack([on_weights, on_sales]), sparse.hstack([-own_weight, -own_sale])])
        ceilings = np.append(self.ceilings + self.trade_rows @ self.today, -self.today[self.sold])
        return sparse.csr_array(rows), ceilings


def stacked(parts: Iterable[Array | sparse.csr_array | int], width: int) -> sparse.csr_array:
    """Rows, dense or sparse, one above the other. A number stands for so many rows of zeros.

    SciPy's vstack has a fixed cost that every Newton step would feel.
    """
    entries: list[Any] = [np.empty(0)]
    columns: list[Any] = [np.empty(0, np.int32)]
    lengths: list[Any] = [[0]]
    for part in parts:
        if isinstance(part, int):
            lengths.append(np.zeros(part, np.intp))
        elif isinstance(part, np.ndarray):
            dense = np.atleast_2d(part)
            used = dense != 0
            entries.append(dense[used])
            columns.append(np.nonzero(used)[1])
            lengths.append(used.sum(1))
        else:
            entries.append(part.data)
            columns.append(part.indices)
            lengths.append(np.diff(part.indptr))
    ends = np.cumsum(np.concatenate(lengths))
    return sparse.csr_array((np.concatenate(entries), np.concatenate(columns), ends), shape=(len(ends) - 1, width))


class IssuerBounds(NamedTuple):
    lower: Array  # [row]
    upper: Array
    rows: sparse.csr_array  # for issuers of several bonds, whose total no bound on one of them can hold
    ceilings: Array


def issuer_bounds(members: sparse.csr_array, low: Array, high: Array) -> IssuerBounds:
    """low <= members @ x <= high, as far as possible through bounds on single rows."""
    count = members.shape[1]
    bonds_each = np.diff(members.indptr)
    several = bonds_each > 1
    lower = np.zeros(count)
    upper = np.full(count, np.inf)
    lower[members.indices] = np.repeat(np.where(several, 0, np.maximum(low, 0)), bonds_each)
    upper[members.indices] = np.repeat(high, bonds_each)
    capped = np.flatnonzero(several & np.isfinite(high) & (high > 0))
    floored = np.flatnonzero(several & (low > _NO_FLOOR))
    rows = stacked([members[capped], -members[floored]] if several.any() else [], count)
    return IssuerBounds(lower, upper, rows, np.append(high[capped], -low[floored]))
