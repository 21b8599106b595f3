"""One-sided rules on the weights, and the Program that they make together."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from creditfolio.engines.weights.program import Program, stacked
from creditfolio.engines.weights.risk_budget import Budget
from creditfolio.numerics.arrays import Array

_NO_CEILING = 100.0  # times wealth: more than could ever be held
_ROUNDING = 1e-12  # an upper bound this little below its lower one is raised to it


class LinearRow(NamedTuple):
    """coefficients @ x + per_trade @ |x - today| <= ceiling. With a matrix and a vector, it is several such rows."""

    coefficients: Array | sparse.csr_array
    ceiling: Array | float
    per_trade: Array | None = None

    @property
    def size(self) -> int:
        """How many rows it is."""
        return np.size(self.ceiling)


@dataclass(frozen=True, eq=False)
class Constraint:
    """What one rule adds to a Program."""

    lower: Array | float = 0.0
    upper: Array | float = np.inf
    row: LinearRow | None = None
    min_weight: float = 0.0
    max_issuers: float = np.inf
    budget: Budget | None = None

    @property
    def counts(self) -> bool:
        """Whether it is a minimum weight or a number of issuers, which make the problem combinatorial."""
        return bool(self.min_weight or np.isfinite(self.max_issuers))


@dataclass(frozen=True, eq=False)
class LimitRule:
    """`subject` at most or at least `value`; a rule with no value is only on or off."""

    subject: str
    build: Callable[[float], Constraint]  # for any value, so that the rule can be loosened
    value: float | None = None
    _: KW_ONLY
    at_most: bool = True
    is_share: bool = True  # of wealth, and so shown in percent
    loosest: float = _NO_CEILING  # a value at which the rule says nothing any more
    relative: str = ""  # what the value is measured from, if from anything: the benchmark, or today
    caps_issuers: bool = False  # whether its upper bounds are the user's word on how large an issuer may be
    is_exact: bool = False  # the floor of a band with no width, which whole lots cannot hit

    def shown(self, value: float) -> str:
        size = abs(value) if self.relative else value
        text = f"{size * 100:.4g}%" if self.is_share else f"{size:.4g}"
        if not self.relative:
            return text
        return f"{self.relative} {'-' if value < 0 else '+'} {text}"

    @property
    def name(self) -> str:
        if self.value is None:
            return self.subject
        return f"{self.subject} {'<=' if self.at_most else '>='} {self.shown(self.value)}"

    @cached_property
    def constraint(self) -> Constraint:
        return self.build(self.value or 0.0)


def program_of(constraints: Sequence[Constraint], today: Array, members: sparse.csr_array, costs: Array) -> Program:
    """The Program in which all of them hold. Its rows are in their order."""
    lower = np.zeros(len(today))
    upper = np.full(len(today), np.inf)
    for each in constraints:
        lower = np.maximum(lower, each.lower)
        upper = np.minimum(upper, each.upper)
    crossed_by_rounding = (upper < lower) & (upper > lower - _ROUNDING)
    rows = [each.row for each in constraints if each.row]
    no_rows = np.empty(0)
    return Program(
        today=today,
        lower=lower,
        upper=np.where(crossed_by_rounding, lower, upper),
        rows=stacked((row.coefficients for row in rows), len(today)),
        trade_rows=stacked((row.size if row.per_trade is None else row.per_trade for row in rows), len(today)),
        ceilings=np.concatenate([no_rows, *(np.atleast_1d(row.ceiling) for row in rows)]),
        trading_cost=costs,
        members=members,
        min_weight=max((each.min_weight for each in constraints), default=0.0),
        max_issuers=min((each.max_issuers for each in constraints), default=np.inf),
        budgets=tuple(each.budget for each in constraints if each.budget),
    )


class Centre(NamedTuple):
    """What a relative limit is measured from."""

    name: str
    value: float


def sum_rule(subject: str, part: Array, bound: float, *, at_most: bool, centre: Centre | None = None) -> LimitRule:
    """part @ x against `bound`."""
    sign = 1 if at_most else -1
    name, start = centre or ("", 0.0)
    loosest_sum = _NO_CEILING if at_most else 0

    def build(value: float) -> Constraint:
        return Constraint(row=LinearRow(sign * part, ceiling=sign * (start + value)))

    return LimitRule(subject, build, bound, at_most=at_most, loosest=loosest_sum - start, relative=name)
