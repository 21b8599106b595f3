"""What every page shares: one HTML file that needs nothing else, and may fetch nothing."""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from creditfolio.reports.committee.figures import Chart
from creditfolio.reports.document import printable


def rendered(folder: str, title: str, charts: Mapping[str, Chart], data: Mapping[str, Any], **values: Any) -> str:
    """The page.html of a folder under reports/. Its page.js finds `data` and the charts' `figures` in #data."""
    scripts = [get_plotlyjs().replace("\r\n", "\n"), _text(f"{folder}/page.js")]
    figures = {name: json.loads(chart.figure.to_json()) for name, chart in charts.items() if chart.figure}
    environment = Environment(
        loader=FunctionLoader(_text),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.get_template(f"{folder}/page.html").render(
        title=title,
        charts=charts,
        data={"figures": figures, **data},
        **data,
        style=_text("committee/page.css"),
        scripts=scripts,
        allowed=_hashes(scripts),
        **values,
    )


def _text(path: str) -> str:
    return files("creditfolio.reports").joinpath(path).read_text(encoding="utf-8")


def _hashes(scripts: Iterable[str]) -> str:
    """The sources of a content security policy that lets these scripts run, and no other."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    return " ".join(f"'sha256-{digest}'" for digest in digests)
