"""What the file calls each position: by its asset class, its issuer's type, its heading or its sector."""

from functools import cache

import numpy as np

from creditfolio.errors import name_some
from creditfolio.holdings.cells.asset_classes import (
    CORPORATE,
    CREDIT,
    DEBT,
    DERIVATIVE,
    EQUITY,
    FUND,
    GOVERNMENT,
    MAY_BE_BONDS,
    OTHER,
    PROPERTY,
    STATE_RELATED,
    class_of,
    class_of_phrase,
)
from creditfolio.holdings.cells.numbers import is_blank
from creditfolio.holdings.positions.amounts import Positions
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.numerics.arrays import Mask


def read_labels(positions: Positions) -> tuple[list[str | None], Mask]:
    """Each position's label, or None; and whether that is only its heading's."""
    table = positions.table
    sections = _kinds_by_section(positions)
    columns = map(table.text, ("asset_class", "issuer_type", "sector"))
    labels = list(map(cache(_kind_by_labels), *columns, sections))
    if PROPERTY in labels:  # A property company's units, unless the row has a bond's terms.
        has_terms = table.has_value("maturity", "pd", "spread", "premium") | (table.peek("coupon") > 0)
        for row in np.flatnonzero(np.array(labels, object) == PROPERTY).tolist():
            labels[row] = CORPORATE if has_terms[row] or "%" in positions.names[row] else EQUITY
    _name_unknown_classes(table)
    is_by_heading = [section is not None and label == section for label, section in zip(labels, sections, strict=True)]
    return labels, np.array(is_by_heading, bool)


def _name_unknown_classes(table: Table) -> None:
    kinds = {text: class_of(text) for text in dict.fromkeys(table.text("asset_class")) if not is_blank(text)}
    unknown = [text for text, kind in kinds.items() if kind is None and not text.startswith("Other: ")]
    if unknown and any(kinds.values()):
        listed = name_some(map(repr, unknown), 4)
        table.log.warn(f"The asset class {listed} is not known: such rows are judged by their other cells.")


def _kind_by_labels(asset_class: str, issuer_type: str, sector: str, section: str | None) -> str | None:
    """The first label that settles a row's kind, else the one that comes nearest."""
    of_class = class_of(asset_class)
    if not of_class and asset_class.startswith("Other: "):
        of_class = OTHER
    of_issuer = class_of(issuer_type)
    if of_issuer in (FUND, PROPERTY, OTHER) and of_class in (DEBT, CREDIT):
        of_issuer = CORPORATE  # Funds and property companies issue bonds.
    elif of_issuer in (PROPERTY, OTHER):
        of_issuer = None
    of_sector = class_of_phrase(sector) if len(sector) > 2 else None  # The sector CD is no certificate of deposit.
    if of_sector in (FUND, PROPERTY, OTHER):  # Companies have such sectors too.
        of_sector = None

    if of_class == GOVERNMENT and STATE_RELATED in (of_issuer, of_sector):
        return STATE_RELATED
    found = [of_class, of_issuer, section, of_sector]
    for kind in found:
        if kind not in (None, DEBT, CREDIT, STATE_RELATED):
            return kind
    return next((kind for kind in (STATE_RELATED, CREDIT, DEBT) if kind in found), None)


def _kinds_by_section(positions: Positions) -> list[str | None]:
    """The kind that each row's heading gives it. Sub-headings, such as countries, stay within their heading."""
    count = len(positions.names)
    kinds: list[str | None] = [None] * count
    headings = [heading for heading in positions.headings if heading.start < count]
    if len(headings) == 1 and headings[0].start > 0:  # More likely a position whose amount was left blank.
        return kinds
    ends = [*(heading.start for heading in headings[1:]), count]
    section: str | None = None
    section_start = -1
    has_subheadings = False
    for heading, end in zip(headings, ends, strict=False):
        kind = class_of_phrase(heading.text)
        is_name_of_fund = kind == FUND and heading.text.lower().endswith(("fund", "etf"))
        is_subheading = heading.start == section_start  # no position lies between it and the section's heading
        if kind not in (None, OTHER, PROPERTY) and not is_name_of_fund:
            # 'Bonds' straight under 'Government' says nothing new.
            keeps_section = kind == DEBT and is_subheading and section not in (EQUITY, DERIVATIVE, FUND)
            if not keeps_section:
                section = kind
            section_start = heading.start
            has_subheadings = False
        elif is_subheading:
            has_subheadings = True
        elif not has_subheadings or class_of(heading.text) in MAY_BE_BONDS:
            section = None
        kinds[heading.start : end] = [section] * (end - heading.start)
    return kinds
