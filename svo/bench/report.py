"""One HTML page, with nothing outside it, from the results of one run or of two side by side.

All text is escaped here: names come from users, and a run to compare comes from a file.
"""

from __future__ import annotations

import base64
import io
from html import escape
from typing import Any

import numpy as np

from svo.bench.glossary import ROWS, SOURCES, STAGES
from svo.bench.setup import Plot, Row
from svo.errors import optional_import


def require_plotting() -> Any:
    """Return `matplotlib.figure`, or raise the error that says how to install it."""
    return optional_import("matplotlib.figure", "bench", "the report of `svo bench`")


def draw_plot(fields: dict[str, Any], result: dict[str, Any]) -> str:
    """Return one chart as a PNG in base 64."""
    figure = make_figure(fields, result)
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=100)
    return base64.b64encode(data.getvalue()).decode()


def make_figure(fields: dict[str, Any], result: dict[str, Any]) -> Any:
    """Return the matplotlib figure of a `Plot` that is given as a dictionary."""
    if "kind" not in fields:  # release 0.1 saved no kinds or labels, and put the unit in the title
        kind = "bars" if fields["of_summary"] else "lines"
        fields = fields | {"kind": kind, "y_label": fields["title"], "x_label": fields["x"]}
    plot = Plot(**fields)
    height = 4.6 if plot.kind == "scatter" else 3.4
    figure = require_plotting().Figure(figsize=(7.5, height), layout="constrained")
    axes = figure.add_subplot(axisbelow=True)
    _KINDS[plot.kind](axes, plot, result["summary" if plot.of_summary else "cycles"])
    axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label, ylim=(0, None))
    axes.grid(alpha=0.3, axis="y" if plot.kind == "bars" else "both")
    if len(axes.get_legend_handles_labels()[1]) > 1:
        figure.legend(
            loc="outside right upper", fontsize="small", frameon=False, reverse=plot.kind == "stack"
        )
    for text in figure.findobj(lambda artist: hasattr(artist, "set_parse_math")):
        text.set_parse_math(False)  # a name with dollar signs stays text
    return figure


def _label(column: str) -> str:
    return column.removesuffix("_ms").removesuffix("_mib").replace("_", " ")


def _values(rows: list[Row], column: str) -> list[Any]:
    return [row[column] for row in rows]


def _lines(axes: Any, plot: Plot, rows: list[Row]) -> None:
    runs = list(dict.fromkeys(row.get("run") for row in rows))
    for column in plot.columns:
        for number, run in enumerate(runs):
            own = [row for row in rows if row.get("run") == run]
            style = "-" if number < 10 else "--"  # matplotlib has ten colours
            label = run or _label(column)
            axes.plot(_values(own, plot.x), _values(own, column), style, linewidth=1, label=label)


def _stack(axes: Any, plot: Plot, rows: list[Row]) -> None:
    """Stack the columns: as areas over time, or as one bar for each row of a summary."""
    places, layers = _values(rows, plot.x), [_values(rows, column) for column in plot.columns]
    labels = list(map(_label, plot.columns))
    if plot.of_summary:
        places, bottom = list(map(str, places)), np.zeros(len(rows))
        for layer, label in zip(layers, labels, strict=True):
            axes.bar(places, layer, 0.6, bottom, label=label)
            bottom = bottom + layer
    else:
        axes.stackplot(places, layers, labels=labels, linewidth=0)
        axes.margins(x=0)
    for column, style in zip(plot.beside, ("k:", "k-"), strict=False):
        axes.plot(places, _values(rows, column), style, linewidth=1, label=_label(column))


def _bars(axes: Any, plot: Plot, rows: list[Row]) -> None:
    width = 0.8 / len(plot.columns)
    for number, column in enumerate(plot.columns):
        places = np.arange(len(rows)) + (number + 0.5) * width - 0.4
        axes.bar(places, _values(rows, column), width, label=_label(column))
    names = list(map(str, _values(rows, plot.x)))
    slant = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 50 else {}
    axes.set_xticks(range(len(rows)), names, **slant)


def _scatter(axes: Any, plot: Plot, rows: list[Row]) -> None:
    """Draw a point for each row, named by its first column.

    Names that begin alike share a shape.
    """
    names = [str(next(iter(row.values()))) for row in rows]
    families = [name.split()[0] if " " in name else "" for name in names]
    for row, name, family in zip(rows, names, families, strict=True):
        marker = "os^Dv"[list(dict.fromkeys(families)).index(family) % 5]
        axes.scatter(row[plot.x], row[plot.columns[0]], 45, marker=marker, label=name)
    axes.set_xlim(0, None)


_KINDS = {"lines": _lines, "stack": _stack, "bars": _bars, "scatter": _scatter}


_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; margin: 2em; color: #1c2026; }
.runs { display: flex; gap: 2em; } .runs > div { flex: 1; min-width: 0; overflow-x: auto; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: .2em .7em; text-align: right; border-bottom: 1px solid #dde; }
.note, .settings td { text-align: left; } .note { color: #566; font-size: 90%; }
dt { float: left; width: 6em; font-weight: bold; }
img { max-width: 100%; } p, ul, dl { max-width: 60em; }
"""


def make_report(runs: list[dict[str, Any]]) -> str:
    stages = [f"<dt>{stage}</dt><dd>{escape(text)}</dd>" for stage, text in STAGES.items()]
    parts = [
        "<h1>svo bench</h1>\n<h2>Summary</h2>",
        _side_by_side([_summary(run) for run in runs]),
        "<h2>The stages of a frame</h2>\n<p>A model is stored as treelets, which are small parts "
        "of its octree. The incore buffer holds some of them in slots, and each frame's rays "
        "decide which are loaded next. All times are in milliseconds.</p>",
        f"<dl>{''.join(stages)}</dl>",
    ]
    for name in dict.fromkeys(name for run in runs for name in run["experiments"]):
        results = [run["experiments"].get(name) for run in runs]
        parts.append(f"<h2>{escape(next(filter(None, results))['title'])}</h2>")
        parts += [f'<p class="note">{escape(text)}</p>' for text in SOURCES.get(name, ())]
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


def _summary(run: dict[str, Any]) -> str:
    """Releases before 0.3 saved no headlines."""
    lines = [
        f"<li><b>{escape(result['title'])}.</b> {escape(result.get('headline', ''))}</li>"
        for result in run["experiments"].values()
    ]
    return f'<ul>{"".join(lines)}</ul>\n<div class="settings">{_table([run["settings"]], {})}</div>'


def _section(result: dict[str, Any]) -> str:
    paragraphs = [f"<p>{escape(text)}</p>" for text in (result["method"], *result["findings"])]
    pictures = [*(draw_plot(plot, result) for plot in result["plots"]), *result["pictures"]]
    images = [f'<img alt="" src="data:image/png;base64,{escape(picture)}">' for picture in pictures]
    return "\n".join([paragraphs[0], _table(result["summary"], ROWS), *paragraphs[1:], *images])


def _table(rows: list[Row], meanings: dict[str, str]) -> str:
    """Make a table with a column for each row of the data, which has few rows and many names."""
    names = dict.fromkeys(name for row in rows for name in row)
    lines = [
        f"<tr><th>{escape(name.replace('_', ' '))}</th>"
        + "".join(f"<td>{_cell(row.get(name, ''))}</td>" for row in rows)
        + f'<td class="note">{escape(meanings.get(name, ""))}</td></tr>'
        for name in names
    ]
    return f"<table>{''.join(lines)}</table>"


def _cell(value: object) -> str:
    return escape(f"{value:.4g}" if isinstance(value, float) else str(value))
