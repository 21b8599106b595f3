"""What the new weights take out of wealth: the bonds, the accrued interest bought with them, and the costs.

spent(x) = sum of x + accrued @ (x - today) + costs @ |x - today|
"""

from dataclasses import dataclass

import numpy as np

from creditfolio.numerics.arrays import Array
from creditfolio.optimiser.mandates.rules import Constraint, LimitRule, LinearRow, sum_rule

_SUBJECT = "total allocation"


@dataclass(frozen=True, eq=False)
class Spending:
    """Each array is [row]."""

    today: Array
    accrued: Array  # paid on top of each unit of value
    costs: Array
    available: float  # all the wealth outside equity, or more where borrowing is allowed

    @property
    def has_extras(self) -> bool:
        return bool(self.accrued.any() or self.costs.any())

    def row(self, most: float) -> LinearRow:
        """spent(x) <= most."""
        return LinearRow(1 + self.accrued, most + float(self.accrued @ self.today), self.costs)

    def total_rule(self, bound: float, *, at_most: bool) -> LimitRule:
        """A total of all that is available counts what is spent. A smaller one leaves cash to pay for the extras."""
        if not self._uses_all(bound):
            return sum_rule(_SUBJECT, np.ones(len(self.today)), bound, at_most=at_most)

        def build(value: float) -> Constraint:
            row = self.row(value)
            return Constraint(row=row if at_most else LinearRow(-row.coefficients, -row.ceiling, -self.costs))

        if at_most:
            return LimitRule(_SUBJECT, build, bound)
        return LimitRule(_SUBJECT, build, bound, at_most=False, loosest=-float(self.accrued @ self.today))

    def no_overdraft(self, total: float) -> list[LimitRule]:
        """The rule that is needed beside a ceiling of `total`, if any."""
        if self._uses_all(total) or not self.has_extras:
            return []
        subject = "bonds, costs and accrued interest"
        return [LimitRule(subject, lambda value: Constraint(row=self.row(value)), self.available)]

    def _uses_all(self, total: float) -> bool:
        return self.has_extras and total >= self.available - 1e-12
