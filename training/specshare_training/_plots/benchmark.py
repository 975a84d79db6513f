"""The figures of a benchmark or a sweep. An entry has the same colour and marker in all of them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.results.leaderboard import (
    THIS_RUN,
    Row,
    runs_by_entry,
    source_of,
)
from specshare_training._benchmark.results.summary import (
    METRICS,
    STABLE,
    interquartile_mean,
    kind_of,
    scores_of,
    task_name,
)
from specshare_training._benchmark.results.tables import label
from specshare_training._plots.axes import MARKERS, literal, panels, shared_legend

_MOST_PANELS = 24
_MOST_COLUMNS = 3
_CURVE_POINTS = 24
_LOG_SCALE_RATIO = 5  # Budgets that differ by more than this factor get a log axis.
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)))
_COLOURS = ("C3", "C0", "C2", "C1", "C4", "C9", "C6", "C5", "C8")  # Grey is for the controls.
_GREY = "0.35"

_RANKING = (
    "A marker is an entry's score over all tasks and seeds, and its bar is the 95% interval. A "
    "tick is the mean of one seed over the tasks."
)
_SCORE_CURVES = (
    "A marker is the final score on fresh episodes, and its bar is the 95% interval. A line is the "
    "score of the training episodes, which include exploration. Published entries have no line."
)
_TRADEOFF = (
    "A marker is the final policy of one run, and the best corner is the top left. A thin line is "
    "the path through training of the run with the median efficiency, if it was logged. The green "
    f"band is a NashConv of at most {STABLE}, and the axis is linear within it."
)
_CURVES = (
    "Discounted shares in the training episodes. A line is the interquartile mean over seeds, and "
    "its band is the range from the worst seed to the best."
)

Styles = dict[str, dict[str, Any]]  # Matplotlib's keywords, by entry.


class Picture(NamedTuple):
    name: str  # Of its files.
    title: str
    caption: str
    figure: Any


def _styles(entries: dict[str, list[Record]]) -> Styles:
    """Learners have colours, and those of this run have filled markers. Fixed policies are grey."""
    learners = [entry for entry, runs in entries.items() if not runs[0].reference]
    fixed = [entry for entry in entries if entry not in learners]
    styles = {}
    for group, colours in ((learners, _COLOURS), (fixed, (_GREY,))):
        for number, entry in enumerate(group):
            colour = colours[number % len(colours)]
            is_own = source_of(entries[entry][0]) == THIS_RUN
            styles[entry] = {
                "color": colour,
                "marker": MARKERS[number % len(MARKERS)],
                "markersize": 7 if group is learners else 10,
                "markerfacecolor": colour if is_own else "none",
                "markeredgewidth": 1.3 if group is learners else 0.9,
                "linestyle": _DASHES[number % len(_DASHES)],
                "zorder": 4 if is_own else 3,
            }
    return styles


def _seed_means(runs: list[Record], metric: str) -> list[float]:
    by_seed = defaultdict(list)
    for run in runs:
        if (score := scores_of(run).get(metric)) is not None:
            by_seed[run.seed].append(score)
    return [float(np.mean(scores)) for scores in by_seed.values()]


def _ranking(rows: list[Row], entries: dict[str, list[Record]], styles: Styles) -> Any:
    figure, [[axes]] = panels(1, 1, 8, 0.3 * len(rows) + 1.4)
    for place, row in enumerate(rows):
        style = styles[row.entry] | {"linestyle": "", "markersize": 7}
        axes.plot(row.value, place, **style)
        if row.low is not None:
            axes.hlines(place, row.low, row.high, color=style["color"])
            means = _seed_means(entries[row.entry], row.metric)
            axes.plot(means, [place] * len(means), "|", color=style["color"], alpha=0.7)

    axes.plot([], [], "-o", color="black", label="score and 95% interval")
    axes.plot([], [], "|", color="black", label="one seed")
    control = next((row.control for row in rows if row.control), None)
    for row in rows:
        if row.entry == control:
            axes.axvline(row.value, color=_GREY, linestyle="--", lw=1, label="strongest control")

    names = [label(row) + (", unranked" if row.unranked and row.seeds else "") for row in rows]
    axes.set_yticks(range(len(rows)), map(literal, names))
    axes.set(xlabel=rows[0].metric.replace("_", " "), ylim=(len(rows) - 0.5, -0.5))
    shared_legend(figure)
    return figure


def _curve_of(run: Record) -> tuple[Array, Array]:
    steps, shares = np.array(run.curve).T
    return steps, shares


def _score_curve(runs: list[Record]) -> tuple[Any, Any]:
    """The mean or the IQM of all runs' scores, from the point where half of them have begun."""
    logged = [(_curve_of(run), run.span) for run in runs if run.curve and run.span]
    if not logged:
        return [], []
    first = np.median([steps[0] for (steps, _), _ in logged])
    last = np.median([steps[-1] for (steps, _), _ in logged])
    slots = np.geomspace(first, last, _CURVE_POINTS)
    scores = [(np.interp(slots, *curve) - low) / (high - low) for curve, (low, high) in logged]
    if runs[0].rules.equal_budgets:
        return slots, np.mean(scores, axis=0)
    return slots, interquartile_mean(np.transpose(scores))


