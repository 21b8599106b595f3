"""All the rules of one optimisation, and its trading costs."""

from collections.abc import Iterable, Sequence

import numpy as np

from creditfolio.engines.weights.program import Program
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.optimiser import limits
from creditfolio.optimiser.mandates.account import Account
from creditfolio.optimiser.mandates.choices import Choices
from creditfolio.optimiser.mandates.purchase_caps import purchase_caps
from creditfolio.optimiser.mandates.risk_measures import RiskMeasures
from creditfolio.optimiser.mandates.rules import Constraint, LimitRule, program_of
from creditfolio.optimiser.mandates.spending import Spending
from creditfolio.optimiser.mandates.trading_costs import trading_costs
from creditfolio.optimiser.mandates.translation import LimitTranslator

SOLVENCY = "solvency if every issuer defaults"


class Mandate:
    """Every rule that the weights [row] must obey. `cap` is the one that keeps the total allocation within `most`."""

    def __init__(
        self,
        choices: Choices,
        given: Sequence[limits.Limit],
        most: float,
        account: Account,
        measures: RiskMeasures,
        notes: Notes,
    ) -> None:
        self.choices = choices
        self.given = given
        self.account = account
        self.today = Choices(choices.book).to_bonds(account.today) if choices.by_bond else account.today
        self.measures = measures
        self._most_allowed = most
        self._forbidden: dict[str, Mask] = {}  # the rows that may not be bought, by the reason

        self.bond_costs = trading_costs(choices.book, given, notes)
        self.costs = choices.mean(self.bond_costs)  # [row]
        self.trading_cost = float(self.costs.max())

        fixed_totals = [each.share for each in given if isinstance(each, limits.TotalAllocation)]
        if fixed_totals and most == 1:  # a fixed total above 100% asks for leverage
            most = max(most, *fixed_totals)
        accrued = choices.mean(np.nan_to_num(choices.book.rows["accrued_apart"].to_numpy(float)))
        self.spending = Spending(self.today, accrued, self.costs, available=max(1 - account.equity, most))
        translator = LimitTranslator(choices, account, self.spending, most, measures, notes)
        rules = [rule for limit in given for rule in translator.rules(limit)]
        rules += purchase_caps(choices, account, self.today, given, notes)
        self.most = min(fixed_totals[0], most) if fixed_totals else most
        self.cap = self.spending.total_rule(self.most, at_most=True)
        rules += [self.cap, *self.spending.no_overdraft(self.most)]
        self.rules = list({rule.name: rule for rule in rules}.values())  # a rule that is stated twice counts once

        # Holding nothing meets an average or a minimum weight only vacuously. If nothing else does, they conflict.
        self.must_hold_something = self.most > 0 and any(
            isinstance(each, limits.AverageLimit | limits.MinWeight) for each in given
        )

    def program(self, rules: Iterable[LimitRule] | None = None) -> Program:
        """Of these rules, or else of them all."""
        constraints = [rule.constraint for rule in (self.rules if rules is None else rules)]
        return program_of(constraints, self.today, self.choices.members, self.costs)

    def prices_by_rule(self, prices: Array) -> dict[LimitRule, Array]:
        """The prices of a solve's rows, shared out among the rules that made them."""
        ends = np.cumsum([rule.constraint.row.size if rule.constraint.row else 0 for rule in self.rules])
        *by_rule, _added_by_solver = np.split(prices, ends)
        return dict(zip(self.rules, by_rule, strict=True))

    def forbid_buying(self, rows: Mask, subject: str) -> None:
        self._forbidden[subject] = rows
        self.rules.append(LimitRule(subject, lambda _: Constraint(upper=np.where(rows, self.today, np.inf))))

    def by_bond(self, measures: RiskMeasures) -> "Mandate":
        """The same limits on single bonds. `measures` are the risks as functions of the bonds' weights."""
        bonds = Choices(self.choices.book, by_bond=True)
        discarded = Notes()  # this mandate has made the same ones
        mandate = Mandate(bonds, self.given, self._most_allowed, self.account, measures, discarded)
        for subject, rows in self._forbidden.items():
            mandate.forbid_buying(rows[self.choices.row_of], subject)
        return mandate
