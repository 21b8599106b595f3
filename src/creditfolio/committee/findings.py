"""Everything that an investment committee is shown, computed once."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import pandas as pd

from creditfolio.analysis.allocation import Allocation, allocate
from creditfolio.analysis.distribution import TAIL_LEVEL, LossDistribution
from creditfolio.analysis.inspection import Inspection, inspect
from creditfolio.analysis.result import Asked, Computed, Details, Figures, Later, Result, json_keys
from creditfolio.analysis.risk import Risk, distribution_of, risk
from creditfolio.committee import curves, stress
from creditfolio.committee.case import Case, average_correlation, is_flat, issuers_held
from creditfolio.committee.issuer_counts import issuer_count_table
from creditfolio.committee.wealth import MOST_FIRMS, wealth_losses
from creditfolio.errors import CreditfolioError, InfeasibleError, InputError, written_message
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.notes import GUESS, Notes, joint_warnings
from creditfolio.numerics.threads import in_order
from creditfolio.optimiser.limits import Limit
from creditfolio.optimiser.mandates.account import account_of
from creditfolio.optimiser.optimize import Optimization, optimize
from creditfolio.portfolio import Portfolio, book_of
from creditfolio.problem.prepare import Problem, earned_spreads, prepare, terms_of
from creditfolio.solving.tail import TOLERANCE
from creditfolio.units import Rate, bounded_rate

Found = TypeVar("Found")

ONE_ISSUER = "a single issuer has no other to be correlated with."
NOTHING_HELD = "nothing is held today."
_TOO_MANY = f"the loss of the whole wealth is drawn issuer by issuer, for up to {MOST_FIRMS:,}."
ALL_ALIKE = "the issuers are all alike, so there is nothing to choose between them."


class Findings(Computed):
    """Shares and returns are fractions over the horizon. `undefined` says why a part is None.

    A `required_premium` outside `decision` and `curve` is that of today's allocation. Each `break_even`
    entry has an `outcome`: justified 'up_to' its `value`, 'at_all' values or 'at_none', or 'unknown' for a `reason`.
    """

    allocation: float
    allocation_range: Figures[Any] | None  # low and high, at a confidence, under the errors of a model's fitted figures
    today: Figures[Any]  # allocation, justified, offered_premium, required_premium, certainty_equivalent
    break_even: Figures[Figures[Any]]  # pd_multiple, correlation and spread
    stresses: pd.DataFrame
    average_correlation: float | None
    curve: pd.DataFrame
    what_if: pd.DataFrame
    issuer_counts: pd.DataFrame | None
    loss_bins: pd.DataFrame | None
    uncorrelated: Figures[float] | None  # var and expected_shortfall at 99%
    wealth_loss: (
        Figures[Figures[float]] | None
    )  # with equity, for 'today' and 'best': var and expected_shortfall at 99%
    decision: Allocation
    risk: Risk
    optimization: Optimization | None
    input: Inspection
    undefined: Figures[str]
    _everything: None
    _sketch: tuple[LossDistribution, pd.DataFrame]

    def to_dict(self) -> dict[str, Any]:
        compute_all(self)
        return {key: each.to_dict() if isinstance(each, Result) else each for key, each in super().to_dict().items()}


def compute_all(findings: Findings) -> None:
    """Quicker than asking for one part after another."""
    return findings._everything


def sketched_losses(findings: Findings) -> tuple[LossDistribution, pd.DataFrame]:
    return findings._sketch


def examine(
    portfolio: Portfolio,
    model: DefaultModel | None,
    investor: Investor | None,
    limits: Sequence[Limit | str] = (),
    allocation: Rate | None = None,
    benchmark: Portfolio | None = None,
    scenarios: Any = (),
    wealth: float | None = None,
    **trading: Any,
) -> Findings:
    """The decision, and the trades where there are limits to meet, are computed at once; the rest when asked for."""
    decision = allocate(portfolio, model, investor)
    problem = prepare(book_of(portfolio), model, investor or Investor())
    terms = terms_of(problem, investor)
    today = 1 - terms.preferences.equity if allocation is None else bounded_rate(allocation, "allocation", 0, 20)
    size: dict[str, Any] = {"allocation": today}
    if wealth is not None:
        today = account_of(problem.book, allocation, wealth, None, terms.preferences.equity, Notes()).allocation
        size = {"wealth": wealth}
    case = Case(problem, terms, earned_spreads(problem, terms), round(today, 12))
    trade = partial(optimize, portfolio, model, investor, limits, benchmark=benchmark, **size, **trading)
    alike = problem.losses.copies > 1 and not limits and benchmark is None
    rate = terms.rate if problem.model.carry_until_default else None
    losses = partial(risk, levels=(0.95, TAIL_LEVEL), benchmark=benchmark, risk_free=rate, scenarios=scenarios)
    by_default = allocation is None and (wealth is None or problem.book.market_value is None)
    parts = _Parts(case, decision, None if alike else trade, losses, benchmark, by_default)
    if limits or benchmark is not None:
        _ = parts.solved  # limits that cannot hold are an error of the call itself
    later = {name: Later(partial(getattr, parts, name)) for name in json_keys(Findings) if hasattr(_Parts, name)}
    return Findings(
        Notes(),
        Details(Asked(portfolio, problem.model, problem.investor), is_flat=is_flat(problem)),
        **later,
        _everything=Later(parts.compute_all),
        _sketch=Later(partial(curves.sketched_losses, case)),
        horizon=decision.horizon,
        seed=decision.seed,
        reading=decision.reading,
        allocation=decision.allocation,
        average_correlation=None if issuers_held(problem) == 1 else average_correlation(problem),
        decision=decision,
    )


class _Parts:
    """The keys of Findings, each computed once."""

    def __init__(
        self,
        case: Case,
        decision: Allocation,
        trade: Callable[[], Optimization] | None,
        losses: Callable[[Portfolio, DefaultModel], Risk],
        benchmark: Portfolio | None,
        by_default: bool,
    ) -> None:
        self._case, self._decision, self._trade, self._benchmark = case, decision, trade, benchmark
        self._losses = losses
        self._by_default, self._no_trades = by_default, ALL_ALIKE
        self._portfolio, self._model = Portfolio(case.problem.book), case.problem.model

    @cached_property
    def solved(self) -> Optimization | None:
        return self._unless_it_fails(self._trade) if self._trade else None

    @cached_property
    def optimization(self) -> Optimization | None:
        """The parts that are computed on demand can fail too."""
        return self.solved if self.solved and self._unless_it_fails(self.solved.to_dict) else None

    def _unless_it_fails(self, compute: Callable[[], Found]) -> Found | None:
        try:
            return compute()
        except (InputError, InfeasibleError):
            raise
        except CreditfolioError as error:
            self._no_trades = f"the optimiser failed. {written_message(error)}"
            return None

    def compute_all(self) -> None:
        """Side by side, the longest first: a search for a root leaves the other cores idle."""
        costly: tuple[Callable[[], object], ...] = (
            lambda: self.optimization,
            lambda: self.break_even,
            self._decision.to_dict,
            lambda: (self.stresses, self.loss_bins, self.risk.variance_shares, self.risk.contributions),
            lambda: self.issuer_counts,
        )
        list(in_order(lambda compute: compute(), costly, "The report"))

    @cached_property
    def risk(self) -> Risk:
        return self._losses(self._portfolio, self._model)

    @property
    def market_spreads(self) -> Figures[float] | None:
        return self.risk.market_spreads if self._benchmark else self._decision.market_spreads

    @cached_property
    def input(self) -> Inspection:
        return inspect(self._portfolio)

    @property
    def allocation_range(self) -> Figures[Any] | None:
        return self._decision.allocation_range

    @cached_property
    def wealth_loss(self) -> dict[str, dict[str, Any]] | None:
        losses = self._case.problem.losses
        if losses.equity is None or losses.copies > MOST_FIRMS:
            return None
        return wealth_losses(self._case, self._decision)

    @cached_property
    def curve(self) -> pd.DataFrame:
        return curves.allocation_curve(self._case, self._decision)

    @cached_property
    def today(self) -> dict[str, Any]:
        held = self.curve.set_index("allocation").loc[self._case.today]
        return {
            "allocation": self._case.today,
            "justified": bool(self._decision.premium >= held["required_premium"]),
        } | {name: held[name] for name in ("offered_premium", "required_premium", "certainty_equivalent")}

    @property
    def _own(self) -> dict[str, float]:
        """The figures of the user's own model."""
        return {
            "allocation": self._decision.allocation,
            "expected_loss": self._decision.expected_loss,
            "offered_premium": self._decision.premium,
            "required_premium": self.today["required_premium"],
        }

    @cached_property
    def what_if(self) -> pd.DataFrame:
        return curves.what_if_grid(
            self._case, self._own | {"certainty_equivalent": self._decision.certainty_equivalent}
        )

    @cached_property
    def _stresses(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        return stress.stress_table(
            self._case, self._own | {"expected_shortfall": self.risk.expected_shortfall[TAIL_LEVEL]}
        )

    @property
    def stresses(self) -> pd.DataFrame:
        return self._stresses[0]

    @cached_property
    def _break_evens(self) -> tuple[dict[str, Any], float | None]:
        return _break_evens(self._case, self._decision.premium - self.today["required_premium"], self.what_if)

    @property
    def break_even(self) -> dict[str, Any]:
        return self._break_evens[0]

    @cached_property
    def issuer_counts(self) -> pd.DataFrame | None:
        return issuer_count_table(self._case, self._own) if _can_vary(self._case.problem) else None

    @cached_property
    def _bins(self) -> tuple[pd.DataFrame | None, dict[str, float] | None]:
        return curves.loss_bins(self._case, distribution_of(self.risk)) if self._decision.volatility else (None, None)

    @property
    def loss_bins(self) -> pd.DataFrame | None:
        return self._bins[0]

    @property
    def uncorrelated(self) -> dict[str, float] | None:
        return self._bins[1]

    @property
    def undefined(self) -> dict[str, str]:
        problem, riskless = self._case.problem, "the portfolio has no risk."
        reasons = {
            "optimization": self.optimization is None and self._no_trades,
            "wealth_loss": problem.losses.equity and problem.losses.copies > MOST_FIRMS and _TOO_MANY,
            "average_correlation": issuers_held(problem) == 1 and ONE_ISSUER,
            "issuer_counts": not _can_vary(problem) and riskless,
            **dict.fromkeys(("loss_bins", "uncorrelated"), not self._decision.volatility and riskless),
        }
        return {name: reason for name, reason in reasons.items() if reason}

    @property
    def _results(self) -> dict[str, Computed]:
        named = ("Allocation", self._decision), ("Risk", self.risk), ("Trades", self.optimization)
        return {name: each for name, each in named if each}

    @property
    def method(self) -> str:
        return " ".join(f"{name}. {each.method}" for name, each in self._results.items())

    @cached_property
    def numerical_error(self) -> float:
        _ = self.stresses, self.break_even, self.issuer_counts, self.loss_bins  # each adds to the case's errors
        return max(*self._case.errors, *(each.numerical_error or 0.0 for each in self._results.values()))

    @property
    def standard_errors(self) -> dict[str, Any] | None:
        if not (own := self._decision.standard_errors) and self._stresses[1] is None:
            return None
        errors = {"stresses": self._stresses[1], "break_even": {"pd_multiple": self._break_evens[1]}}
        return {"allocation": own and own["allocation"]} | errors

    @cached_property
    def _notes(self) -> Notes:
        notes, _ = Notes(), self.numerical_error
        for each in self._results.values():
            notes.assume(*each.assumptions)
            notes.inputs |= each.inputs
        # Each part words a guess by its own answer, and the decision's serves for all.
        warnings = joint_warnings([each.warnings for each in self._results.values()])
        notes.warn(*(each for each in warnings if not each.startswith(GUESS) or each in self._decision.warnings))
        _own_up(notes, self._case, self._by_default, self.undefined)
        return notes

    @property
    def assumptions(self) -> list[str]:
        return self._notes.assumptions

    @property
    def warnings(self) -> list[str]:
        return self._notes.warnings

    @property
    def inputs(self) -> dict[str, Any]:
        return self._notes.inputs


def _break_evens(case: Case, margin: float, what_if: pd.DataFrame) -> tuple[dict[str, Any], float | None]:
    if not case.today:
        unknown = stress.no_break_even("unknown", NOTHING_HELD)
        return dict.fromkeys(("pd_multiple", "correlation", "spread"), unknown), None
    multiple, error = stress.pd_break_even(case, margin)
    if issuers_held(case.problem) == 1:
        correlation = stress.no_break_even("unknown", ONE_ISSUER)
    else:
        flat = ~what_if["own_model"] | is_flat(case.problem)
        rows = what_if[flat & (what_if["risk_aversion"] == case.terms.aversion)].set_index("correlation")
        correlation = stress.correlation_break_even(case, rows["offered_premium"] - rows["required_premium"])
    return {
        "pd_multiple": multiple,
        "correlation": correlation,
        "spread": stress.spread_break_even(case, margin),
    }, error


def _own_up(notes: Notes, case: Case, all_wealth: bool, undefined: dict[str, str]) -> None:
    if all_wealth:
        notes.assume(f"Today the bonds are all of your wealth{' outside equity' * (case.today < 1)} (--allocation).")
    notes.assume(
        "The sizes of the stresses are judgements, not estimates. Spreads stay as they are in every stress, and "
        "in every break-even but their own, so a higher expected loss comes out of the premium.",
        "A correlation on the slider, in its charts or in the break-even is one asset correlation for every pair of "
        "issuers, in place of the model's own. The copula, recoveries, downgrades and spread moves stay.",
    )
    if undefined.get("optimization", ALL_ALIKE) != ALL_ALIKE:
        notes.warn(f"No trades are proposed: {undefined['optimization']}")
    if (roughest := max(case.errors)) > 10 * TOLERANCE and not case.missed:
        notes.assume(f"Stresses, break-evens and chart points have a relative error of up to {roughest:.1g}.")
    if error := max(case.missed, default=0):
        notes.warn(
            f"Some stresses or chart points did not settle within the work allowed: their estimated relative error "
            f"is up to {error:.1g}."
        )


def _can_vary(problem: Problem) -> bool:
    """Whether some holding's loss is uncertain, even if the portfolio is so large that the total is not."""
    best, worst = problem.losses.outcomes.bounds
    return bool(problem.weight @ (worst - best) > 0)