def _score_against_slots(rows: list[Row], entries: dict[str, list[Record]], styles: Styles) -> Any:
    figure, [[axes]] = panels(1, 1, 8.4, 4.2)
    for row in rows:
        style = styles[row.entry]
        axes.plot(*_score_curve(entries[row.entry]), **style | {"marker": "", "linewidth": 1.8})
        slots = row.slots or 1
        axes.plot(slots, row.value, label=f"{literal(row.entry)}: {row.value:.2f}", **style)
        if row.low is not None:
            axes.vlines(slots, row.low, row.high, color=style["color"])

    axes.axhline(1, color="black", linewidth=0.8, label="best response")
    axes.axhline(0, color="black", linewidth=0.8, linestyle=":", label="best constant action")
    lowest = min(-0.6, *((row.value or 0) - 0.1 for row in rows))
    axes.set(xscale="log", xlabel="training slots", ylabel="score", ylim=(lowest, 1.12))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, handlelength=3.5)
    return figure


def _grid(runs: list[Record], legend_entries: int) -> tuple[Any, dict[str, Any]]:
    """A panel for each task, and room for a legend under them."""
    titles = list(dict.fromkeys(map(task_name, runs)))[:_MOST_PANELS]
    columns = min(len(titles), _MOST_COLUMNS)
    rows = math.ceil(len(titles) / columns)
    legend_height = 0.25 * math.ceil((legend_entries + 2) / _MOST_COLUMNS)
    height = (2.9 if len(titles) > 1 else 4.2) * rows + legend_height
    figure, grid = panels(rows, columns, 10.8 if columns > 1 else 9.6, height)
    for axes in grid.flat[len(titles) :]:
        axes.remove()
    for title, axes in zip(titles, grid.flat, strict=False):
        axes.set_title(literal(title), fontsize=10)
    return figure, dict(zip(titles, grid.flat, strict=False))


def _draw_curves(axes: Any, runs: list[Record], style: dict[str, Any]) -> None:
    """The IQM and the range of one entry's runs, at the steps of the first."""
    steps, _ = _curve_of(runs[0])
    shares = np.column_stack([np.interp(steps, *_curve_of(run)) for run in runs])
    thousands = steps / 1000
    line_style = style | {"marker": ""}
    axes.plot(thousands, interquartile_mean(shares), label=literal(runs[0].entry), **line_style)
    low, high = shares.min(axis=1), shares.max(axis=1)
    axes.fill_between(thousands, low, high, color=style["color"], alpha=0.15, lw=0)

    result = runs[0].result
    if result.get("certified_gain"):
        _, most_gain = result["certified_gain"]
        axes.axhline(result["obey"] + most_gain, color="black", linewidth=1, label="best response")
        axes.axhline(result["obey"], color="0.4", linestyle=":", label="obeying")
    axes.set(xlabel="thousand steps", ylabel="share" if "obey" in result else "efficiency")


