"""Risk, the loss distribution and joint default, in words."""

import pandas as pd

from creditfolio.analysis.distribution import LEVELS, TAIL_LEVEL, LossDistribution
from creditfolio.analysis.joint_default import JointDefault
from creditfolio.analysis.result import details_of
from creditfolio.analysis.risk import Risk
from creditfolio.errors import name_some
from creditfolio.reports.document import Document, TextTable
from creditfolio.reports.phrases import RISKS, SHOWN, estimated, money, or_none, rate, with_error, within, written
from creditfolio.reports.tracking_text import matched, tracking_tables
from creditfolio.units import percent


def _level(level: float) -> str:
    return f"{level * 100:.9g}%"


def _chance(probability: float) -> str:
    return f"{probability * 100:.3g}%"


def risk_headline(result: Risk) -> str:
    level = TAIL_LEVEL if TAIL_LEVEL in result.var else max(result.var)
    return (
        f"Expect to lose {rate(result.expected_loss)} of the portfolio {within(result)}; in the worst "
        f"{_level(round(1 - level, 12))} of cases you lose {rate(result.expected_shortfall[level])} on average."
    )


def risk_document(result: Risk) -> Document:
    figures: list[tuple[str, float, tuple[object, ...]]] = [
        ("Expected loss", result.expected_loss, ("expected_loss",)),
        ("Volatility", result.volatility, ("volatility",)),
    ]
    for level in result.var:
        figures.append((f"VaR at {_level(level)}", result.var[level], ("var", level)))
        figures.append(
            (f"Expected shortfall at {_level(level)}", result.expected_shortfall[level], ("expected_shortfall", level))
        )
    value = result.market_value
    rows = [
        (name, with_error(result, share, rate, *keys), *([money(share * value)] if value else []))
        for name, share, keys in figures
    ]
    chances = [
        (
            f"More than {loss * 100:.6g}%",
            with_error(result, chance, _chance, "exceedance", loss),
            f"1 in {1 / chance:,.0f}" if 1e-12 < chance < 0.2 else "",
        )
        for loss, chance in result.exceedance.items()
    ]
    sources = [(RISKS[name], or_none(share, percent)) for name, share in result.variance_shares.items()]
    tables = [
        TextTable(
            f"Loss {within(result)}, before the spread is earned",
            ("", "Share", *([details_of(result).currency or "Money"] if value else [])),
            rows,
            "VaR is the loss not exceeded at that level; shortfall is the mean loss beyond it.",
        ),
        TextTable("Chance of losing", (), chances),
        TextTable("Share of the variance that each risk adds", (), sources * (len(sources) > 1)),
    ]
    for title, table in (
        ("issuers", result.contributions.sort_values("expected_shortfall", ascending=False, kind="stable")),
        ("sectors", result.sector_contributions),
        ("ratings", result.rating_contributions),
    ):
        if table is not None and len(table) > 1 and table["weight"].nunique() + table["expected_loss"].nunique() > 2:
            tables.append(_contributions(result, title, table))
    lead = or_none(
        result.effective_issuers,
        lambda count: f"It varies as much as {count:,.1f} equal, independent issuers would",
        "",
    )
    return written(
        result,
        risk_headline(result),
        [lead and lead + (f"; it has {result.issuers:,}." if result.issuers else "."), matched(result)],
        [*tables, *tracking_tables(result)],
    )


def _contributions(result: Risk, title: str, table: pd.DataFrame) -> TextTable:
    shown = table if title == "ratings" or len(table) <= SHOWN + 1 else table.head(SHOWN)
    rows = [(str(name), *map(rate, row)) for name, row in zip(shown.index, shown.to_numpy(), strict=True)]
    if len(table) > len(shown):
        rows.append((f"{len(table) - len(shown):,} others", *map(rate, table.iloc[len(shown) :].sum())))
    header = ("", "Weight", "Expected loss", "Volatility", f"Shortfall at {_level(max(result.var))}")
    return TextTable(
        f"Contributions by {title[:-1]}{estimated(result.reading) if title == 'ratings' else ''}",
        header,
        rows,
        "--json and --output list all." * (len(rows) > len(shown)),
    )


def distribution_document(result: LossDistribution) -> Document:
    rows = [(_level(level), rate(result.var(level)), rate(result.expected_shortfall(level))) for level in LEVELS]
    headline = (
        f"The loss {within(result)} has a mean of {rate(result.expected_loss)}, over {len(result.losses):,} points."
    )
    return written(result, headline, [], [TextTable("The tail", ("Level", "VaR", "Expected shortfall"), rows)])


def joint_document(result: JointDefault) -> Document:
    chance = with_error(result, result.probability, _chance, "probability")
    return written(
        result, f"The chance that {name_some(result.issuers)} all default {within(result)} is {chance}.", [], []
    )
