"""Risk, the loss distribution and joint default, in words."""

import pandas as pd

from creditfolio.analysis.distribution import LEVELS, LossDistribution
from creditfolio.analysis.joint_default import JointDefault
from creditfolio.analysis.result import details_of
from creditfolio.analysis.risk import Risk, headline_level, headline_tables
from creditfolio.errors import name_some
from creditfolio.reports.document import Document, TextTable
from creditfolio.reports.phrases import (
    RISKS,
    SHOWN,
    estimated,
    loss_share,
    money,
    or_none,
    rate,
    with_error,
    with_others,
    within,
    written,
)
from creditfolio.reports.writers.spread_risk_text import exposure_sentence, exposure_tables, scenario_table
from creditfolio.reports.writers.tracking_text import matched, tracking_tables
from creditfolio.units import percent

_LARGEST = 5  # contributors, in brief


def _level(level: float) -> str:
    return f"{level * 100:.9g}%"


def _chance(probability: float) -> str:
    return f"{probability * 100:.3g}%"


def risk_headline(result: Risk) -> str:
    level = headline_level(result.var)
    return (
        f"Expect to lose {loss_share(result.expected_loss)} of the portfolio {within(result)}; in the worst "
        f"{_level(round(1 - level, 12))} of cases you lose {loss_share(result.expected_shortfall[level])} on average."
    )


def risk_document(result: Risk, is_brief: bool = False) -> Document:
    lead = [
        f"That is before any spread is earned. Its volatility is {loss_share(result.volatility)}.",
        exposure_sentence(result),
    ]
    tables = [_tail(result), _chances(result), scenario_table(result)]
    if is_brief:
        tables += _contributions(result, "Largest contributors", result.largest_contributors.head(_LARGEST))
    else:
        if result.effective_issuers is not None:
            own = f"; it has {result.issuers:,}" if result.issuers else ""
            lead.insert(
                1, f"It varies as much as {result.effective_issuers:,.1f} equal, independent issuers would{own}."
            )
        sources = [(RISKS[name], or_none(share, percent)) for name, share in result.variance_shares.items()]
        tables.append(TextTable("Share of the variance that each risk adds", (), sources if len(sources) > 1 else []))
        for noun, table in headline_tables(result).items():
            if table is not None and noun == "rating":
                tables += _contributions(result, f"Contributions by rating{estimated(result.reading)}", table)
            elif table is not None:
                note = "--json and --output list all." if len(table) > SHOWN + 1 else ""
                tables += _contributions(result, f"Contributions by {noun}", with_others(table), note)
        tables += [*exposure_tables(result), *tracking_tables(result)]
    return written(result, risk_headline(result), [*lead, matched(result)], tables, is_brief)


def _tail(result: Risk) -> TextTable:
    value = result.market_value
    currency = details_of(result).currency or "money"
    rows = []
    for level in result.var:
        row = [f"At {_level(level)}"]
        for key in ("var", "expected_shortfall"):
            share = getattr(result, key)[level]
            row.append(with_error(result, share, loss_share, key, level))
            row += [money(share * value)] if value else []
        rows.append(row)
    header = ("", "VaR", f"in {currency}", "Shortfall", f"in {currency}") if value else ("", "VaR", "Shortfall")
    note = "VaR is the loss not exceeded at that level; shortfall is the mean loss beyond it."
    return TextTable(f"Loss {within(result)}, before the spread is earned", header, rows, note)


def _chances(result: Risk) -> TextTable:
    rows = [
        (
            f"More than {loss * 100:.6g}%",
            with_error(result, chance, _chance, "exceedance", loss),
            f"1 in {1 / chance:,.0f}" if 1e-12 < chance < 0.2 else "",
        )
        for loss, chance in result.exceedance.items()
    ]
    return TextTable("Chance of losing", (), rows)


def _contributions(result: Risk, title: str, table: pd.DataFrame, note: str = "") -> list[TextTable]:
    """None where the rows are all alike."""
    first = table.head(SHOWN)
    if first["weight"].nunique() == first["expected_loss"].nunique() == 1:
        return []
    titles = {"weight": "Weight", "expected_loss": "Expected loss", "volatility": "Volatility"}
    titles["expected_shortfall"] = f"Shortfall at {_level(headline_level(result.var))}"
    rows = [(str(name), *map(rate, row)) for name, row in zip(table.index, table.to_numpy(), strict=True)]
    return [TextTable(title, ("", *(titles[column] for column in table.columns)), rows, note)]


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
