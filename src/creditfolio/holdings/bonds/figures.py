"""Each bond's figures: its terms, spread, pd and recovery."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame, notna

from creditfolio.book import Curve
from creditfolio.errors import name_some
from creditfolio.holdings.bonds import gaps, spreads
from creditfolio.holdings.bonds.default_probabilities import Assessment
from creditfolio.holdings.bonds.estimated_ratings import Market
from creditfolio.holdings.bonds.recoveries import complete_recoveries, stated_recoveries
from creditfolio.holdings.cells.ratings import Verdict
from creditfolio.holdings.options import Options
from creditfolio.holdings.securities.set_aside import Skipped
from creditfolio.holdings.tables.own_columns import other_columns, sectors
from creditfolio.holdings.tables.quotes import quotes
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms.bond_terms import BondTerms, Held, read_terms
from creditfolio.holdings.terms.maturities import Maturities, as_dates
from creditfolio.holdings.words import says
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
    base = curve or (None if options.risk_free is None else Curve((0.0,), (options.risk_free,)))
    spread = np.where(unpriced, over_curve, spreads.with_market_margins(table, own["spread"], terms, base))
    runs_to_call = (unpriced & ~np.isnan(terms.yields)) | _is_to_worst(table)
    unpriced &= np.isnan(spread)
    spread = spreads.fill(spread, unpriced, options.spread, "spread", log)
    premium = spreads.fill(own["premium"], unpriced, options.premium, "premium", log)
    is_filled = (options.spread, options.premium) != (None, None)
    credit = Assessment(table, bonds.verdicts, options.fallbacks)
    hidden_spread = np.where(runs_to_call & ~terms.unknown_call, terms.extension.hidden_spread, 0.0)
    paid = np.where(np.isnan(spread), premium, spread + hidden_spread)
    market = Market(issuers, bonds.values, paid, terms.comparable + hidden_spread, terms.duration)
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
            "shortening": terms.extension.shorter,
            "extension": terms.extension.longer,
            "call_crossing": terms.extension.crossing,
            "hidden_spread": hidden_spread,
            "unit_value": terms.settlement.unit_value,
            "accrued": terms.settlement.accrued,
            "accrued_apart": terms.settlement.accrued_apart,
            "sector": sectors(table),
        }
    )
    gaps.settle_leftovers(table, frame, with_pd=not options.skip_unrated)
    if (lacking := frame["spread"].isna().to_numpy() & np.isnan(premium) & np.isnan(terms.yields)).any():
        log.remedy("spread", gaps.why_no_yield(table, terms, lacking))
    quoted = {"price": terms.price * 100, "bid": quotes(table, "bid"), "ask": quotes(table, "ask")}
    sizes = {name: _face_sizes(table, name) for name in ("lot", "min_trade")}
    extras = other_columns(table, {"coupon": terms.coupon, **quoted, "max_weight": own["max_weight"], **sizes})
    dated = {
        "maturity_date": _iso_dates(bonds.maturities.days),
        "call_date": _iso_dates(terms.calls.days),
        "call_price": np.where(terms.calls.priced & ~np.isnan(terms.calls.days), terms.calls.price * 100, np.nan),
    }
    extras = extras.assign(**{name: values for name, values in dated.items() if notna(values).any()})
    return BondFigures(frame, extras, curve, terms, credit.own_grades)


def _is_to_worst(table: Table) -> bool:
    return "spread" in table and says(table.columns["spread"].header, "terms", "to_worst")


def _face_sizes(table: Table, name: str) -> Array:
    """A column of lots or of minimum pieces. A cell that is no size costs its own bond's, and no other's."""
    found = table.parsed(name)
    if (bad := found.bad | (found.values < 0)).any():
        cells = [f"'{table.text(name)[row][:30]}' in {table.place(row)}" for row in np.flatnonzero(bad).tolist()]
        table.log.warn(
            f"Under '{table.columns[name].header}', {name_some(cells, 3)} is no face value, so that bond takes "
            f"--{name.replace('_', '-')}, or trades in any size. Correct it."
        )
    return np.where(bad, np.nan, found.values)


def _iso_dates(days: Array) -> NDArray[np.object_]:
    dates = as_dates(np.nan_to_num(days, nan=1))
    texts = dates.astype(str).astype(object)
    texts[np.isnan(days)] = None
    return texts