def _learning_curves(runs: list[Record], styles: Styles) -> Any:
    entries = dict.fromkeys(run.entry for run in runs)
    figure, by_task = _grid(runs, len(entries))
    for task, axes in by_task.items():
        on_task = [run for run in runs if task_name(run) == task]
        for entry in entries:
            if own := [run for run in on_task if run.entry == entry]:
                _draw_curves(axes, own, styles[entry])
        budgets = [run.curve[-1][0] for run in on_task]
        if max(budgets) > _LOG_SCALE_RATIO * min(budgets):
            axes.set_xscale("log")
    axes.fill_between([], [], color=_GREY, alpha=0.15, lw=0, label="range over seeds")
    shared_legend(figure, _MOST_COLUMNS)
    return figure


def _draw_ends(axes: Any, name: str, runs: list[Record], style: dict[str, Any]) -> None:
    """A marker for each run's final policy, and the training path of the median run."""
    runs = sorted(runs, key=lambda run: run.result["efficiency"])
    ends = [(run.result["nash_conv"], run.result["efficiency"]) for run in runs]
    axes.plot(*np.transpose(ends), label=name, **style | {"linestyle": ""})

    median = len(runs) // 2
    if trail := runs[median].path:
        path = [*((nash_conv, efficiency) for _, efficiency, nash_conv in trail), ends[median]]
        axes.plot(*np.transpose(path), color=style["color"], linewidth=0.8, alpha=0.6)


def tradeoff(runs: list[Record], styles: Styles) -> Any:
    entries = runs_by_entry(runs, runs[0].track)
    figure, by_task = _grid(runs, len(entries))
    for entry, own in entries.items():
        kind = kind_of(own)
        name = literal(entry) if kind == "exact" else f"{literal(entry)}, {kind}"
        for task, axes in by_task.items():
            if on_task := [run for run in own if task_name(run) == task]:
                _draw_ends(axes, name, on_task, styles[entry])

    for axes in by_task.values():
        axes.axvspan(0, STABLE, color="C2", alpha=0.08, linewidth=0)
        axes.set_xscale("symlog", linthresh=STABLE, linscale=0.6)
        axes.set(xlabel="NashConv (shares)", ylabel="efficiency", xlim=(-0.002, 7))
        axes.set_xticks([0, 0.01, 0.1, 1], ["0", "0.01", "0.1", "1"])
    axes.fill_between([], [], color="C2", alpha=0.15, lw=0, label=f"NashConv at most {STABLE}")
    if any(run.path for run in runs):
        axes.plot([], [], color=_GREY, linewidth=0.8, label="training path of the median run")
    shared_legend(figure, _MOST_COLUMNS)
    return figure


def _of_track(track: str, entries: dict[str, list[Record]], rows: list[Row]) -> Iterator[Picture]:
    styles = _styles(entries)
    runs = [run for own in entries.values() for run in own if run.result]
    if rows:
        figure = _ranking(rows, entries, styles)
        yield Picture("leaderboard", f"Scores on the {track} track", _RANKING, figure)
    if track == "bits" and (learners := [row for row in rows if row.seeds]):
        figure = _score_against_slots(learners, entries, styles)
        yield Picture("scores", "Score against training slots", _SCORE_CURVES, figure)
    if measured := [run for run in runs if "nash_conv" in scores_of(run)]:
        figure = tradeoff(measured, styles)
        yield Picture("tradeoff", "Efficiency against NashConv", _TRADEOFF, figure)
    if logged := [run for run in runs if run.curve]:
        figure = _learning_curves(logged, styles)
        yield Picture("curves", f"Learning curves on the {track} track", _CURVES, figure)


def figures(records: list[Record], board: list[Row]) -> Iterator[Picture]:
    for track in METRICS:
        rows = [row for row in board if row.track == track and row.value is not None]
        for picture in _of_track(track, runs_by_entry(records, track), rows):
            yield picture._replace(name=f"{track}-{picture.name}")


def is_figure_file(name: str) -> bool:
    """Whether `figures` could have made the file, which a later run may therefore remove."""
    kinds = product(METRICS, ("leaderboard", "scores", "tradeoff", "curves"), ("png", "pdf"))
    return name in {f"{track}-{kind}.{suffix}" for track, kind, suffix in kinds}
