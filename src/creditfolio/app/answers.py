"""What the page asks of the library. Files come as bytes, and nothing here is ever taken for a path."""

import io
import json
import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import creditfolio as cf
from creditfolio.app.mandate import (
    AMOUNT,
    GOAL,
    KEEP_DTS,
    OWN_CONTROLS,
    PREFILLED,
    mandate,
    states_a_mandate,
    todays_allocation,
)
from creditfolio.errors import CreditfolioError, InputError
from creditfolio.inputs.declared import OFF, declared, flag
from creditfolio.notes import TRIFLING, size_of
from creditfolio.reports.committee.charts import charts_of
from creditfolio.reports.committee.figures import Chart
from creditfolio.reports.committee.risk_charts import sketched_loss_chart
from creditfolio.reports.committee.words import today_sentence
from creditfolio.reports.document import Document
from creditfolio.reports.exports import optimization_tables
from creditfolio.reports.files import csv_bytes
from creditfolio.reports.shell import command_line
from creditfolio.reports.summaries import document_of
from creditfolio.reports.writers.decision_text import answer_sentence, range_sentence
from creditfolio.reports.writers.risk_text import risk_headline
from creditfolio.reports.writers.spread_risk_text import exposure_sentence, scenario_table
from creditfolio.settings.flags import Holdings, pairs
from creditfolio.settings.limits import Limits
from creditfolio.settings.run import KEYS
from creditfolio.wording import control, worded

HOLDINGS, SETTINGS = "file", "settings"  # the two uploads that are not settings themselves
SETTINGS_NAME = "settings.toml"
REPORT_OPTIONS = {"allocation", "wealth", "benchmark", *declared(Limits)}
_TRADING = {*REPORT_OPTIONS, *OWN_CONTROLS} - {"allocation", "wealth"}
_IN_BASIS_POINTS = ("trading_cost", "spread", "premium")
_BARE_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)")
_BENEATH = "preset = 'market'"
_REMEMBERED = 4  # portfolios and reports, so that a change of one control repeats no other work


@dataclass(frozen=True, eq=False)
class Upload:
    """A file that the library can read as often as it likes."""

    name: str
    content: bytes = field(repr=False)

    def read(self, size: int | None = None) -> bytes:
        return self.content[:size]


Value = str | bool | Upload


@dataclass(frozen=True)
class Form:
    """The controls that the user has set, by name. A repeatable one has an entry to a line."""

    values: frozenset[tuple[str, Value]]

    def without(self, names: Callable[[str], bool]) -> "Form":
        """An upload is switched off instead, as a settings file may name a path that it stands in for."""
        off = {(name, OFF) for name, value in self.values if names(name) and isinstance(value, Upload)}
        return Form(frozenset(each for each in self.values if not names(each[0])) | off)

    @property
    def holdings(self) -> Upload:
        if not isinstance(upload := dict(self.values).get(HOLDINGS), Upload):
            raise InputError("There are no holdings yet. Choose a file, or take the example.")
        return upload

    @property
    def settings(self) -> cf.Settings:
        """Without the limits that trades start from."""
        return self.settings_with({})

    def settings_with(self, added: dict[str, Any]) -> cf.Settings:
        values = dict(self.values)
        sources = [io.StringIO(_BENEATH), *(each for each in [values.get(SETTINGS)] if isinstance(each, Upload))]
        others = (HOLDINGS, SETTINGS, *OWN_CONTROLS)
        typed = {name: _typed(name, value) for name, value in values.items() if name not in others}
        return cf.read_settings(*sources, **typed | added)


def unit_of(name: str) -> str:
    """What a bare number in this control is in; empty where it is no rate."""
    each = KEYS[name]
    if each.kind not in ("rate", "rate or table") and each.metavar not in ("RATE", "SHARE"):
        return ""
    return "bp" if name in _IN_BASIS_POINTS else each.usual


def _with_unit(name: str, text: str) -> str:
    text = text.strip()
    return text.replace(",", ".") + unit_of(name) if unit_of(name) and _BARE_NUMBER.fullmatch(text) else text


