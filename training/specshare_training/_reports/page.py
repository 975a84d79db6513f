"""The HTML report: one file, with its pictures inside and no script."""

import base64
import math
from collections import defaultdict
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from specshare_training._basics.axes import MARKERS, image_bytes, literal, panels, shared_legend
from specshare_training._jobs.runner import warnings_of
from specshare_training._reports.results import Results
from specshare_training._reports.summary import OVERALL, interquartile_mean, tables, task_name

_MOST_PANELS = 24


def _grid(titles: list[str]) -> tuple[Any, dict[str, Any]]:
    titles = titles[:_MOST_PANELS]
    columns = min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    figure, grid = panels(rows, columns, max(3.6 * columns, 7), 2.7 * rows + 0.9)
    for axes in grid.flat[len(titles) :]:
        axes.remove()
    for title, axes in zip(titles, grid.flat, strict=False):
        axes.set_title(literal(title), fontsize=10)
    return figure, dict(zip(titles, grid.flat, strict=False))


def _curves(records: list[dict[str, Any]], track: str) -> Any:
    groups = defaultdict(list)
    for record in records:
        if record["curve"] and record["track"] == track:
            groups[task_name(record), record["entry"]].append(record)
    if not groups:
        return None
    entries = list(dict.fromkeys(entry for _, entry in groups))
    figure, by_task = _grid(list(dict.fromkeys(task for task, _ in groups)))
    for (task, entry), runs in groups.items():
        if task not in by_task:
            continue
        axes, colour = by_task[task], f"C{entries.index(entry) % 10}"
        steps = np.array(runs[0]["curve"])[:, 0]
        shares = np.column_stack([np.interp(steps, *np.array(run["curve"]).T) for run in runs])
        axes.plot(steps / 1000, interquartile_mean(shares), color=colour, label=literal(entry))
        axes.fill_between(
            steps / 1000, shares.min(1), shares.max(1), color=colour, alpha=0.15, lw=0
        )
        result = runs[0]["result"]
        if track == "deviator" and result["certified_gain"]:
            best = result["obey"] + result["certified_gain"][1]
            axes.axhline(best, color="black", linewidth=1, label="certified best response")
            axes.axhline(result["obey"], color="0.4", linestyle=":", label="obeying")
        axes.set(
            xlabel="thousand steps", ylabel="share" if track == "deviator" else "sum of shares"
        )
    for task, axes in by_task.items():
        budgets = [runs[0]["curve"][-1][0] for (own, _), runs in groups.items() if own == task]
        if max(budgets) > 5 * min(budgets):
            axes.set_xscale("log")
    shared_legend(figure)
    return figure


def _tradeoff(summary: list[dict[str, Any]]) -> Any:
    rows = {
        (row["task"], row["entry"], row["metric"]): row
        for row in summary
        if row["track"] == "self-play" and row["task"] != OVERALL
    }
    if not rows:
        return None
    entries = list(dict.fromkeys(entry for _, entry, _ in rows))
    figure, by_task = _grid(list(dict.fromkeys(task for task, _, _ in rows)))
    for (task, entry, metric), row in rows.items():
        if metric == "nash_conv" and task in by_task:
            number, axes = entries.index(entry), by_task[task]
            point = row["iqm"], rows[task, entry, "efficiency"]["iqm"]
            style = {"color": f"C{number % 10}", "marker": MARKERS[number % len(MARKERS)]}
            label = literal(entry) + " (NashConv is a lower bound)" * row["lower_bound"]
            # Hollow markers of falling size stay visible where entries coincide.
            size = 13 - 7 * number / len(entries)
            axes.plot(*point, ls="", ms=size, mfc="none", mew=1.5, label=label, **style)
            axes.set(xlabel="exploitability: NashConv (shares)", ylabel="efficiency: sum of shares")
            axes.margins(0.12)
    shared_legend(figure)
    return figure


def report_html(results: Results) -> str:
    figures = {
        "Efficiency against exploitability": _tradeoff(results.summary),
        "Learning curves: deviators": _curves(results.records, "deviator"),
        "Learning curves: self-play": _curves(results.records, "self-play"),
    }
    pictures = {
        title: base64.b64encode(image_bytes(figure)).decode()
        for title, figure in figures.items()
        if figure is not None
    }
    source = (
        resources.files("specshare_training._reports").joinpath("report.html").read_text("utf-8")
    )
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(source)
        .render(
            results=results,
            tables=tables(results.summary),
            references={record["entry"] for record in results.records if record["reference"]},
            pictures=pictures,
            doubts=warnings_of(results.records),
            versions=results.records[0]["versions"] if results.records else {},
        )
    )
