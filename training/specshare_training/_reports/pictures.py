"""The report's pictures."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from specshare_training._basics.axes import MARKERS, literal, panels, shared_legend
from specshare_training._learners.base import SAMPLES
from specshare_training._reports import summary
from specshare_training._reports.ranking import given_to, runs_by_entry
from specshare_training._reports.results import Results

_MOST_PANELS = 24
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)))


def _style(number: int, count: int) -> dict[str, Any]:
    """Hollow markers of falling size, and lines of unlike dashes, stay visible where they meet."""
    return {
        "color": f"C{number % 10}",
        "marker": MARKERS[number % len(MARKERS)],
        "markersize": 13 - 7 * number / count,
        "markerfacecolor": "none",
        "markeredgewidth": 1.5,
        "linestyle": _DASHES[number % len(_DASHES)],
    }


def _score_curve(runs: list[dict[str, Any]], by_mean: bool) -> tuple[Any, Any]:
    """The centre of all runs' scores, from where half of them have begun."""
    curves = [(np.array(run["curve"]).T, run["span"]) for run in runs if run["curve"]]
    if not curves:
        return [], []
    first, last = np.median([curve[0, [0, -1]] for curve, _ in curves], axis=0)
    slots = np.geomspace(first, last, 24)
    scores = [(np.interp(slots, *curve) - low) / (high - low) for curve, (low, high) in curves]
    middle = summary.interquartile_mean(np.transpose(scores))
    return slots, np.mean(scores, axis=0) if by_mean else middle


def score_against_slots(results: Results) -> Any:
    entries = runs_by_entry(results, "bits")
    rows = [r for r in results.summary if (r["track"], r["task"]) == ("bits", summary.OVERALL)]
    rows = [row for row in rows if not entries[row["entry"]][0]["reference"]]
    if not rows:
        return None
    figure, [[axes]] = panels(1, 1, 8.4, 4.2)
    for number, row in enumerate(sorted(rows, key=lambda row: -summary.centre(row)[0])):
        score, interval = summary.centre(row)
        runs, style = entries[row["entry"]], _style(number, len(rows))
        given = given_to(runs)
        label = literal(row["entry"] + f" (given {given})" * (given != SAMPLES))
        curve = _score_curve(runs, row.get("shown") == "mean")
        axes.plot(*curve, **style | {"marker": "", "linewidth": 1.8})
        slots = max(max(run["slots"] or 0 for run in runs), 1)
        axes.plot(slots, score, label=f"{label}: {score:.2f}", **style)
        axes.vlines(slots, *(interval or [score] * 2), color=style["color"])
    for level, words in ((1, "certified best response"), (0, "best constant level")):
        axes.axhline(level, color="0.2", linewidth=0.8)
        place = {"xycoords": axes.get_yaxis_transform(), "textcoords": "offset points"}
        axes.annotate(words, (0, level), (4, 3), fontsize=9, **place)
    lowest = min(-0.6, *(summary.centre(row)[0] - 0.1 for row in rows))
    axes.set(xscale="log", xlabel="slots played in training", ylabel="score", ylim=(lowest, 1.12))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, handlelength=3.5)
    return figure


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


def learning_curves(records: list[dict[str, Any]], track: str) -> Any:
    groups = defaultdict(list)
    for record in records:
        if record["curve"] and record["track"] == track != "sharing":  # That has its paths.
            groups[summary.task_name(record), record["entry"]].append(record)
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
        style = _style(entries.index(entry), len(entries)) | {"marker": ""}
        axes.plot(steps / 1000, summary.interquartile_mean(shares), label=literal(entry), **style)
        low, high = shares.min(axis=1), shares.max(axis=1)
        axes.fill_between(steps / 1000, low, high, color=colour, alpha=0.15, lw=0)
        result = runs[0]["result"]
        if result.get("certified_gain"):
            best = result["obey"] + result["certified_gain"][1]
            axes.axhline(best, color="black", linewidth=1, label="certified best response")
            axes.axhline(result["obey"], color="0.4", linestyle=":", label="obeying")
        axes.set(xlabel="thousand steps", ylabel="share" if "obey" in result else "sum of shares")
    for task, axes in by_task.items():
        budgets = [runs[0]["curve"][-1][0] for (own, _), runs in groups.items() if own == task]
        if max(budgets) > 5 * min(budgets):
            axes.set_xscale("log")
    shared_legend(figure)
    return figure


def _bound_note(runs: list[dict[str, Any]]) -> str:
    """For an entry's one line in the legend, which stands for all panels."""
    are_bounds = [summary.is_lower_bound(run["result"]) for run in runs]
    if all(are_bounds):
        return " (NashConv is a lower bound)"
    return " (NashConv is a lower bound in some runs)" if any(are_bounds) else ""


def tradeoff(results: Results, track: str) -> Any:
    entries = runs_by_entry(results, track)
    if not entries:
        return None
    names = (summary.task_name(run) for runs in entries.values() for run in runs)
    figure, by_task = _grid(list(dict.fromkeys(names)))
    for number, (entry, all_runs) in enumerate(entries.items()):
        style = _style(number, len(entries))
        style["markersize"] *= 0.8
        label = literal(entry) + _bound_note(all_runs)
        for task, axes in by_task.items():
            runs = [run for run in all_runs if summary.task_name(run) == task]
            runs.sort(key=lambda run: run["result"]["efficiency"])
            ends = [(run["result"]["nash_conv"], run["result"]["efficiency"]) for run in runs]
            if not runs:
                continue
            axes.plot(*np.transpose(ends), label=label, **style | {"linestyle": ""})
            path = [(y, x) for _, x, y in runs[len(runs) // 2].get("path", ())]
            line = style | {"marker": "", "linewidth": 1.1, "alpha": 0.7}
            axes.plot(*np.transpose([*path, ends[len(runs) // 2]]), **line)
    for axes in by_task.values():
        axes.axvspan(-0.001, summary.STABLE, color="C2", alpha=0.08, linewidth=0)
        axes.set_xscale("symlog", linthresh=summary.STABLE, linscale=0.6)
        axes.set(xlabel="NashConv (shares)", ylabel="efficiency: sum of shares", xlim=(-0.001, 1.2))
        axes.set_xticks([0, 0.01, 0.1, 1], ["0", "0.01", "0.1", "1"])
    shared_legend(figure)
    return figure
