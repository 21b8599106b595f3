"""The pipeline from a holdings file or frame to a Book."""

from typing import Any

from creditfolio.book import Book
from creditfolio.holdings.assembly import assemble
from creditfolio.holdings.cells.dates import given_date
from creditfolio.holdings.formats.sources import open_source
from creditfolio.holdings.log import Log
from creditfolio.holdings.options import Options
from creditfolio.holdings.positions.amounts import find_positions
from creditfolio.holdings.securities.name_terms import with_terms_from_names
from creditfolio.holdings.tables.columns import parse_choices
from creditfolio.holdings.tables.holdings_table import find_holdings
from creditfolio.holdings.terms.maturities import stated_date


def read_book(source: Any, options: Options) -> Book:
    log = Log()
    choices = parse_choices(options.columns)
    opened = open_source(source, log, options.encoding)
    table = find_holdings(opened, choices, options.sheet, options.style, log)
    day = stated_date(table) if options.as_of is None else given_date(options.as_of, options.style.date_order)
    positions = with_terms_from_names(find_positions(table), day)
    return assemble(opened, positions, day, options)
