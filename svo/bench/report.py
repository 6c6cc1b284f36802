"""One HTML page, with nothing outside it, from the results of one run or of two side by side.

All text is escaped here: names come from users, and a run to compare comes from a file.
"""

from __future__ import annotations

import base64
import io
from html import escape
from typing import Any

from svo.bench.setup import Row
from svo.errors import optional_import

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; margin: 2em; color: #1c2026; }
.runs { display: flex; gap: 2em; } .runs > div { flex: 1; min-width: 0; overflow-x: auto; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: .2em .7em; text-align: right; border-bottom: 1px solid #dde; }
img { max-width: 100%; } p { max-width: 60em; }
"""


def require_plotting() -> Any:
    return optional_import("matplotlib.figure", "bench", "the report of `svo bench`")


def make_report(runs: list[dict[str, Any]]) -> str:
    parts = ["<h1>svo bench</h1>", _side_by_side([_table([run["settings"]]) for run in runs])]
    for name in dict.fromkeys(name for run in runs for name in run["experiments"]):
        results = [run["experiments"].get(name) for run in runs]
        parts.append(f"<h2>{escape(next(filter(None, results))['title'])}</h2>")
        parts.append(
            _side_by_side([_section(result) if result else "<p>Not run.</p>" for result in results])
        )
    head = f'<meta charset="utf-8"><title>svo bench</title><style>{_STYLE}</style>'
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def _side_by_side(columns: list[str]) -> str:
    return '<div class="runs">' + "".join(f"<div>{column}</div>" for column in columns) + "</div>"


def _section(result: dict[str, Any]) -> str:
    paragraphs = [f"<p>{escape(text)}</p>" for text in (result["method"], *result["findings"])]
    pictures = [*(_plot(plot, result) for plot in result["plots"]), *result["pictures"]]
    images = [f'<img alt="" src="data:image/png;base64,{escape(picture)}">' for picture in pictures]
    return "\n".join([paragraphs[0], _table(result["summary"]), *paragraphs[1:], *images])


def _table(rows: list[Row]) -> str:
    """Each row of the data becomes a column, for there are few of them and many names."""
    names = dict.fromkeys(name for row in rows for name in row)
    lines = [
        f"<tr><th>{escape(name.replace('_', ' '))}</th>"
        + "".join(f"<td>{_cell(row.get(name, ''))}</td>" for row in rows)
        + "</tr>"
        for name in names
    ]
    return f"<table>{''.join(lines)}</table>"


def _cell(value: object) -> str:
    return escape(f"{value:.4g}" if isinstance(value, float) else str(value))


def _plot(plot: dict[str, Any], result: dict[str, Any]) -> str:
    figure = require_plotting().Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.add_subplot()
    rows = result["summary" if plot["of_summary"] else "cycles"]
    for name in plot["columns"]:
        if plot["of_summary"]:
            places = [str(row[plot["x"]]) for row in rows]
            axes.plot(
                places, [row[name] for row in rows], "o-" if plot["x"] != "way" else "o", label=name
            )
            axes.tick_params("x", labelrotation=30)
            continue
        for run in dict.fromkeys(row.get("run") for row in rows):
            own = [row for row in rows if row.get("run") == run]
            axes.plot(
                [row[plot["x"]] for row in own],
                [row[name] for row in own],
                linewidth=1,
                label=run or name,
            )
    axes.set(title=plot["title"], xlabel=plot["x"].replace("_", " "), ylim=(0, None))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    for text in figure.findobj(lambda artist: hasattr(artist, "set_parse_math")):
        text.set_parse_math(False)
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=100)
    return base64.b64encode(data.getvalue()).decode()
