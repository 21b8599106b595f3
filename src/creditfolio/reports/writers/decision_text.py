"""The allocation and the required premium, for a portfolio manager who has not read the paper."""

from functools import partial

from creditfolio.analysis.allocation import Allocation
from creditfolio.analysis.premium import Premium
from creditfolio.analysis.result import details_of
from creditfolio.reports.document import Document, TextTable
from creditfolio.reports.phrases import RISKS, or_none, order_name, period, rate, share_of_wealth, with_error, written
from creditfolio.units import basis_points, percent

_NOTICED = 0.02  # a step that moves the allocation by less goes without comment


def allocation_headline(result: Allocation) -> str:
    return f"{answer_sentence(result)} {range_sentence(result)}".strip()


def range_sentence(result: Allocation) -> str:
    """What the errors of the model's fitted figures allow; nothing where it states none."""
    found = result.allocation_range
    if found is None:
        return ""
    low, high = (f"{found[end]:.0%}" for end in ("low", "high"))
    subject = "the share in bonds" if result.equity else "it"
    reach = f"{subject} could be from {low} to {high}" if low != high else f"{subject} stays at {low}"
    return f"Within the fit's uncertainty {reach}."


def answer_sentence(result: Allocation) -> str:
    share = share_of_wealth(result, "allocation")
    equity = f"{share_of_wealth(result, 'equity')} in equity"
    total, beside = result.allocation + result.equity, f" and {equity}" * bool(result.equity)
    if not result.allocation and (result.premium <= 0 or result.equity):
        costs = "the expected loss and liquidity are" if result.liquidity_premium else "the expected loss is"
        why = f"their spread leaves no premium once {costs} paid for"
        if result.premium > 0:
            why = "their premium does not pay for the risk that they add to your equity"
        return f"Hold none of these bonds{f', and {equity}' * bool(result.equity)}: {why}."
    if result.binding_limit == "max_allocation":
        return f"Hold {share} of your wealth in these bonds{beside}, the most that you allow."
    if total > 1:
        return f"Hold {share} of your wealth in these bonds{beside}, borrowing {percent(total - 1)} of it."
    return f"Hold {share} of your wealth in these bonds{beside}, and the rest at the risk-free rate."


def reversion_sentence(result: Allocation) -> str:
    """Where the return of spreads to their long-run level moves the answer: why, and the answer without it."""
    if not (levels := details_of(result).spread_levels):
        return ""
    without = result.allocation_without_reversion
    if without is None or abs(without - result.allocation) < _NOTICED:
        return ""
    today, long_run = levels
    state, move = ("tight", "widen") if today < long_run else ("wide", "narrow")
    expects = f"so the model expects spreads to {move}"
    if details_of(result).market_is_typical:
        state = "near its typical level"
        expects = "a mean that crises pull up, so the model still expects some widening"
    source = "judged by these issuers (--market-spreads)" if details_of(result).market_is_estimated else "as given"
    return (
        f"The market for these ratings is {state}: {basis_points(today)} {source}, against a long-run "
        f"{basis_points(long_run)}, {expects}. Expecting no move (--spread-reversion 0), it "
        f"would hold {percent(without, 0)}."
    )


def bond_room(result: Allocation) -> float:
    """The most in bonds that the limit allows."""
    return result.max_allocation - result.equity * (not details_of(result).chooses_equity)


def _limit_sentence(result: Allocation) -> str:
    free, limit = result.unconstrained_allocation, result.solvency_limit
    if result.binding_limit != "max_allocation":
        return "The solvency limit binds." if result.binding_limit else "No limit binds."
    if free is None:
        return f"The limit binds: {result.undefined['unconstrained_allocation']}."
    ruin = ", where the default of every issuer would leave nothing" if limit and free > 0.999 * limit else ""
    return f"The limit binds (--max-allocation): without it the optimum is {percent(free)}{ruin}."


def _full(result: Allocation | Premium) -> str:
    return "Exact" if result.method.startswith("Exact") else "The full model"


def _reasons(result: Allocation | Premium, prefix: str) -> str:
    reasons = dict.fromkeys(reason for key, reason in result.undefined.items() if key.startswith(prefix))
    return " ".join(f"None: {reason}." for reason in reasons)


def allocation_document(result: Allocation, is_brief: bool = False) -> Document:
    sure, over = (1 + result.risk_free) ** result.horizon - 1, period(result)
    lead = [
        f"At a risk aversion of {result.risk_aversion:g} that is worth a sure {rate(result.certainty_equivalent)} "
        f"{over}, against {rate(sure)} risk-free." * (result.allocation + result.equity > 0),
        _limit_sentence(result),
        reversion_sentence(result),
    ]
    split = [("Spread", result.spread), ("= expected loss", result.expected_loss)]
    split += [("+ liquidity premium, not counted", result.liquidity_premium)] * bool(result.liquidity_premium)
    split += [("+ premium for the risk", result.premium)]
    most, gap = percent(bond_room(result), 0), result.premium - result.required_premium
    paid = [("Premium offered", result.premium), (f"Premium required to hold {most}", result.required_premium)]
    paid += [("To spare" if gap >= 0 else "Short by", abs(gap))]
    tables = [
        TextTable(f"What the spread pays for, {over}", (), [(name, basis_points(value)) for name, value in split]),
        TextTable(
            "Are you paid enough to go to your limit?", (), [(name, basis_points(value)) for name, value in paid]
        ),
    ]
    if not is_brief:
        tables += [*_stages(result), _simpler_rules(result)]
    return written(result, allocation_headline(result), lead, tables, is_brief)