def _typed(name: str, value: Value) -> Any:
    if (each := KEYS.get(name)) is None:
        raise InputError(f"'{name}' is not a control of this page. Load the page again.")
    if not isinstance(value, str):
        if isinstance(value, Upload) != each.is_table(value) or (isinstance(value, bool) and each.kind != "switch"):
            raise InputError(f"{flag(name)} takes {each.metavar or 'a tick'}. Load the page again.")
        return value
    if value.strip().lower() == OFF:
        return OFF
    if each.repeated:
        return [_with_unit(name, line) for line in value.splitlines() if line.strip()]
    if not each.is_table(_with_unit(name, value)):
        return _with_unit(name, value)
    if each.is_path(value):
        raise InputError(f"{flag(name)}: this page opens no file by name. Correct '{value}', or choose the file.")
    if not each.is_pairs(value):
        return value
    return pairs(re.split("[,;]", value.strip(" ,;")), flag(name), "1y=4.1%,5y=4.3%")


@lru_cache(_REMEMBERED)
def _portfolio(form: Form) -> cf.Portfolio:
    reading = form.settings.reading
    if "firms" in reading:
        raise InputError("These settings are for a uniform portfolio. Take firms out of them.")
    return cf.read_portfolio(form.holdings, **reading)


def _read(form: Form) -> cf.Portfolio:
    return _portfolio(form.without(lambda name: name not in (HOLDINGS, SETTINGS, *declared(Holdings))))


def _trading_settings(form: Form) -> cf.Settings:
    return form.settings_with(mandate(_read(form), form.settings, dict(form.values), _has_own_mandate(form)))


def _has_own_mandate(form: Form) -> bool:
    """Whether a settings file gives limits, which then stand in place of the page's."""
    return states_a_mandate(form.without(declared(Limits).__contains__).settings)


@lru_cache(_REMEMBERED)
def _report(form: Form, is_trading: bool = True) -> cf.Report:
    settings = _trading_settings(form) if is_trading else form.settings
    options = {name: value for name, value in settings.options.items() if name in REPORT_OPTIONS}
    return cf.report(_read(form), settings.model, settings.investor, settings.limits, **options)


def _unlimited(form: Form) -> cf.Report:
    """Limits bind the trades alone, so a slip in one does not hold up the decision."""
    return _report(form.without(_TRADING.__contains__), is_trading=False)


def _words(document: Document) -> dict[str, Any]:
    """A terminal's pointer to its flags becomes one to the downloads."""
    tables = [
        replace(table, note="The workbook lists all.") if "“Json”" in table.note else table
        for table in document.tables
        if table.rows
    ]
    inputs = document.inputs and replace(document.inputs, rows=[_named(*row) for row in document.inputs.rows])
    warnings = _large(document.warnings)
    assumptions = [*(each for each in document.warnings if each not in warnings), *document.assumptions]
    return asdict(replace(document, tables=tables, inputs=inputs, warnings=warnings, assumptions=assumptions))


def _large(warnings: Sequence[str]) -> list[str]:
    """The others are folded away with the assumptions."""
    return [each for each in warnings if size_of(each) >= TRIFLING]


def _named(name: str, *rest: str) -> tuple[str, ...]:
    return control(name.replace("-", "_")), *rest


def _charts(report: cf.Report, *names: str) -> list[dict[str, Any]]:
    charts = charts_of(report)
    return [_chart(charts[name]) for name in names]


def _chart(chart: Chart) -> dict[str, Any]:
    figure = chart.figure and json.loads(chart.figure.to_json())
    return {"title": chart.title, "caption": chart.caption, "figure": figure}


def reading(form: Form) -> dict[str, Any]:
    words = _words(document_of(cf.inspect(_read(form))))
    return {"words": words | {"warnings": [*words["guesses"], *words["warnings"]]}}


def decision(form: Form) -> dict[str, Any]:
    """The first line alone, which is ready long before the `reasons` for it."""
    return {"words": {"headline": answer_sentence(_unlimited(form).decision)}}


