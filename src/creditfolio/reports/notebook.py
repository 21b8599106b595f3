"""A result as HTML for a notebook."""

from collections.abc import Iterable
from html import escape

from creditfolio.analysis.result import Result
from creditfolio.reports.document import TextTable
from creditfolio.reports.summaries import document_of


def _row(tag: str, cells: Iterable[str], table: TextTable) -> str:
    sides = ["left"] * table.text_columns + ["right"] * len(table.rows[0])
    return (
        "<tr>"
        + "".join(
            f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for cell, side in zip(cells, sides, strict=False)
        )
        + "</tr>"
    )


def as_html(result: Result) -> str:
    document = document_of(result)
    parts = [f"<p>{escape(document.reading)}</p>"]
    parts += [f"<p><strong>{escape(line)}</strong></p>" for line in (document.headline, *document.guesses)]
    parts += [f"<p>{escape(' '.join(document.lead))}</p>"]
    for table in (*document.tables, document.inputs):
        if table and table.rows:
            rows = _row("th", table.header, table) + "".join(_row("td", row, table) for row in table.rows)
            parts.append(f"<h4>{escape(table.title)}</h4><table>{rows}</table><p>{escape(table.note)}</p>")
    for title, lines in (("Warnings", document.warnings), ("Assumptions", document.assumptions)):
        if lines:
            parts.append(f"<h4>{title}</h4><ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")
    # The classes keep MathJax from reading a dollar sign in an issuer's name as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}<p>{escape(document.method)}</p></div>'
