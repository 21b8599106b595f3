"""The page and what it loads. Its controls come from the inputs' declarations, and errors go beside them."""

import json
import re
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from creditfolio.app.answers import HOLDINGS, REPORT_OPTIONS, Form, Upload, unit_of
from creditfolio.app.mandate import AMOUNT, GOALS, PREFILLED
from creditfolio.errors import CreditfolioError, InfeasibleError, MissingInputError, written_message
from creditfolio.holdings.example import example_csv
from creditfolio.inputs.declared import declared
from creditfolio.inputs.default_model import DefaultModel
from creditfolio.inputs.investor import Investor
from creditfolio.settings.flags import Holdings
from creditfolio.settings.run import KEYS
from creditfolio.wording import control, speaking, worded

# The controls that are in sight. The others of each section are folded away.
_IN_SIGHT = {
    "reading": ("rating_mix", "curve", "risk_free", "assume_rating", "sheet", "column"),
    "decision": ("allocation", "risk_aversion", "equity", "horizon"),
    "trades": (*PREFILLED, "benchmark", "limit"),
}
_SLIDERS = {"allocation": (0, 100, 5), "risk_aversion": (1, 20, 0.5), "equity": (0, 100, 5), "horizon": (0.25, 5, 0.25)}
_FIELDS = {"rating_mix": ("AAA", "AA", "A", "BBB", "BB", "B", "CCC"), "curve": ("1y", "2y", "5y", "10y", "30y")}
_HELP = {  # where that of the flag speaks of how to type it
    "allocation": "The share of your wealth that these bonds are today.",
    "risk_aversion": "How much you mind losses. At 5, an even chance of losing 10% needs a prize of 20%.",
    "rating_mix": "The fund's share in each rating, from its fact sheet. Type it, paste it, or choose a file.",
    "curve": "Government yields on the date of the holdings. Two or three are enough; or choose a file.",
    "risk_free": "One yield for every maturity. A curve is better.",
    "max_weight": "The most in one issuer, as a share of wealth.",
    "max_turnover": "The most that purchases and sales may add up to, as a share of wealth.",
    "max_trade": "The most to buy of a bond: a share of its holding, such as 25%, or a face value.",
    "trading_cost": "On each unit bought or sold.",
    "limit": "One to a line, such as sector:Energy<=10% or 3<=duration<=5.",
}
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
        "trades": REPORT_OPTIONS - {"allocation", "wealth"},
    }
    in_sight = {section: [name for name in names if name in KEYS] for section, names in _IN_SIGHT.items()}
    folded: dict[str, dict[str | None, list[str]]] = {section: {} for section in members}
    for name, each in KEYS.items():
        for section in (section for section in members if name in members[section] - {*in_sight[section]}):
            folded[section].setdefault(each.section, []).append(name)
    with speaking("app"):
        helps = {name: worded(_HELP.get(name, each.help)) for name, each in KEYS.items()}
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_text(__package__, "page.html")).render(
        inputs=KEYS,
        in_sight=in_sight,
        folded=folded,
        sliders=_SLIDERS,
        fields=_FIELDS,
        prefilled=PREFILLED,
        goals=GOALS,
        title_of=control,
        unit_of=unit_of,
        helps=helps,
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
        "fields.js": (lambda: _text(__package__, "fields.js"), "text/javascript"),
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


def complaint(error: CreditfolioError, form: Form) -> dict[str, Any]:
    """The message, the controls that it may stand beside, and those that would give what the file lacks."""
    if isinstance(error, MissingInputError) and error.flags:
        needs = [name[2:].replace("-", "_") for name in error.flags]
        return {"error": str(error), "controls": ["needs"], "needs": needs}
    return {"error": str(error), "controls": _culprits(error, form)}


def _culprits(error: CreditfolioError, form: Form) -> list[str]:
    """Likeliest first: the file or input that it opens with, then its flags. A folded control counts only once set."""
    if isinstance(error, InfeasibleError):
        return ["limits"]
    message = written_message(error)
    opening = message.removeprefix("--").replace("-", " ").casefold()
    first = [name for name in (*KEYS, AMOUNT) if re.match(rf"{name.replace('_', ' ')}\b", opening)]
    files = [name for name, each in form.values if isinstance(each, Upload) and message.startswith(each.name)]
    given = dict(form.values)
    named = [word.replace("-", "_") for word in re.findall(r"--([a-z][a-z-]*)", message)]
    in_sight = {name for names in _IN_SIGHT.values() for name in names} | {AMOUNT}
    named.sort(key=lambda name: (name not in given, name not in in_sight))
    inputs = [*sorted(first, key=len, reverse=True), *named]
    plausible = [name for name in inputs if name in given or name in in_sight or name in declared(Holdings)]
    return [*(name for name in files if name != HOLDINGS), *plausible, *files]
