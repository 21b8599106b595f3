"""The flags of `optimize` and `report` that state a mandate. One line here makes a flag and a settings key."""

from dataclasses import dataclass
from typing import Any

from creditfolio.inputs.declared import declare, declared, given
from creditfolio.optimiser import limit_text, limits
from creditfolio.settings.flags import Text, Texts

_LIMITS, _TRADING = "Limits, as shares of wealth", "Trading"


@dataclass(frozen=True)
class Limits:
    """`make` turns a flag's value into a limit, or a list of them. A flag without it is a keyword of `optimize`."""

    # fmt: off
    max_weight: Texts = declare(
        "text", "RATE", "Per issuer: 2%, 'CCC+ and below=0.5%' or column:NAME.", _LIMITS,
        repeated=True, make=lambda texts: [*map(limit_text.parse_max_weight, texts)])
    limit: Texts = declare(
        "text", "TEXT", "'sector:Energy<=10%', 'country:*<=25%', 'rating:BB+ and below<=30%', '3<=duration<=5'; "
        "against a benchmark or else today, 'sector:* within 3%', 'dts within 5%' or 'duration<=benchmark+0.5'.",
        _LIMITS, repeated=True, make=lambda texts: [*map(limit_text.parse_limit, texts)])
    total_allocation: Text = declare(
        "text", "RATE", "Hold exactly this much in bonds.", _LIMITS, make=limits.TotalAllocation)
    freeze: Texts = declare(
        "text", "NAME", "Keep today's holding of an issuer, or of a bond by its identifier.", _LIMITS,
        repeated=True, make=limits.Freeze)
    exclude: Texts = declare("text", "NAME", "Hold none of it.", _LIMITS, repeated=True, make=limits.Exclude)
    max_turnover: Text = declare(
        "text", "RATE", "The most that purchases and sales may add up to.", _LIMITS, make=limits.MaxTurnover)
    min_weight: Text = declare(
        "text", "RATE", "Hold nothing of an issuer, or at least this.", _LIMITS, make=limits.MinWeight)
    max_issuers: Text = declare("text", "N", "Hold at most this many issuers.", _LIMITS, make=limits.MaxIssuers)
    max_shortfall: Texts = declare(
        "text", "LEVEL=RATE", "The largest expected shortfall, such as 0.99=8%.", _LIMITS,
        repeated=True, make=lambda texts: [*map(limit_text.parse_max_shortfall, texts)])
    max_volatility: Text = declare(
        "text", "RATE", "The largest standard deviation of the loss.", _LIMITS, make=limits.MaxVolatility)
    max_tracking_error: Text = declare(
        "text", "RATE", "The largest tracking error against --benchmark.", _LIMITS, make=limits.MaxTrackingError)
    max_active_weight: Text = declare(
        "text", "RATE", "How far an issuer's weight may be from the benchmark's.", _LIMITS, make=limits.MaxActiveWeight)
    cash: Text = declare("text", "MONEY", "An inflow to invest, or below zero a redemption to pay.", _TRADING)
    only: Text = declare("text", "SIDE", "buys or sells: make no trade of the other side.", _TRADING, make=limits.Only)
    max_trade: Texts = declare(
        "text", "SIZE", "The largest purchase of a bond: 25% of its holding, a face value, or column:NAME.", _TRADING,
        repeated=True, make=lambda texts: [*map(limit_text.parse_max_trade, texts)])
    trading_cost: Text = declare(
        "text", "RATE", "The cost of each unit bought or sold: 25bp, column:NAME or bid-ask.", _TRADING,
        make=limit_text.parse_trading_cost)
    lot: Text = declare("text", "FACE", "Trade in multiples of this face value.", _TRADING, make=limits.Lot)
    min_trade: Text = declare(
        "text", "FACE", "Trade at least this face value of a bond, or none.", _TRADING, make=limits.MinTrade)
    by_bond: bool = declare("switch", None, "Choose among each issuer's bonds.", _TRADING)
    buy_distressed: bool = declare("switch", None, "Allow buying distressed issuers.", _TRADING)
    # fmt: on

    def listed(self) -> list[limits.Limit]:
        made = [make(value) for name, value in given(self).items() if (make := declared(Limits)[name].make)]
        return [limit for each in made for limit in (each if isinstance(each, list) else [each])]

    def keywords(self) -> dict[str, Any]:
        return {name: value for name, value in given(self).items() if not declared(Limits)[name].make}
