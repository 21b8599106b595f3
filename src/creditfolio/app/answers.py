"""What the page asks of the library. Files come as bytes, and nothing here is ever taken for a path."""

import io
import json
import re
import tempfile
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import creditfolio as cf
from creditfolio.errors import CreditfolioError, InputError
from creditfolio.inputs.declared import OFF, declared, flag
from creditfolio.reports.committee.charts import charts_of
from creditfolio.reports.decision_text import allocation_headline
from creditfolio.reports.document import Document
from creditfolio.reports.exports import optimization_tables
from creditfolio.reports.files import csv_bytes
from creditfolio.reports.risk_text import risk_headline
from creditfolio.reports.shell import command_line
from creditfolio.reports.summaries import document_of
from creditfolio.settings.flags import Holdings, pairs
from creditfolio.settings.limits import Limits
from creditfolio.settings.run import KEYS

HOLDINGS, SETTINGS = "file", "settings"  # the two uploads that are not settings themselves
SETTINGS_NAME = "settings.toml"
REPORT_OPTIONS = {"allocation", "benchmark", *declared(Limits)}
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
        values = dict(self.values)
        sources = [io.StringIO(_BENEATH), *(each for each in [values.get(SETTINGS)] if isinstance(each, Upload))]
        typed = {name: _typed(name, value) for name, value in values.items() if name not in (HOLDINGS, SETTINGS)}
        return cf.read_settings(*sources, **typed)


def _typed(name: str, value: Value) -> Any:
    if (each := KEYS.get(name)) is None:
        raise InputError(f"'{name}' is not a control of this page. Load the page again.")
    if not isinstance(value, str):
        if isinstance(value, Upload) != each.is_table(value) or (isinstance(value, bool) and each.kind != "switch"):
            raise InputError(f"{flag(name)} takes {each.metavar or 'a tick'}. Load the page again.")
        return value
    if each.repeated:
        return [line.strip() for line in value.splitlines() if line.strip()]
    if not each.is_table(value) or value.strip().lower() == OFF:
        return value.strip()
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
    return _portfolio(form.without(lambda name: name in KEYS and name not in declared(Holdings)))


@lru_cache(_REMEMBERED)
def _report(form: Form) -> cf.Report:
    settings = form.settings
    options = {name: value for name, value in settings.options.items() if name in REPORT_OPTIONS}
    return cf.report(_read(form), settings.model, settings.investor, settings.limits, **options)


def _unlimited(form: Form) -> cf.Report:
    """Limits bind the trades alone, so a slip in one does not hold up the decision."""
    return _report(form.without(lambda name: name in REPORT_OPTIONS - {"allocation"}))


def _words(document: Document) -> dict[str, Any]:
    """A terminal's pointer to its flags becomes one to the downloads."""
    tables = [
        replace(table, note=re.sub(r"(--output and )?--json", "the workbook", table.note))
        for table in document.tables
        if table.rows
    ]
    return asdict(replace(document, tables=tables))


def _charts(report: cf.Report, *names: str) -> list[dict[str, Any]]:
    charts = charts_of(report)
    return [
        {"title": each.title, "caption": each.caption, "figure": each.figure and json.loads(each.figure.to_json())}
        for each in map(charts.__getitem__, names)
    ]


def reading(form: Form) -> dict[str, Any]:
    words = _words(document_of(cf.inspect(_read(form))))
    return {"words": words | {"warnings": [*words["guesses"], *words["warnings"]]}}


def decision(form: Form) -> dict[str, Any]:
    """The first line alone, which is ready long before the `reasons` for it."""
    result = _unlimited(form).decision
    return {"words": {"headline": allocation_headline(result), "warnings": result.warnings}}


def worth(form: Form) -> dict[str, Any]:
    return {"charts": _charts(_unlimited(form), "certainty_equivalent")}


def losses(form: Form) -> dict[str, Any]:
    report = _unlimited(form)
    words = {"headline": risk_headline(report.risk), "warnings": report.risk.warnings}
    return {"words": words, "charts": _charts(report, "loss_distribution", "contributors")}


def reasons(form: Form) -> dict[str, Any]:
    return {"words": _words(document_of(_unlimited(form).decision)) | {"headline": ""}}


def trades(form: Form) -> dict[str, Any]:
    report = _report(form)
    words = _words(document_of(_optimization(report)))
    words["warnings"] = [*words["guesses"], *form.settings.warnings, *words["warnings"]]
    return {"words": words, "charts": _charts(report, "trades")}


def _optimization(report: cf.Report) -> cf.Optimization:
    if report.optimization is None:
        raise CreditfolioError(f"No trades are proposed: {report.undefined['optimization']}")
    return report.optimization


def in_force(form: Form) -> dict[str, Any]:
    """What each control stands at where the user has not set it: the preset's or the settings file's value."""
    try:
        values = form.settings.values
    except InputError:
        return {}
    return {name: _shown(name, values.get(name, each.default)) for name, each in KEYS.items()}


def _shown(name: str, value: Any) -> str | bool:
    if isinstance(value, list | bool):
        return value if isinstance(value, bool) else "\n".join(value)
    return "" if value is None or callable(value) else value if isinstance(value, str) else KEYS[name].shown(value)


def _saved(form: Form, name: str) -> bytes:
    command = command_line(["creditfolio", "report", form.holdings.name, "--settings", SETTINGS_NAME])
    with tempfile.TemporaryDirectory() as folder:  # only the user can open it, and it is gone before the answer is
        _report(form).save(path := Path(folder, name), command=command)
        return path.read_bytes()


PARTS: dict[str, Callable[[Form], dict[str, Any] | bytes]] = {
    "reading": reading,
    "decision": decision,
    "worth": worth,
    "losses": losses,
    "reasons": reasons,
    "trades": trades,
    "report.html": lambda form: _saved(form, "report.html"),
    "report.xlsx": lambda form: _saved(form, "report.xlsx"),
    "trades.csv": lambda form: csv_bytes(next(iter(optimization_tables(_optimization(_report(form))).values()))),
    SETTINGS_NAME: lambda form: form.settings.to_toml().encode(errors="replace"),
}
