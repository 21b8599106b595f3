"""The flags that would give a book each figure that it lacks, so that one message can ask for them all.

A ? stands for what the user has to fill in. Each list is whole: no flag in it leads to a request for another.
"""

from datetime import date

import numpy as np
from pandas import DataFrame

from creditfolio.errors import name_some
from creditfolio.holdings.options import Options
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms.bond_terms import BondTerms

Flags = dict[str, str]

_TREASURY = (
    "https://home.treasury.gov/resource-center/data-chart-center/interest-rates/daily-treasury-rates.csv/{year}/all"
    "?type=daily_treasury_yield_curve&field_tdr_date_value={year}&page&_format=csv"
)
_TREASURY_FILE = "daily-treasury-rates.csv"
_FEW = 0.25  # of the value: the fund's mix says little about so few unrated bonds


def flags_to_add(
    table: Table, bonds: DataFrame, terms: BondTerms, currency: str | None, options: Options
) -> dict[str, Flags]:
    """By figure. Where that is the Treasury's file, the remedy for the spread also gets its address."""
    dating = _dating(table, terms)
    has_yield = bonds["yield"].notna().to_numpy()
    may_get_yield = has_yield | (~np.isnan(terms.coupon + terms.price) & table.has_value("maturity") & bool(dating))
    has_life = (
        bonds["duration"].notna().to_numpy() | ~np.isnan(terms.years) | (table.has_value("maturity") & bool(dating))
    )
    unpriced = _issuers_lack(bonds, bonds["spread"].notna().to_numpy())

    for_spread: Flags = {}
    if np.any(unpriced & may_get_yield):
        for_spread |= dating
        if options.curve is None and options.risk_free is None:
            for_spread |= _curve(table, terms.as_of, currency)
        elif options.curve is not None and terms.as_of is None and "--as-of" in table.log.remedies.get("spread", ""):
            for_spread["--as-of"] = "?"
        if options.risk_free is None and np.any(_issuers_lack(bonds, has_life) & unpriced):
            for_spread["--duration"] = "?"
    has_no_way = unpriced & _issuers_lack(bonds, may_get_yield)
    if has_no_way.any() and options.premium is None and "premium" not in table:
        if for_spread and "--spread" not in table.log.remedies.get("spread", ""):
            names = name_some(bonds["issuer"][has_no_way].unique(), 3)
            table.log.remedy("spread", f"\nGive --spread too, for those with no way to a yield: {names}.")
        for_spread["--spread"] = "?bp"

    for_duration = dating | ({"--duration": "?"} if _issuers_lack(bonds, has_life).any() else {})
    can_rank = bool(may_get_yield.any() or not unpriced.all())
    for_pd = _for_pd(table, bonds, can_rank, options) | (dating if unpriced.all() and not has_yield.any() else {})
    if options.fallbacks.spread_share is not None:
        for_pd = for_spread
    return {"pd": for_pd, "spread": for_spread, "duration": for_duration}


def _issuers_lack(bonds: DataFrame, has: np.ndarray) -> np.ndarray:
    """[bond]: whether none of its issuer's bonds has it."""
    return ~has if has.all() or not has.any() else ~bonds["issuer"].isin(bonds["issuer"][has]).to_numpy()


def _dating(table: Table, terms: BondTerms) -> Flags:
    """What would turn the file's dates into years to maturity."""
    flags = {}
    if "--date-order" in terms.gap:
        flags["--date-order"] = "?"
    if "--as-of" in terms.gap or (flags and terms.as_of is None and "as_of" not in table):
        flags["--as-of"] = "?"
    return flags


def _curve(table: Table, as_of: date | None, currency: str | None) -> Flags:
    if currency not in (None, "USD"):
        table.log.remedy("spread", f"The curve is that of government bonds in {currency} on the holdings' date.")
        return {"--curve": "1y=?%,2y=?%,5y=?%,10y=?%,30y=?%"}
    address = _TREASURY.format(year=as_of.year if as_of else "YEAR")
    year = "" if as_of else ", with the holdings' year for YEAR,"
    table.log.remedy(
        "spread", f"For dollar bonds, save the US Treasury's par yields{year} as {_TREASURY_FILE} from {address}"
    )
    return {"--curve": _TREASURY_FILE} | ({} if as_of else {"--as-of": "?"})


def _for_pd(table: Table, bonds: DataFrame, can_rank: bool, options: Options) -> Flags:
    remedy = table.log.remedies.get("pd", "")
    if "--column 'pd=" in remedy and "pd" in table:  # Its unit is in doubt.
        return {"--column": f"pd={table.columns['pd'].header}:?"}
    if "--pd-table" in remedy:
        return {"--pd-table": "?"} if options.fallbacks.table is None else {"--pd": "?%"}
    if options.fallbacks.mix is not None:
        return {} if can_rank else {"--assume-rating": "?"}
    value = bonds["market_value"]
    if can_rank and value[bonds["pd"].isna()].sum() >= _FEW * value.sum():
        return {"--rating-mix": "AAA=?%,AA=?%,A=?%,BBB=?%,BB=?%,B=?%,CCC=?%"}
    return {"--assume-rating": "?"}
