"""The limits that trades start from on the page, and what its three kinds of trading mean in settings."""

import math
from collections.abc import Mapping
from typing import Any

import creditfolio as cf
from creditfolio.errors import InputError
from creditfolio.inputs.declared import OFF, declared
from creditfolio.notes import Notes
from creditfolio.optimiser.mandates.account import account_of
from creditfolio.portfolio import book_of
from creditfolio.settings.limits import Limits
from creditfolio.units import bounded_rate, plain_number

GOAL, AMOUNT, KEEP_DTS = "goal", "amount", "keep_dts"
OWN_CONTROLS = (GOAL, AMOUNT, KEEP_DTS)  # the page's, which are no settings
GOALS = {"rebalance": "Rebalance", "invest": "Invest cash", "raise": "Raise cash"}
PREFILLED = ("max_weight", "max_turnover", "max_trade", "trading_cost", "lot")

# Judgements. The first two are shares of the fund.
_ISSUER_CAP = 0.03
_TURNOVER = 0.2
_LARGEST_PURCHASE = "100%"  # of the holding
_COST = "30bp"
_LOT = "1000"
_DTS_ROOM = 0.02


def mandate(
    portfolio: cf.Portfolio, settings: cf.Settings, controls: Mapping[str, Any], is_own: bool
) -> dict[str, Any]:
    """Settings to add to the user's. Where a settings file `is_own` mandate, only what the page was told is added."""
    given = settings.values
    today = todays_allocation(portfolio, settings)
    goal = controls.get(GOAL, "rebalance")
    if goal not in GOALS:
        raise InputError(f"'{goal}' is not a kind of trading. Load the page again.")
    added: dict[str, Any] = {}
    if not is_own:
        starting = _starting_limits(portfolio, today, is_rebalancing=goal == "rebalance")
        if goal != "raise" and "benchmark" not in given and (portfolio.bonds["market_value"] > 0).all() and today:
            starting["max_trade"] = [_LARGEST_PURCHASE]  # which would forbid any bond that is not held
        added = {name: value for name, value in starting.items() if controls.get(name) != OFF}
    flow = 0.0
    if goal != "rebalance":
        flow = _amount(controls.get(AMOUNT, "")) * (1 if goal == "invest" else -1)
        added |= {"cash": flow, "only": "buys" if goal == "invest" else "sells"}
    keeps_dts = controls.get(KEEP_DTS, not is_own) and today > 0 and "duration" in portfolio.issuers
    if keeps_dts or goal != "rebalance":
        added["total_allocation"] = _as_percent(_allocation_after(flow, portfolio, settings))
    added = {name: value for name, value in added.items() if name not in given}
    if keeps_dts:
        added["limit"] = [*given.get("limit", ()), _kept_dts(portfolio, "benchmark" in given)]
    return added


def _kept_dts(portfolio: cf.Portfolio, has_benchmark: bool) -> str:
    """Beside a benchmark 'within' would be measured from that, which today's holdings may be far from."""
    if has_benchmark:
        book = book_of(portfolio)
        today = float(book.numbers["weight"] @ book.average(book.dts()))
        if today > 0:
            return f"{today * (1 - _DTS_ROOM):.4g}<=dts<={today * (1 + _DTS_ROOM):.4g}"
    return f"dts within {_as_percent(_DTS_ROOM)}"


def states_a_mandate(settings: cf.Settings) -> bool:
    return bool(settings.values.keys() & declared(Limits).keys())


def _starting_limits(portfolio: cf.Portfolio, today: float, is_rebalancing: bool) -> dict[str, Any]:
    """Today's holdings meet them all: the cap is never below the largest."""
    fund = today or 1.0
    largest = max(float(portfolio.issuers["weight"].max()), _ISSUER_CAP) * fund
    limits: dict[str, Any] = {"max_weight": [f"{math.ceil(largest * 100 - 1e-9)}%"], "trading_cost": _COST}
    if is_rebalancing and today:
        limits["max_turnover"] = _as_percent(_TURNOVER * fund)
    bonds = portfolio.bonds
    if portfolio.market_value and "face" in bonds and (bonds["face"] > 0).all() and today:
        limits["lot"] = _LOT
    return limits


def todays_allocation(portfolio: cf.Portfolio, settings: cf.Settings) -> float:
    if "wealth" in settings.values:
        return account_of(
            book_of(portfolio), None, settings.options["wealth"], None, _equity(settings), Notes()
        ).allocation
    if "allocation" in settings.values:
        return bounded_rate(settings.values["allocation"], "--allocation", 0, 20)
    return 1 - _equity(settings)


def _equity(settings: cf.Settings) -> float:
    equity = settings.investor.equity
    return equity if isinstance(equity, float) else 0.0


def _allocation_after(flow: float, portfolio: cf.Portfolio, settings: cf.Settings) -> float:
    """The bonds take all of the flow, but for equity's share. Any cash that is held today stays as it is."""
    today = todays_allocation(portfolio, settings)
    value = portfolio.market_value
    if not (flow and value and today):
        return today
    bonds = value + flow * (1 - _equity(settings))
    if bonds <= 0:
        raise InputError(f"Amount: the bonds are worth only {value:,.0f}. Raise less than that.")
    return bonds / (value / today + flow)


def _amount(text: Any) -> float:
    remedy = "Give it in the holdings' currency, such as 25000000."
    if not str(text).strip():
        raise InputError(f"Amount: none is given. {remedy}")
    amount = plain_number(text, "Amount", remedy)
    if amount <= 0:
        raise InputError(f"Amount: {amount:g} is not above zero. {remedy}")
    return amount


def _as_percent(share: float) -> str:
    return f"{share * 100:.10g}%"
