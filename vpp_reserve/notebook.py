"""How a result shows itself in a notebook: a few facts, its warnings and its main table."""

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 30
_LEFT = 'style="text-align: left"'


def html_view(
    title: str,
    facts: Sequence[tuple[str, str]],
    warnings: Sequence[str] = (),
    table: "pd.DataFrame | None" = None,
) -> str:
    """Lay these out as HTML, in which users' text stays text. Facts without text are left out."""
    rows = "".join(
        f"<tr><th {_LEFT}>{escape(label)}</th><td {_LEFT}>{escape(text)}</td></tr>"
        for label, text in [*facts, *(("Warning", warning) for warning in warnings)]
        if text
    )
    below = ""
    if table is not None and not table.empty:
        below = table.to_html(
            index=table.index.name is not None,
            max_rows=_MOST_ROWS,
            float_format="{:.5g}".format,
            na_rep="",
            escape=True,
        )
    # The class keeps MathJax from taking a $ in a name for a formula.
    return f'<div class="tex2jax_ignore"><b>{escape(title)}</b><table>{rows}</table>{below}</div>'
