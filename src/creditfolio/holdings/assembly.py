"""From a table's positions to a Portfolio: the bonds that count, their figures, and the account of the reading."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import compress
from typing import Any, TypeVar

import numpy as np
from pandas import DataFrame

from creditfolio.book import ESTIMATED, Book, Curve, Reading
from creditfolio.errors import InputError, name_some
from creditfolio.holdings.bonds.figures import Bonds, read_figures
from creditfolio.holdings.bonds.ratings import read_verdicts
from creditfolio.holdings.cells.asset_classes import OTHER_DEBT
from creditfolio.holdings.cells.identifiers import identifiers, security_codes
from creditfolio.holdings.cells.ratings import Verdict
from creditfolio.holdings.formats.sources import Source
from creditfolio.holdings.issuers.grouping import Grouping
from creditfolio.holdings.log import Log
from creditfolio.holdings.options import Fallbacks, Options
from creditfolio.holdings.positions import cross_checks, market_values, unread
from creditfolio.holdings.positions.amounts import Positions
from creditfolio.holdings.remedies import flags_to_add
from creditfolio.holdings.securities.corporate_bonds import set_aside
from creditfolio.holdings.securities.set_aside import IN_DEFAULT, MATURED, SHORT, UNRATED, UNVALUED, Skipped
from creditfolio.holdings.side_tables.lookups import mapped_issuers
from creditfolio.holdings.tables.columns import RATINGS
from creditfolio.holdings.tables.typed_columns import Table
from creditfolio.holdings.terms.maturities import Maturities
from creditfolio.notes import GUESS
from creditfolio.numerics.arrays import Mask
from creditfolio.units import counted, percent

_MUCH_OTHER_DEBT = 0.1
_Item = TypeVar("_Item")


def assemble(source: Source, positions: Positions, as_of: date | None, options: Options) -> Book:
    bonds = _corporate_bonds(positions, as_of, options)
    table, log, basis = bonds.table, bonds.table.log, positions.basis
    in_money = basis != "weight" and not table.parsed(basis).has_unit.all()
    market_values.check_amounts(table, basis, bonds.values)
    unread.check_cells(table)
    grouping = _grouping(bonds, options)
    figures = read_figures(bonds, grouping.issuers, in_money, as_of, options)
    if basis == "weight":
        market_values.note_scaling(table, bonds.values)
    quoted = identifiers(table.code_columns(), len(table))
    _cross_check(positions, bonds, quoted)
    currency = market_values.reporting_currency(table, basis, bonds.values, figures.curve is not None)
    frame, extras, kept = figures.frame, figures.extras, np.ones(len(table), bool)
    flags = flags_to_add(table, frame, figures.terms, currency, options)
    if options.skip_unrated:
        kept = frame["pd"].notna().to_numpy()
        if not kept.any():
            raise InputError(f"--skip-unrated would leave no bond of {source.name}. {log.remedies.get('pd', '')}")
        if kept.all():
            log.assume("--skip-unrated has no effect here: every bond has a pd.")
        bonds.skipped.add(~kept, UNRATED)
        frame, extras = frame[kept], extras[kept]
    _note_borrowed_spreads(frame, figures.curve, log)
    skipped, alike = bonds.skipped.report(), grouping.near_duplicates(_only(grouping.issuers, kept))
    _doubt_mix(frame, skipped, log)
    if alike:
        log.assume(
            f"Names that are alike, such as {alike[0][0]} and {alike[0][1]}, count as separate issuers "
            f"({counted(len(alike), 'pair')}). If they default together, join them with --issuer-map."
        )
    reading = Reading(
        source.name,
        source.checksum,
        in_money,
        currency if in_money else None,
        figures.terms.as_of.isoformat() if figures.terms.as_of else None,
        figures.curve,
        {name: column.header for name, column in table.columns.items()},
        skipped,
        grouping.merged(kept.tolist()),
        alike,
        {name: advice for name, advice in log.remedies.items() if frame[name].isna().any()},
        (*table.unit_notes(), *log.assumptions),
        tuple(log.warnings),
        grade_pds=figures.grade_pds,
        unread=tuple(table.unread().values()),
        checks=tuple(log.checks.values()),
        flags=flags,
    )
    book = Book(frame.assign(identifier=np.array(quoted, object)[kept]), reading, extras)
    book.reading = replace(reading, summary=summary_of(book, bonds.skipped.share))
    return book


def summary_of(book: Book, set_aside: float) -> dict[str, Any]:
    """`set_aside` is a share of the file's value, and the other shares are of the bonds'."""
    weight = book.numbers["weight"]
    largest = int(np.argmax(weight))
    bond_weight = (
        weight[book.issuer_of] * book.bond_share if weight.any() else np.full(len(book.rows), 1 / len(book.rows))
    )
    return {
        "bonds": len(book.rows),
        "issuers": len(book.names),
        "market_value": book.market_value,
        "currency": book.reading.currency,
        "as_of": book.reading.as_of,
        "largest_issuer": book.names[largest],
        "largest_share": float(weight[largest]),
        "set_aside": set_aside,
        "estimated_ratings": min(float(bond_weight[book.rows["rating_source"].notna()].sum()), 1.0),
    }


def _doubt_mix(bonds: DataFrame, skipped: Sequence[Mapping[str, Any]], log: Log) -> None:
    """A fact sheet's mix covers the whole fund, and its public and securitised debt is mostly the best rated."""
    others = float(np.nansum([row["market_value"] or 0.0 for row in skipped if row["reason"] in OTHER_DEBT]))
    share = others / (others + bonds["market_value"].sum() or 1.0)
    if share > _MUCH_OTHER_DEBT and (bonds["rating_source"] == ESTIMATED).any():
        log.warn(
            f"{GUESS}--rating-mix goes to the corporate bonds alone, and {percent(share, 0)} of this fund's debt is "
            "public or securitised. If the mix includes that, take it out first, or the companies get its ratings."
        )


