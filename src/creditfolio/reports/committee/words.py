"""The committee's findings in plain words, and its stresses as a table of text."""

from collections.abc import Callable, Mapping
from typing import Any

from creditfolio.analysis.result import details_of
from creditfolio.committee.findings import Findings
from creditfolio.committee.stress import MOST_PD_MULTIPLE
from creditfolio.errors import name_some
from creditfolio.reports.document import Document, TextTable
from creditfolio.reports.phrases import loss_share, money, period, rate, reading_doubts, with_error, within, written
from creditfolio.reports.writers.decision_text import allocation_headline, reversion_sentence
from creditfolio.reports.writers.risk_text import risk_headline
from creditfolio.reports.writers.spread_risk_text import scenario_table
from creditfolio.reports.writers.trade_text import optimization_headline
from creditfolio.units import basis_points, counted, percent
from creditfolio.wording import label, worded


def opening(findings: Findings) -> tuple[str, dict[str, str]]:
    """The decision, and a few sentences on each topic that bears on it."""
    topics = {
        "Spreads": reversion_sentence(findings.decision),
        "How sure": _range(findings),
        "Today's holding": today_sentence(findings),
        "Break-even": " ".join(dict.fromkeys(break_evens(findings).values())),
        "Under stress": _stressed(findings),
        "What can be lost": f"{risk_headline(findings.risk)} That counts {_counted(findings)}.",
        "Past crises": _crises(findings),
        "The whole wealth": _whole_wealth(findings),
        "Choosing issuers": _trades(findings),
    }
    return allocation_headline(findings.decision), {topic: worded(text) for topic, text in topics.items() if text}


def report_document(findings: Findings, is_brief: bool = False) -> Document:
    headline, topics = opening(findings)
    tables = [TextTable("Findings", (), [*topics.items()], text_columns=2)]
    if not is_brief:
        tables += [stress_table(findings), scenario_table(findings.risk)]
    return written(findings, headline, [], tables, is_brief)


def holdings_line(findings: Findings) -> str:
    read, issuers = findings.input, counted(findings.risk.issuers or float("inf"), "issuer")
    parts = [issuers if read.issuers != findings.risk.issuers else f"{counted(read.bonds, 'bond')} of {issuers}"]
    if (value := findings.risk.market_value) is not None:
        parts.append(f"worth {money(value)} {read.currency or ''}".strip())
    line = ", ".join([*parts, *([f"as of {read.as_of}"] if read.as_of else [])])
    if findings.reading and "trades" in findings.reading:
        line = f"After your trades: {line}"
    return f"{line}; {reading_doubts(findings.reading)}" if findings.reading else line


def _range(findings: Findings) -> str:
    if (found := findings.allocation_range) is None:
        return ""
    market = "the estimate of today's market, " if details_of(findings.decision).market_is_estimated else ""
    return (
        f"The model's figures were fitted to a finite history, and that range is their "
        f"{percent(found['confidence'], 0)} bounds. The figure that matters most is "
        f"“{label(next(iter(found['shares'])))}”. The range leaves out judgements, {market}and the model being wrong."
    )


def _crises(findings: Findings) -> str:
    losses = {name: each["loss"] for name, each in findings.risk.scenarios.items() if each["period"]}
    if not losses:
        return ""
    listed = name_some(
        f"{loss_share(losses[name])} as in {name}" for name in sorted(losses, key=lambda name: -losses[name])
    )
    return f"If spreads widened again, the bonds would lose {listed}. Defaults come on top."


def _whole_wealth(findings: Findings) -> str:
    if findings.wealth_loss is None:
        return ""
    today, best = (
        f"{loss_share(each['expected_shortfall'])} with {percent(each['allocation'], 0)} in these bonds and "
        f"{percent(each['equity'], 0)} in equity"
        for each in findings.wealth_loss.values()
    )
    return (
        f"In the worst 1% of cases, and after all income, your whole wealth falls on average by {today}, as today; and "
        f"by {best}, as advised."
    )


def today_sentence(findings: Findings) -> str:
    today, decision = findings.today, findings.decision
    pay = f"The bonds pay a premium of {basis_points(decision.premium)} {period(findings)} over their expected loss"
    if not today["allocation"]:
        return f"Nothing is held today. {pay}."
    text = (
        f"Today's {percent(today['allocation'])} of wealth is {'' if today['justified'] else 'not '}justified. {pay}, "
        f"and holding that much requires {basis_points(today['required_premium'])} at a risk aversion of "
        f"{decision.risk_aversion:g}."
    )
    if today["certainty_equivalent"] is None:
        text += " At that size the default of every issuer would leave nothing."
    equity = _given_equity(findings)
    if today["allocation"] + equity > decision.max_allocation + 1e-9:
        whole = f"With your equity it makes {percent(today['allocation'] + equity)}, which" if equity else "It"
        text += f" {whole} is above your limit of {percent(decision.max_allocation)}."
    return text


def _given_equity(findings: Findings) -> float:
    asked = details_of(findings).asked
    equity = asked.investor.equity if asked and asked.investor else None
    return equity if isinstance(equity, float) else 0.0


def _counted(findings: Findings) -> str:
    named = {
        "downgrades": "downgrades",
        "spread_moves": "spread moves",
        "issuer_spreads": "issuers' own spread moves",
        "sector_spreads": "sectors' spread moves",
    }
    further = [words for name, words in named.items() if name in findings.risk.variance_shares]
    return name_some(["defaults", *further]) if further else "defaults alone"


