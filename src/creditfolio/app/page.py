"""The page and what it loads. Its controls come from the inputs' declarations, and errors go beside them."""

import json
import re
from functools import cache
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from creditfolio.app.answers import HOLDINGS, REPORT_OPTIONS, Form, Upload
from creditfolio.errors import CreditfolioError, InfeasibleError
from creditfolio.holdings.example import example_csv
from creditfolio.inputs.declared import declared
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.settings.flags import Holdings
from creditfolio.settings.run import KEYS

# The controls that are in sight. The others of each section are folded away.
_IN_SIGHT = {
    "reading": ("rating_mix", "curve", "risk_free", "assume_rating", "sheet", "column"),
    "decision": ("risk_aversion", "equity", "horizon"),
    "trades": ("benchmark", "max_weight", "limit", "max_tracking_error", "max_turnover", "trading_cost"),
}
_SLIDERS = {"risk_aversion": (1, 20, 0.5, ""), "equity": (0, 100, 5, "%"), "horizon": (0.25, 5, 0.25, "")}
_RISKS = {  # the inputs that a tick switches on and off
    "migration": "Downgrades",
    "spread_volatility": "Spreads moving together",
    "issuer_spread_volatility": "Issuers' and sectors' own spread moves",
    "spread_reversion": "Spreads returning to normal",
    "market_pd_weight": "Wide spreads warn of defaults",
}


def _text(package: str, name: str) -> str:
    return files(package).joinpath(name).read_text(encoding="utf-8")


@cache
def _page(start: str | None) -> str:
    members = {
        "reading": declared(Holdings).keys() - {"firms"},
        "decision": (declared(Investor).keys() | declared(DefaultModel).keys() | {"allocation"})
        - declared(Holdings).keys(),
        "trades": REPORT_OPTIONS - {"allocation"},
    }
    in_sight = {section: [name for name in names if name in KEYS] for section, names in _IN_SIGHT.items()}
    folded: dict[str, dict[str | None, list[str]]] = {section: {} for section in members}
    for name, each in KEYS.items():
        for section in (section for section in members if name in members[section] - {*in_sight[section]}):
            folded[section].setdefault(each.section, []).append(name)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_text(__package__, "page.html")).render(
        inputs=KEYS,
        in_sight=in_sight,
        folded=folded,
        sliders=_SLIDERS,
        risks=_RISKS,
        investors=declared(Investor),
        start=start or "",
    )


def asset(name: str, start: str | None) -> tuple[str, str] | None:
    """The text and media type of what the page asks for by this name. `start` is the file to open with."""
    known = {
        "": (lambda: _page(start), "text/html"),
        "page.js": (lambda: _text(__package__, "page.js"), "text/javascript"),
        "show.js": (lambda: _text(__package__, "show.js"), "text/javascript"),
        "page.css": (lambda: _text(__package__, "page.css"), "text/css"),
        "report.css": (lambda: _text("creditfolio.reports", "committee/page.css"), "text/css"),
        "plotly.js": (get_plotlyjs, "text/javascript"),
        "example.csv": (example_csv, "text/csv"),
    }
    return (known[name][0](), known[name][1]) if name in known else None


def parsed(body: bytes) -> tuple[dict[str, str | bool], dict[str, str]]:
    """What the page posts: the controls' values, and its uploads' keys. Anything else is a ValueError."""
    try:
        form = json.loads(body)
        values, keys = dict(form["values"].items()), dict(form["files"].items())
        json.dumps(form, ensure_ascii=False).encode()  # half of a surrogate pair is no text
    except (TypeError, AttributeError, RecursionError) as error:
        raise ValueError from error
    if not all(isinstance(each, str | bool) for each in (*values.values(), *keys.values())) or values.keys() & keys:
        raise ValueError
    return values, keys


def culprits(error: CreditfolioError, form: Form) -> list[str]:
    """The controls that an error is about, likeliest first: the file or input that it opens with, then its flags."""
    if isinstance(error, InfeasibleError):
        return ["limits"]
    message = str(error)
    opening = message.removeprefix("--").replace("-", " ").casefold()
    first = [name for name in KEYS if re.match(rf"{name.replace('_', ' ')}\b", opening)]
    files = [name for name, each in form.values if isinstance(each, Upload) and message.startswith(each.name)]
    named = [word.replace("-", "_") for word in re.findall(r"--([a-z][a-z-]*)", message)]
    named.sort(key=lambda name: not any(name in names for names in _IN_SIGHT.values()))
    return [*(name for name in files if name != HOLDINGS), *sorted(first, key=len, reverse=True), *named, *files]