def _cross_check(positions: Positions, bonds: Bonds, identifiers: list[str | None]) -> None:
    cross_checks.check_weight_sum(positions)
    if positions.basis == "market_value":
        are_confirmed = cross_checks.compare_with_weights(bonds.table, bonds.values)
        cross_checks.compare_with_prices(bonds.table, bonds.values, are_confirmed)
    cross_checks.check_repeats(bonds.table, identifiers)
    unread.check_columns(bonds.table)


def _only(items: Sequence[_Item], keep: Mask) -> list[_Item]:
    return list(compress(items, keep.tolist()))


def _corporate_bonds(positions: Positions, as_of: date | None, options: Options) -> Bonds:
    """The positions that are long, corporate and still paying."""
    codes = security_codes(positions.table.code_columns(), len(positions.table))
    skipped = Skipped(positions, set_aside(positions, codes))
    skipped.add(market_values.shorts(positions)[skipped.kept], SHORT)
    skipped.add(market_values.unvalued(positions)[skipped.kept], UNVALUED)
    kept = skipped.kept
    table, names, codes = positions.table.only(kept), _only(positions.names, kept), _only(codes, kept)
    verdicts, maturities = read_verdicts(table, names, codes, options.ratings), Maturities.read(table)
    defaulted = np.array([verdict.defaulted for verdict in verdicts], bool)
    matured = maturities.passed(as_of) & ~defaulted
    if defaulted.any() and not defaulted.all() and not _has_credit_data(table, verdicts, options.fallbacks):
        # Nothing can be analysed yet, so the count stays that of the filing.
        listed = f"{counted(defaulted.sum(), 'bond')} ({name_some(dict.fromkeys(_only(names, defaulted)), 3)})"
        table.log.warn(f"In default, and set aside once the other bonds have ratings: {listed}.")
        defaulted[:] = False
    skipped.add(defaulted, IN_DEFAULT)
    skipped.add(matured[~defaulted], MATURED)
    live = ~(defaulted | matured)
    return Bonds(
        table.only(live),
        _only(names, live),
        positions.amounts[kept][live],
        _only(codes, live),
        _only(verdicts, live),
        maturities.only(live),
        skipped,
    )


def _has_credit_data(table: Table, verdicts: list[Verdict], fallbacks: Fallbacks) -> bool:
    is_given = any(each is not None for each in vars(fallbacks).values())
    has_column = any(name in table for name in ("pd", *RATINGS))
    return is_given or has_column or any(verdict.rating or verdict.national for verdict in verdicts)


def _unnamed(table: Table) -> list[int]:
    pairs = enumerate(zip(table.text("issuer"), table.text("name"), strict=True))
    return [row for row, (issuer, name) in pairs if not (issuer + name).strip("-")]


def _grouping(bonds: Bonds, options: Options) -> Grouping:
    table = bonds.table
    pairs = zip(table.text("issuer"), bonds.names, strict=True)
    written = [own if own.strip("-") and own != "N/A" else name for own, name in pairs]
    nameless = [row for row, name in enumerate(written) if not name.strip("-")]
    table.fault(nameless, "issuer", "no name. Give one, or delete the row if it is a total.")
    if any(bonds.codes) and (unnamed := _unnamed(table)):
        if "issuer" in table or "name" in table:
            places = name_some(map(table.place, unnamed), 3)
            table.log.warn(f"No issuer in {places}, so codes alone group those bonds. Fill it in.")
        else:
            table.log.warn(
                "No column names the issuers, so bonds are grouped by their codes alone (--column issuer=HEADER)."
            )
    given = options.issuer_map
    mapped = [None] * len(table) if given is None else mapped_issuers(given, table, bonds.codes)
    return Grouping(written, table.text("lei"), bonds.codes, mapped, declared="issuer" in table)


def _note_borrowed_spreads(bonds: DataFrame, curve: Curve | None, log: Log) -> None:
    """An issuer's spread is the average over its bonds that have one, so a bond with none takes that."""
    lacking = np.isnan(bonds["spread"].to_numpy()) & (np.isnan(bonds["yield"].to_numpy()) | (curve is not None))
    if lacking.any() and not lacking.all():
        issuers = bonds["issuer"].tolist()
        priced = set(_only(issuers, ~lacking))
        if borrowing := [issuer for issuer in _only(issuers, lacking) if issuer in priced]:
            names = name_some(dict.fromkeys(borrowing), 3)
            log.assume(f"The issuer's average spread serves for {counted(len(borrowing), 'bond')} with none: {names}.")