def own_correlation(findings: Findings) -> str:
    verb = "uses" if details_of(findings).is_flat else "averages"
    return f"your model {verb} {percent(findings.average_correlation or 0)}"


def _multiple(times: float) -> str:
    return f"{times:,.2f}" if times >= 0.1 else f"{times:.2g}"


def break_evens(findings: Findings) -> dict[str, str]:
    """A sentence for the pd multiple, one for the correlation and one for the spread."""
    if not findings.today["allocation"]:
        return dict.fromkeys(findings.break_even, "There is no break-even, since nothing is held today.")
    multiple, correlation = findings.break_even["pd_multiple"], findings.break_even["correlation"]
    times = with_error(findings, multiple["value"] or 0, _multiple, "break_even", "pd_multiple")
    reach = "stays justified until" if findings.today["justified"] else "would be justified only once"
    move = "rise" if findings.today["justified"] else "fall"
    by_pd = {
        "up_to": f"Today's allocation {reach} default probabilities {move} to {times} times those assumed.",
        "at_all": f"Today's allocation stays justified even at {MOST_PD_MULTIPLE:,} times the default "
        "probabilities assumed.",
        "at_none": f"Today's allocation would not be justified even at 1/{MOST_PD_MULTIPLE:,} of the default "
        "probabilities assumed.",
        "unknown": f"There is no break-even in default probability: {multiple['reason']}",
    }
    own = own_correlation(findings)
    by_correlation = {
        "up_to": f"With one asset correlation between all issuers, it is justified up to "
        f"{percent(correlation['value'] or 0)}; {own}.",
        "at_all": "It is justified at every asset correlation from 0 to 100%.",
        "at_none": "It is not justified at any asset correlation from zero up.",
        "unknown": f"There is no break-even in correlation: {correlation['reason']}",
    }
    return {
        "pd_multiple": by_pd[multiple["outcome"]],
        "correlation": by_correlation[correlation["outcome"]],
        "spread": _spread_break_even(findings.break_even["spread"]),
    }


def _spread_break_even(found: Mapping[str, Any]) -> str:
    if found["value"] is None:
        return f"There is no break-even in spread: {found['reason']}"
    spread = basis_points(found["value"])
    return f"It would be just right at a spread of about {spread}, if all spreads in the market moved in proportion."


def _stressed(findings: Findings) -> str:
    stresses = findings.stresses.iloc[1:]
    best = name_some(f"{percent(share, 0)} in a {str(name).lower()}" for name, share in stresses["allocation"].items())
    text = f"With spreads unchanged, the amount to hold is {best}."
    if not (findings.today["allocation"] and findings.today["justified"]):
        return text
    failed = [f"a {name.lower()}" for name in stresses.index[~stresses["justified"]]]
    if not failed:
        return f"Today's allocation is justified in every stress. {text}"
    return f"Today's allocation is not justified in {name_some(failed).replace(' and ', ' or ')}. {text}"


def _trades(findings: Findings) -> str:
    if (result := findings.optimization) is None:
        return f"No trades are proposed: {findings.undefined['optimization']}"
    headline = optimization_headline(result)
    largest = f", and the largest holding is then {percent(result.weights.max())}" * (result.allocation > 0)
    return (
        f"If the mix of issuers may change, {headline[0].lower()}{headline[1:]} Purchases and sales come to "
        f"{percent(result.turnover)} of wealth{largest}."
    )


def stress_table(findings: Findings) -> TextTable:
    forms: dict[str, tuple[str, Callable[[float], str]]] = {
        "pd_multiple": ("Default probabilities, times", "{:g}".format),
        "pd": ("Average default probability, a year", rate),
        "correlation": ("Average asset correlation", percent),
        "recovery": ("Average recovery", percent),
        "expected_loss": ("Expected loss", basis_points),
        "expected_shortfall": ("Mean loss in the worst 1% of cases", rate),
        "offered_premium": ("Premium offered", basis_points),
        "required_premium": ("Premium today's allocation requires", basis_points),
        "justified": ("Today's allocation justified?", lambda justified: "yes" if justified else "no"),
        "allocation": ("Amount to hold", percent),
    }
    idle = ["correlation"] * (findings.average_correlation is None)
    idle += ["required_premium", "justified"] * (not findings.today["allocation"])
    stresses = findings.stresses
    rows = [(title, *map(form, stresses[name])) for name, (title, form) in forms.items() if name not in idle]
    recoveries, rises = (
        name_some(percent(share, 0) for share in stresses[name].iloc[1:])
        for name in ("recovery_cut", "correlation_rise")
    )
    note = (
        f"The sizes are judgements. Every recovery is cut by {recoveries} of itself, and every correlation closes "
        f"{rises} of its distance to 100%. Spreads stay as they are. Losses and premiums are shares of the portfolio "
        f"{within(findings)}."
    )
    if findings.standard_errors and findings.standard_errors["stresses"] is not None:
        errors = findings.standard_errors["stresses"].max()
        note += (
            f" The stresses are sampled, with standard errors of up to {rate(errors['allocation'])} in the amount and "
            f"{basis_points(errors['required_premium'])} in the premium required."
        )
    return TextTable("Defaults, correlation and loss given default rise together", ("", *stresses.index), rows, note)
