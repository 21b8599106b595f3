"""Each bond's figures: its terms, spread, pd and recovery."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
from pandas import DataFrame

from creditfolio.book import Curve
from creditfolio.holdings.bonds import gaps, spreads
from creditfolio.holdings.bonds.default_probabilities import Assessment
from creditfolio.holdings.bonds.estimated_ratings import Market
from creditfolio.holdings.bonds.maturities import Maturities
from creditfolio.holdings.bonds.recoveries import complete_recoveries, stated_recoveries
from creditfolio.holdings.bonds.terms import BondTerms, Held, read_terms
from creditfolio.holdings.cells.ratings import Verdict
from creditfolio.holdings.options import Options
from creditfolio.holdings.securities.set_aside import Skipped
from creditfolio.holdings.tables.own_columns import other_columns, sectors
from creditfolio.holdings.tables.quotes import quotes
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.numerics.arrays import Array


@dataclass(frozen=True)
class Bonds:
    table: Table
    names: list[str]
    values: Array
    codes: list[tuple[str, ...]]
    verdicts: list[Verdict]
    maturities: Maturities
    skipped: Skipped


@dataclass(frozen=True)
class BondFigures:
    frame: DataFrame
    extras: DataFrame
    curve: Curve | None
    terms: BondTerms
    grade_pds: Mapping[str, float] | None


def read_figures(bonds: Bonds, issuers: list[str], in_money: bool, as_of: date | None, options: Options) -> BondFigures:
    table, log = bonds.table, bonds.table.log
    own = {name: table.rates(name) for name in ("pd", "spread", "premium", "correlation", "recovery_sd", "max_weight")}
    recovery = stated_recoveries(table)
    unpriced = np.isnan(own["spread"]) & np.isnan(own["premium"])
    if not np.isnan(own["spread"] + own["premium"]).all():
        log.assume("Where the file gives both a spread and a premium, the spread is used.")
    ratings = [verdict.rating for verdict in bonds.verdicts]
    held = Held(bonds.names, issuers, ratings, bonds.values, in_money, bonds.maturities)
    terms = read_terms(table, held, as_of, unpriced, options.duration)

    recovery = complete_recoveries(table, recovery, options.recovery)
    over_curve, curve = spreads.from_yields(unpriced, terms, options.curve, options.risk_free, log)
    spread = np.where(unpriced, over_curve, own["spread"])
    unpriced &= np.isnan(spread)
    spread = spreads.fill(spread, unpriced, options.spread, "spread", log)
    premium = spreads.fill(own["premium"], unpriced, options.premium, "premium", log)
    is_filled = (options.spread, options.premium) != (None, None)
    credit = Assessment(table, bonds.verdicts, options.fallbacks)
    market = Market(
        issuers, bonds.values, np.where(np.isnan(spread), premium, spread), terms.comparable, terms.duration
    )
    credit.assess(own["pd"], market, spread, recovery)
    if np.any(np.isnan(credit.pd) & np.isnan(spread) & ~np.isnan(premium)):
        log.remedies["spread"] = f"A premium gives a spread only with a pd. {log.remedies.get('pd', '')}"
    frame = DataFrame(
        {
            "issuer": issuers,
            "name": bonds.names,
            "place": [*map(table.grid.place, table.positions)],
            "market_value": bonds.values,
            "face": terms.face,
            "pd": credit.pd,
            "pd_source": credit.source,
            "rating": credit.ratings,
            "rating_source": credit.rating_source,
            "recovery": recovery,
            "recovery_sd": own["recovery_sd"],
            "spread": np.where(np.isnan(spread), credit.pd * (1 - recovery) + premium, spread),
            "yield": terms.yields,
            "comparable_yield": terms.comparable,
            "unknown_call": (terms.unknown_call & ~(unpriced & is_filled)).astype(float),
            "correlation": own["correlation"],
            "duration": terms.duration,
            "maturity": terms.years,
            "sector": sectors(table),
        }
    )
    gaps.settle_leftovers(table, frame, with_pd=not options.skip_unrated)
    if (lacking := frame["spread"].isna().to_numpy() & np.isnan(premium) & np.isnan(terms.yields)).any():
        log.remedy("spread", gaps.why_no_yield(table, terms, lacking))
    quoted = {"price": terms.price * 100, "bid": quotes(table, "bid"), "ask": quotes(table, "ask")}
    extras = other_columns(table, {"coupon": terms.coupon, **quoted, "max_weight": own["max_weight"]})
    return BondFigures(frame, extras, curve, terms, credit.own_grades)