def chances(form: Form) -> dict[str, Any]:
    return {"charts": [_chart(sketched_loss_chart(_unlimited(form)))]}


def reach(form: Form) -> dict[str, Any]:
    result = _unlimited(form).decision
    return {"words": {"headline": range_sentence(result), "warnings": _large(result.warnings)}}


def worth(form: Form) -> dict[str, Any]:
    report = _unlimited(form)
    return {"words": {"lead": [today_sentence(report)]}, "charts": _charts(report, "certainty_equivalent")}


def losses(form: Form) -> dict[str, Any]:
    report = _unlimited(form)
    crises = [asdict(table) for table in [scenario_table(report.risk)] if table.rows]
    lead = [exposure_sentence(report.risk)]
    words = {
        "headline": risk_headline(report.risk),
        "lead": lead,
        "tables": crises,
        "warnings": _large(report.risk.warnings),
    }
    return {"words": words, "charts": _charts(report, "contributors")}


def reasons(form: Form) -> dict[str, Any]:
    return {"words": _words(document_of(_unlimited(form).decision)) | {"headline": ""}}


def trades(form: Form) -> dict[str, Any]:
    report = _report(form)
    words = _words(document_of(_optimization(report)))
    words["warnings"] = [*words["guesses"], *map(worded, form.settings.warnings), *words["warnings"]]
    return {"words": words, "charts": _charts(report, "trades")}


def _optimization(report: cf.Report) -> cf.Optimization:
    if report.optimization is None:
        raise CreditfolioError(f"No trades are proposed: {report.undefined['optimization']}")
    return report.optimization


def in_force(form: Form) -> dict[str, Any]:
    """What each control stands at where the user has not set it: by the mandate, the settings file or the preset."""
    if dict(form.values).get(GOAL, "rebalance") != "rebalance":  # the limits are shown before an amount is given
        form = Form(form.without(AMOUNT.__eq__).values | {(AMOUNT, "1")})
    try:
        own = form.settings.values
        trading = _trading_settings(form).values
        today = f"{todays_allocation(_read(form), form.settings) * 100:.6g}"
    except InputError:
        return {}
    values = own | {name: trading[name] for name in PREFILLED if name in trading}
    shown = {name: _shown(name, values.get(name, each.default)) for name, each in KEYS.items()}
    return shown | {"allocation": today, KEEP_DTS: not _has_own_mandate(form)}


def _shown(name: str, value: Any) -> str | bool:
    """Without the unit that stands beside the field."""
    if isinstance(value, bool):
        return value
    if isinstance(value, list):
        return "\n".join(str(_shown(name, each)) for each in value)
    if value is None or callable(value):
        return ""
    text = value if isinstance(value, str) else KEYS[name].shown(value)
    bare = text.removesuffix(unit_of(name)).strip()
    return bare if _BARE_NUMBER.fullmatch(bare) else text


def _saved(form: Form, name: str) -> bytes:
    command = command_line(["creditfolio", "report", form.holdings.name, "--settings", SETTINGS_NAME])
    with tempfile.TemporaryDirectory() as folder:  # only the user can open it, and it is gone before the answer is
        _report(form).save(path := Path(folder, name), command=command)
        return path.read_bytes()


PARTS: dict[str, Callable[[Form], dict[str, Any] | bytes]] = {
    "in_force": lambda form: {},  # every answer carries that
    "reading": reading,
    "decision": decision,
    "chances": chances,
    "reach": reach,
    "worth": worth,
    "losses": losses,
    "reasons": reasons,
    "trades": trades,
    "report.html": lambda form: _saved(form, "report.html"),
    "report.xlsx": lambda form: _saved(form, "report.xlsx"),
    "trades.csv": lambda form: csv_bytes(next(iter(optimization_tables(_optimization(_report(form))).values()))),
    SETTINGS_NAME: lambda form: _trading_settings(form).to_toml().encode(errors="replace"),
}
