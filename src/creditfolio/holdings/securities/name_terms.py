"""A file with no column for coupons or maturities gets one from its bonds' names, where those state them."""

from dataclasses import replace
from datetime import date

from creditfolio.holdings.cells.dates import date_order, parse_date
from creditfolio.holdings.cells.name_terms import StatedTerms, terms_in
from creditfolio.holdings.positions.amounts import Positions


def with_terms_from_names(positions: Positions, as_of: date | None) -> Positions:
    table = positions.table
    if "coupon" in table and "maturity" in table:
        return positions
    texts = table.text("terms") if "terms" in table else positions.names
    stated = {text: terms_in(text) for text in dict.fromkeys(texts)}
    if not any(map(all, stated.values())):
        return positions
    order = table.style.date_order or date_order(terms.maturity for terms in stated.values()) or table.date_order
    maturities = {text: _maturity(terms, order, as_of) for text, terms in stated.items()}
    columns = {"coupon": [stated[text].coupon for text in texts], "maturity": [maturities[text] for text in texts]}
    lacking = [name for name in columns if name not in table]
    for name in lacking:
        table = table.with_column(name, f"{name} in the name", columns[name])
    table.log.assume(f"Each bond's {' and '.join(lacking)} is read from its name.")
    return replace(positions, table=table)


def _maturity(terms: StatedTerms, order: str | None, as_of: date | None) -> str:
    """A past date with no coupon beside it is more likely that of a loan's signing."""
    day = parse_date(terms.maturity, order)
    if day is None:
        return terms.maturity
    return "" if as_of and day <= as_of and not terms.coupon else day.isoformat()
