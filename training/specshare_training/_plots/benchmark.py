"""The report's pictures."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.results import summary
from specshare_training._benchmark.results.ranking import given_to, runs_by_entry
from specshare_training._learners.base import SAMPLES
from specshare_training._plots.axes import MARKERS, literal, panels, shared_legend

_MOST_PANELS = 24
_MOST_COLUMNS = 3
_CURVE_POINTS = 24
_LOG_SCALE_RATIO = 5  # Budgets that differ by more than this factor get a log axis.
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


def _curve_of(run: Record) -> tuple[Array, Array]:
    steps, shares = np.array(run.curve).T
    return steps, shares


def _score_curve(runs: list[Record], by_mean: bool) -> tuple[Any, Any]:
    """The centre of all runs' scores, from where half of them have begun."""
    runs = [run for run in runs if run.curve]
    if not runs:
        return [], []
    curves = [_curve_of(run) for run in runs]
    first = np.median([steps[0] for steps, _ in curves])
    last = np.median([steps[-1] for steps, _ in curves])
    slots = np.geomspace(first, last, _CURVE_POINTS)

    scores = []
    for run, (steps, shares) in zip(runs, curves, strict=True):
        low, high = run.span or (0, 1)
        scores.append((np.interp(slots, steps, shares) - low) / (high - low))
    if by_mean:
        return slots, np.mean(scores, axis=0)
    return slots, summary.interquartile_mean(np.transpose(scores))


def _draw_score(axes: Any, row: dict[str, Any], runs: list[Record], style: dict[str, Any]) -> None:
    """One entry's curve, and its final score with the interval."""
    score, interval = summary.centre(row)
    label = row["entry"]
    if given_to(runs) != SAMPLES:
        label += f" (given {given_to(runs)})"

    curve = _score_curve(runs, by_mean=row.get("shown") == "mean")
    line_style = style | {"marker": "", "linewidth": 1.8}
    axes.plot(*curve, **line_style)

    slots = max(1, *(run.slots or 0 for run in runs))
    low, high = interval or (score, score)
    axes.plot(slots, score, label=f"{literal(label)}: {score:.2f}", **style)
    axes.vlines(slots, low, high, color=style["color"])


def _draw_level(axes: Any, level: float, words: str) -> None:
    axes.axhline(level, color="0.2", linewidth=0.8)
    axes.annotate(
        words,
        xy=(0, level),
        xycoords=axes.get_yaxis_transform(),
        xytext=(4, 3),
        textcoords="offset points",
        fontsize=9,
    )


def score_against_slots(records: list[Record], all_rows: list[dict[str, Any]]) -> Any:
    entries = runs_by_entry(records, "bits")
    rows = [
        row
        for row in all_rows
        if row["track"] == "bits"
        and row["task"] == summary.OVERALL
        and not entries[row["entry"]][0].reference
    ]
    if not rows:
        return None
    rows.sort(key=lambda row: -summary.centre(row)[0])

    figure, [[axes]] = panels(1, 1, 8.4, 4.2)
    for number, row in enumerate(rows):
        _draw_score(axes, row, entries[row["entry"]], _style(number, len(rows)))
    _draw_level(axes, 1, "certified best response")
    _draw_level(axes, 0, "best constant level")

    lowest = min(-0.6, *(summary.centre(row)[0] - 0.1 for row in rows))
    axes.set(
        xscale="log",
        xlabel="slots played in training",
        ylabel="score",
        ylim=(lowest, 1.12),
    )
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, handlelength=3.5)
    return figure


def _grid(titles: list[str]) -> tuple[Any, dict[str, Any]]:
    titles = titles[:_MOST_PANELS]
    columns = min(len(titles), _MOST_COLUMNS)
    rows = math.ceil(len(titles) / columns)
    figure, grid = panels(rows, columns, max(3.6 * columns, 7), 2.7 * rows + 0.9)
    for axes in grid.flat[len(titles) :]:
        axes.remove()
    for title, axes in zip(titles, grid.flat, strict=False):
        axes.set_title(literal(title), fontsize=10)
    return figure, dict(zip(titles, grid.flat, strict=False))


