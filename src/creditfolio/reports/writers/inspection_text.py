"""The words for how a file was read."""

from collections.abc import Callable

import pandas as pd

from creditfolio.analysis.inspection import Inspection
from creditfolio.analysis.result import details_of
from creditfolio.errors import name_some
from creditfolio.reports.document import Document, TextTable
from creditfolio.reports.phrases import SHOWN, more, or_none, rate, reading_doubts, written
from creditfolio.units import basis_points, counted

_MOST_MERGES = 40


def inspection_document(result: Inspection) -> Document:
    amount = "{:,.2f}".format
    value = (
        f"worth {amount(result.market_value)} {result.currency or ''}".strip()
        if details_of(result).in_money
        else "given as weights"
    )
    dated = f", as of {result.as_of}" if result.as_of else ""
    headline = (
        f"{result.source} holds {counted(result.bonds, 'bond')} of {counted(result.issuers, 'issuer')}, {value}{dated}."
    )
    if result.reading:
        doubts = reading_doubts(result.reading)
        headline += f" {doubts[0].upper()}{doubts[1:]}."
    years = "{:.1f} years".format
    forms: dict[str, Callable[[float], str]] = {"spread": basis_points, "duration": years, "maturity": years}
    totals = [("Bonds kept", f"{result.bonds:,}", amount(result.market_value))]
    totals += [
        (f"Set aside: {why}", f"{total['rows']:,}", amount(total["market_value"]))
        for why, total in result.skipped_by_reason.items()
    ]
    totals += [("The whole file", f"{result.bonds + len(result.skipped):,}", amount(result.file_value))]
    largest = result.holdings.nlargest(SHOWN, "weight")
    shown: dict[str, Callable[..., str]] = {
        "rating": str,
        "rating_source": str,
        "weight": rate,
        "pd": rate,
        "spread": basis_points,
    }
    shown = {name: form for name, form in shown.items() if name in largest}
    merged = [
        (issuer, others)
        for issuer, names in result.merged.items()
        if (others := "; ".join(name for name in names if name.casefold() != issuer.casefold()))
    ]
    near, skipped = result.near_duplicates, result.skipped
    checks = [(check["name"].capitalize(), check["outcome"], check["detail"]) for check in result.checks]
    unread = f"Not read: {name_some(result.unread_columns, _MOST_MERGES)}." if result.unread_columns else ""
    tables = [
        TextTable("Columns", ("Read as", "Header"), list(result.columns.items()), unread, 2),
        TextTable("Rows", ("", "Rows", "Value"), totals),
        TextTable("Cross-checks", (), checks, text_columns=3),
        TextTable(
            "Averages, by value", (), [(key, forms.get(key, rate)(each)) for key, each in result.averages.items()]
        ),
        TextTable(
            "Largest issuers",
            ("", *(name.replace("_", " ") for name in shown)),
            [
                (str(name), *("-" if pd.isna(row[key]) else form(row[key]) for key, form in shown.items()))
                for name, row in largest.iterrows()
            ],
            more(result.issuers, SHOWN, "--json"),
        ),
        TextTable(
            "Names merged into one issuer",
            (),
            merged[:_MOST_MERGES],
            more(len(merged), _MOST_MERGES, "--json"),
            2,
        ),
        TextTable(
            "Alike, but not merged (--issuer-map)", (), near[:_MOST_MERGES], more(len(near), _MOST_MERGES, "--json"), 2
        ),
        TextTable(
            "Rows set aside",
            (),
            [
                (row["place"], row["name"] or "", row["reason"], or_none(row["market_value"], amount, ""))
                for row in skipped[:SHOWN]
            ],
            more(len(skipped), SHOWN, "--json"),
            3,
        ),
    ]
    return written(result, headline, [], tables)
