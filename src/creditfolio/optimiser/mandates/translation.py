"""Each of the user's limits as one-sided rules on the weights, with the checks that it is what was meant."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from creditfolio.engines.weights.program import issuer_bounds
from creditfolio.engines.weights.risk_budget import Budget, RiskMeasure
from creditfolio.errors import InputError, name_some
from creditfolio.notes import Notes
from creditfolio.numerics.arrays import Array, Mask
from creditfolio.optimiser import limits
from creditfolio.optimiser.mandates import columns
from creditfolio.optimiser.mandates.account import Account
from creditfolio.optimiser.mandates.choices import Choices
from creditfolio.optimiser.mandates.groups import Groups
from creditfolio.optimiser.mandates.named_rows import named_rows
from creditfolio.optimiser.mandates.risk_measures import RiskMeasures
from creditfolio.optimiser.mandates.rules import Centre, Constraint, LimitRule, LinearRow, sum_rule
from creditfolio.optimiser.mandates.spending import Spending
from creditfolio.units import percent

_NO_FLOOR = -1  # on an issuer's weight, which is never below zero
_MOST_GROUPS = 12  # that a warning names
_LEAST_BUDGET = 1e-6  # of wealth; less is no room at all
_DOUBTFUL_BUDGET = 0.5  # a risk budget this large is more likely a percentage without its sign,
_DOUBTFUL_CAP = 0.25  # and so are caps that are all this large,
_FEW_ISSUERS = 10  # among more issuers than these


@dataclass(frozen=True, eq=False)
class LimitTranslator:
    choices: Choices
    account: Account
    spending: Spending
    most: float  # the largest total allocation
    measures: RiskMeasures
    notes: Notes

    @property
    def today(self) -> Array:
        return self.spending.today

    def rules(self, limit: limits.Limit) -> Iterator[LimitRule]:
        count = len(self.today)
        match limit:
            case limits.MaxWeight():
                yield replace(self._max_weight(limit), caps_issuers=True)
            case limits.GroupLimit():
                yield from self._group(limit)
            case limits.AverageLimit():
                yield from self._average(limit)
            case limits.TotalAllocation():
                yield replace(self.spending.total_rule(limit.share, at_most=False), is_exact=True)
                yield self.spending.total_rule(limit.share, at_most=True)
            case limits.MaxTurnover():
                most = self._share(limit.share, "max turnover", times=2)  # all may be sold, and as much bought
                yield LimitRule(
                    "turnover", lambda value: Constraint(row=LinearRow(np.zeros(count), value, np.ones(count))), most
                )
            case limits.MinWeight():
                least = self._share(limit.share, "min weight")
                yield LimitRule(
                    "weight if held", lambda value: Constraint(min_weight=value), least, at_most=False, loosest=0
                )
            case limits.MaxIssuers():
                yield LimitRule(
                    "issuers",
                    lambda value: Constraint(max_issuers=int(value)),
                    limit.count,
                    is_share=False,
                    loosest=len(self.choices.book.names),
                )
            case limits.MaxActiveWeight():
                yield replace(self._max_active_weight(limit), caps_issuers=True)
            case limits.MaxTrackingError():
                self._benchmark("tracking error")  # which is refused without one
                yield self._budget("tracking error", self.measures.tracking_error, limit.share)
            case limits.MaxVolatility():
                yield self._budget("volatility", self.measures.volatility, limit.share)
            case limits.MaxShortfall():
                measure = self.measures.shortfall(limit.level)
                yield self._budget(f"shortfall at {limit.level * 100:.9g}%", measure, limit.share)
            case limits.Freeze():
                yield from (self._frozen(*each) for each in named_rows(self.choices, limit.issuers))
            case limits.Exclude():
                yield from (self._excluded(*each) for each in named_rows(self.choices, limit.issuers))
            case limits.Only():
                bound = Constraint(lower=self.today) if limit.side == "buys" else Constraint(upper=self.today)
                yield LimitRule(f"only {limit.side}", lambda _: bound)
            case limits.TradingCost() | limits.Lot() | limits.MinTrade() | limits.MaxTrade():
                pass  # these bear on the trades, and are read together elsewhere
            case _:
                raise InputError(
                    f"limits: {limit!r} is not a limit. Use MaxWeight and its like, or 'sector:Energy<=10%'."
                )

    def _share(self, value: float, subject: str, times: float = 1) -> float:
        """`value`, unless it is above `times` all that can be held: more likely a percentage without its sign."""
        if abs(value) > times * max(self.most, 1):
            raise InputError(
                f"{subject}: {value:.0%} of wealth could never bind. For {value:g} percent, write {value:g}%."
            )
        return value

    def _benchmark(self, subject: str) -> Array:
        """[bond]: the benchmark, scaled to today's allocation."""
        if self.measures.tracking is None:
            raise InputError(f"The limit on {subject} is measured from a benchmark. Give one with --benchmark FILE.")
        return self.measures.tracking.benchmark

    def _reference(self) -> tuple[str, Array]:
        """What a relative limit is measured from, and its weights [bond]."""
        if self.measures.tracking is not None:
            return "benchmark", self.measures.tracking.benchmark
        if not self.today.any():
            raise InputError("A limit 'within' is measured from a benchmark or today's holdings. Give --benchmark.")
        self.notes.assume("With no benchmark, a limit 'within' is measured from today's holdings.")
        return "today", self.choices.to_bonds(self.today) * self.account.growth

    def _name_one_sided(self, column: str, groups: dict[str, Mask]) -> None:
        """Two files often spell their groups differently, which a relative limit would turn into large trades."""
        if self.measures.tracking is None:
            return
        held = self.choices.to_bonds(self.today)
        benchmark = self.measures.tracking.benchmark
        sides = []
        for side, has, lacks in (("portfolio", held, benchmark), ("benchmark", benchmark, held)):
            shares = {label: has[bonds].sum() for label, bonds in groups.items() if not lacks[bonds].any()}
            largest_first = sorted((label for label in shares if shares[label]), key=lambda label: -shares[label])
            if largest_first:
                listed = name_some((f"{label} ({percent(shares[label])})" for label in largest_first), _MOST_GROUPS)
                sides.append(f"only the {side} has {listed}")
        if sides and held.any():
            self.notes.warn(
                f"Under {column}, {'; and '.join(sides)}. If some are one group under two names, the limit trades "
                "for no reason: spell them alike in both files."
            )

    def _budget(self, subject: str, measure: RiskMeasure, most: float) -> LimitRule:
        if most < _LEAST_BUDGET:
            raise InputError(f"{subject}: a limit of {most:g} leaves no room for any risk. Give one above zero.")
        if self._share(most, subject) >= _DOUBTFUL_BUDGET:
            self.notes.warn(f"The limit on {subject} is {most:.0%} of wealth. For {most:g} percent, write {most:g}%.")
        return LimitRule(subject, lambda value: Constraint(budget=Budget(measure, value)), most)

    def _issuers_within(self, low: Array | float, high: Array) -> Constraint:
        """low <= each issuer's weight <= high."""
        lower, upper, rows, ceilings = issuer_bounds(self.choices.members, np.broadcast_to(low, len(high)), high)
        row = LinearRow(rows, ceiling=ceilings) if len(ceilings) else None
        return Constraint(lower, upper, row)

    def _max_active_weight(self, limit: limits.MaxActiveWeight) -> LimitRule:
        centre = self.choices.book.total(self._benchmark("active weight"))
        most = self._share(limit.share, "max active weight")
        return LimitRule("active weight", lambda value: self._issuers_within(centre - value, centre + value), most)

    def _max_weight(self, limit: limits.MaxWeight) -> LimitRule:
        book = self.choices.book
        subject = "issuer weight"
        covered = np.ones(len(book.names), dtype=bool)
        if limit.rating is not None:
            rated = Groups(book, "rating", self.notes).named(limit.rating)
            covered = book.total(np.where(rated, book.bond_share, 0.0)) > 0
            subject = f"{subject} ({limit.rating})"
        if limit.weight is None:
            return self._caps_from_column(subject, str(limit.column), covered)
        cap = self._share(limit.weight, "max weight")
        if cap == 1 and self.most <= 1:
            self.notes.warn("A largest weight of 100% limits nothing. For 1 percent, write 1%.")
        return LimitRule(subject, lambda value: self._issuers_within(_NO_FLOOR, np.where(covered, value, np.inf)), cap)

    def _caps_from_column(self, subject: str, name: str, covered: Mask) -> LimitRule:
        book = self.choices.book
        caps = book.average(columns.numbers(book, name, self.notes))
        bad = (caps < 0) | (caps > max(self.most, 1))
        if bad.any():
            raise InputError(
                f"The column {name} is not a share of wealth for {name_some(book.names[bad])}. "
                "Write 2% as 0.02 or 2%, or put (%) in the header."
            )
        positive = caps[caps > 0]
        if len(positive) and positive.min() >= _DOUBTFUL_CAP and len(caps) > _FEW_ISSUERS:
            self.notes.warn(f"Every cap in {name} is 25% or more. If they are in percent, put (%) in its header.")
        upper = np.where(covered & ~np.isnan(caps), caps, np.inf)
        return LimitRule(f"{subject} <= column {name}", lambda _: self._issuers_within(_NO_FLOOR, upper))

    def _group(self, limit: limits.GroupLimit) -> Iterator[LimitRule]:
        groups = Groups(self.choices.book, limit.column, self.notes)
        if limit.value == "*":
            chosen = groups.each()
        else:
            label = limit.value if isinstance(limit.value, str) else ",".join(limit.value)
            chosen = {label: groups.named(limit.value, may_lack=limit.min is None or limit.min <= 0)}
        if limit.relative:
            self._name_one_sided(limit.column, chosen)
        for label, bonds in chosen.items():
            subject = f"{limit.column}:{label}"
            in_group = self.choices.mean(bonds.astype(float))  # [row]: the share of it
            centre = None
            if limit.relative:
                reference, weights = self._reference()
                centre = Centre(reference, float(weights @ bonds))
            if limit.min is not None:
                least = self._share(limit.min, subject) if limit.relative else limit.min
                floor = sum_rule(subject, in_group, least, at_most=False, centre=centre)
                yield replace(floor, is_exact=limit.min == limit.max)
            if limit.max is not None:
                yield sum_rule(subject, in_group, self._share(limit.max, subject), at_most=True, centre=centre)

    def _average(self, limit: limits.AverageLimit) -> Iterator[LimitRule]:
        book = self.choices.book
        name = limit.column
        per_bond = columns.numbers(book, name, self.notes)
        values = self.choices.mean(per_bond)
        lacking = np.isnan(values)
        if lacking.any():
            raise InputError(
                f"The limit on {name} needs it for {name_some(self.choices.issuers_of(lacking))}. Fill it in."
            )
        of_bonds = Choices(book, by_bond=True).mean(per_bond)
        # This brings the coefficients near 1. It is the same by issuer and by bond, and so is the limit's price.
        scale = float(np.abs(of_bonds).max()) or 1.0
        centre = Centre("", 0.0)
        if limit.relative:
            reference, weights = self._reference()
            centre = Centre(reference, float(weights @ of_bonds / weights.sum()))
            whose = "The benchmark's" if reference == "benchmark" else "Today's"
            self.notes.assume(f"{whose} average {name} is {centre.value:.4g}.")
        for side in ("min", "max"):
            yield from self._average_end(limit, side, values, centre, scale)

    def _average_end(
        self, limit: limits.AverageLimit, side: Literal["min", "max"], values: Array, centre: Centre, scale: float
    ) -> Iterator[LimitRule]:
        """The rule for one end, if it has a bound. An average is at most b where (values - b) @ x is at most zero."""
        name = limit.column
        origin = centre.value
        bound = limit.max if side == "max" else limit.min
        unit = 1.0  # of the bound
        if bound and origin and limit.relative and side in limit.with_unit and columns.folded(name) == "dts":
            self.notes.assume("A limit on dts in percent is a share of the dts that it is measured from.")
            unit = origin
        else:
            bound = columns.bound_in_unit(self.choices.book, limit, side, self.notes)
        if bound is None:
            return
        at_most = side == "max"
        sign = 1 if at_most else -1

        def build(value: float) -> Constraint:
            return Constraint(row=LinearRow(sign * (values - origin - value * unit) / scale, ceiling=0.0))

        extreme = values.max() if at_most else values.min()
        rule = LimitRule(
            f"average {name}",
            build,
            bound,
            at_most=at_most,
            is_share=unit != 1,
            loosest=(extreme - origin) / unit,
            relative=centre.name,
            is_exact=not at_most and limit.min == limit.max,
        )
        if sign * bound > sign * rule.loosest:
            self.notes.warn(
                f"The limit {rule.name} cannot bind: {name} runs from {values.min():.4g} to {values.max():.4g}."
            )
        yield rule

    def _frozen(self, name: str, rows: Mask) -> LimitRule:
        held = np.where(rows, self.today, 0.0)
        subject = f"{name} frozen at {held.sum() * 100:.4g}%"
        return LimitRule(
            subject, lambda _: Constraint(lower=held, upper=np.where(rows, held, np.inf)), caps_issuers=True
        )

    def _excluded(self, name: str, rows: Mask) -> LimitRule:
        return LimitRule(f"{name} excluded", lambda _: Constraint(upper=np.where(rows, 0.0, np.inf)))