def _draw_curves(axes: Any, entry: str, runs: list[Record], style: dict[str, Any]) -> None:
    """The centre and the range of one entry's runs, at the steps of the first."""
    steps, _ = _curve_of(runs[0])
    shares = np.column_stack([np.interp(steps, *_curve_of(run)) for run in runs])
    thousands = steps / 1000
    middle = summary.interquartile_mean(shares)
    low, high = shares.min(axis=1), shares.max(axis=1)
    axes.plot(thousands, middle, label=literal(entry), **style)
    axes.fill_between(thousands, low, high, color=style["color"], alpha=0.15, lw=0)

    result = runs[0].result
    if result.get("certified_gain"):
        _, most_gain = result["certified_gain"]
        best = result["obey"] + most_gain
        axes.axhline(best, color="black", linewidth=1, label="certified best response")
        axes.axhline(result["obey"], color="0.4", linestyle=":", label="obeying")
    ylabel = "share" if "obey" in result else "sum of shares"
    axes.set(xlabel="thousand steps", ylabel=ylabel)


def learning_curves(records: list[Record], track: str) -> Any:
    if track == "sharing":  # That has its paths.
        return None
    groups = defaultdict(list)
    for record in records:
        if record.curve and record.track == track:
            groups[summary.task_name(record), record.entry].append(record)
    if not groups:
        return None

    entries = list(dict.fromkeys(entry for _, entry in groups))
    tasks = list(dict.fromkeys(task for task, _ in groups))
    figure, by_task = _grid(tasks)
    budgets = defaultdict(list)
    for (task, entry), runs in groups.items():
        if task not in by_task:  # There are more tasks than panels.
            continue
        style = _style(entries.index(entry), len(entries)) | {"marker": ""}
        _draw_curves(by_task[task], entry, runs, style)
        last_step, _ = runs[0].curve[-1]
        budgets[task].append(last_step)

    for task, axes in by_task.items():
        if max(budgets[task]) > _LOG_SCALE_RATIO * min(budgets[task]):
            axes.set_xscale("log")
    shared_legend(figure)
    return figure


def _bound_note(runs: list[Record]) -> str:
    """For an entry's one line in the legend, which stands for all panels."""
    are_bounds = [summary.is_lower_bound(run.result) for run in runs]
    if all(are_bounds):
        return " (NashConv is a lower bound)"
    return " (NashConv is a lower bound in some runs)" if any(are_bounds) else ""


def _draw_ends(axes: Any, label: str, runs: list[Record], style: dict[str, Any]) -> None:
    """A marker for each run's final policy, and the path of the median run."""
    runs = sorted(runs, key=lambda run: run.result["efficiency"])
    ends = [(run.result["nash_conv"], run.result["efficiency"]) for run in runs]
    marker_style = style | {"linestyle": ""}
    axes.plot(*np.transpose(ends), label=label, **marker_style)

    median = len(runs) // 2
    trail = runs[median].path or ()
    path = [(nash_conv, efficiency) for _, efficiency, nash_conv in trail]
    path.append(ends[median])
    line_style = style | {"marker": "", "linewidth": 1.1, "alpha": 0.7}
    axes.plot(*np.transpose(path), **line_style)


def tradeoff(records: list[Record], track: str) -> Any:
    entries = runs_by_entry(records, track)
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
            if runs:
                _draw_ends(axes, label, runs, style)

    for axes in by_task.values():
        axes.axvspan(-0.001, summary.STABLE, color="C2", alpha=0.08, linewidth=0)
        axes.set_xscale("symlog", linthresh=summary.STABLE, linscale=0.6)
        axes.set(
            xlabel="NashConv (shares)",
            ylabel="efficiency: sum of shares",
            xlim=(-0.001, 7),
        )
        axes.set_xticks([0, 0.01, 0.1, 1], ["0", "0.01", "0.1", "1"])
    shared_legend(figure)
    return figure