def _simpler_rules(result: Allocation) -> TextTable:
    orders = [(order_name(order), or_none(value, percent)) for order, value in result.moment_allocations.items()]
    if (slope := result.series_coefficients[1]) is not None:
        orders.insert(0, ("Mean-variance rule", percent(slope * max(result.premium, 0))))
    applies = slope is not None or not result.volatility
    skew = "" if result.skewness is None else f" and a skewness of {result.skewness:.1f}"
    solvency = ""
    if result.solvency_limit is not None:
        solvency = f"Only the last heeds solvency, which ends at {percent(result.solvency_limit)}. "
    return TextTable(
        "What simpler rules would say, before your limit",
        (),
        [*orders, (_full(result), or_none(result.unconstrained_allocation, percent, "no bound"))] if applies else [],
        f"The loss has a volatility of {rate(result.volatility)}{skew}. {solvency}"
        + _reasons(result, "moment_allocations"),
    )


def _stages(result: Allocation) -> list[TextTable]:
    rows = [
        (
            RISKS[name],
            percent(stage["allocation"]),
            *[percent(stage["equity"])] * ("equity" in result.by_risk),
            or_none(stage["unconstrained_allocation"], percent, "no bound"),
            basis_points(stage["premium"]),
            rate(stage["volatility"]),
            or_none(stage["variance_share"], partial(percent, digits=0)),
        )
        for name, stage in result.by_risk.items()
    ]
    header = (
        "",
        "Hold",
        *["Equity"] * ("equity" in result.by_risk),
        "Before limit",
        "Premium",
        "Volatility",
        "Share of variance",
    )
    return [TextTable("As each risk is added", header, rows)] if len(rows) > 1 else []


def premium_document(result: Premium, is_brief: bool = False) -> Document:
    over, offered = period(result), result.offered_premium
    required = with_error(result, result.required_premium, basis_points, "required_premium")
    headline = (
        f"Holding {percent(result.allocation)} of your wealth in these bonds takes a premium of {required} {over}"
    )
    if offered is None:
        headline, lead = f"{headline}.", f"T{result.undefined['offered_premium'][1:]}."
    else:
        gap = offered - result.required_premium
        verdict = f"{basis_points(gap)} more than enough" if gap >= 0 else f"{basis_points(-gap)} too little"
        headline, lead = f"{headline}; you are paid {basis_points(offered)}, {verdict}.", ""
    spread = "none"
    if result.required_spread is not None:
        spread = with_error(result, result.required_spread, basis_points, "required_spread")
    comparison = [
        (f"Expected loss, {over}", *[basis_points(result.expected_loss)] * 2),
        (f"Premium, {over}", basis_points(result.required_premium), or_none(offered, basis_points, "-")),
        ("Spread, a year", spread, or_none(result.offered_spread, basis_points, "-")),
    ]
    apart = _reasons(result, "required_spread")
    if details_of(result).risk_follows_spreads and not apart:
        apart = (
            "The loss and the premium are at today's spreads. Other spreads bring another risk, so the required spread "
            "is not their sum."
        )
    tables = [TextTable("Required against offered", ("", "Required", "Offered"), comparison, apart)]
    if not is_brief:
        tables += _premium_details(result)
    meaning = (
        f"The premium is what the spread pays beyond the expected loss; risk aversion is {result.risk_aversion:g}."
    )
    beside = f"Beside the bonds, {percent(result.equity)} of wealth is in equity." * bool(result.equity)
    return written(result, headline, [meaning, beside, lead], tables, is_brief)


def _premium_details(result: Premium) -> list[TextTable]:
    rules = [(f"{name}-term series", result.series_premiums[terms]) for terms, name in ((1, "One"), (2, "Two"))]
    rules += [(order_name(order), value) for order, value in result.moment_premiums.items()]
    stages = [
        (RISKS[name], *(or_none(stage[key], basis_points, "-") for key in ("required_premium", "offered_premium")),
         or_none(stage["variance_share"], partial(percent, digits=0)))
        for name, stage in result.by_risk.items()
    ]  # fmt: skip
    return [
        TextTable(
            "As each risk is added", ("", "Required", "Offered", "Share of variance"), stages * (len(stages) > 1)
        ),
        TextTable(
            "What simpler rules would ask",
            (),
            [(name, or_none(value, basis_points)) for name, value in [*rules, (_full(result), result.required_premium)]]
            * (result.series_premiums[1] is not None),
            f"{_reasons(result, 'series_premiums')} {_reasons(result, 'moment_premiums')}".strip(),
        ),
    ]
