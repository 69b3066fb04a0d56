"""Lays out a result's fact sheet for a notebook, as HTML in which users' text stays text."""

from collections.abc import Sequence
from html import escape
from itertools import groupby

from vpp_reserve.described import Described
from vpp_reserve.outputs.facts.sheet import Fact, KeyFigure, Table, facts_of, printable

_MOST_ROWS = 30
_LABEL = 'style="text-align: left; vertical-align: top; white-space: nowrap"'
_TEXT = 'style="text-align: left"'


def notebook_html(result: Described) -> str:
    sheet = facts_of(result)
    items = [item for item in sheet.items if item and isinstance(item, Fact | KeyFigure | Table)]
    parts = [f"<b>{_text(sheet.title)}</b>"]
    for _, group in groupby(items, lambda item: isinstance(item, Table)):
        parts.append(f"<table>{''.join(map(_rows, group))}</table>")
    if (data := sheet.data) is not None and not data.empty:
        parts.append(
            data.to_html(
                index=data.index.name is not None,
                max_rows=_MOST_ROWS,
                float_format="{:.5g}".format,
                na_rep="",
                escape=True,
            )
        )
    # The class keeps MathJax from taking a $ in a name for a formula.
    return f'<div class="tex2jax_ignore">{"".join(parts)}</div>'


def _rows(item: Fact | KeyFigure | Table) -> str:
    if isinstance(item, Table):
        return _row("th", item.header) + "".join(_row("td", row) for row in item.rows)
    bullet = "• " if len(item.lines) > 1 else ""
    lines = "<br>".join(bullet + _text(line) for line in item.lines)
    return f"<tr><th {_LABEL}>{_text(item.label)}</th><td {_TEXT}>{lines}</td></tr>"


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _text(text: str) -> str:
    return escape(printable(text))
