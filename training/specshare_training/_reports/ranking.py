"""A report's tables: the rankings that lead it, and each metric task by task."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from specshare_env.internal import RUNGS
from specshare_training._jobs.budget import breaches
from specshare_training._learners.base import SAMPLES
from specshare_training._reports.results import Results
from specshare_training._reports.summary import METRICS, OVERALL, STABLE, centre, summarise

Table = list[list[str]]
_IN_PERCENT = ("fraction_recovered", "fraction_of_estimate", "limit_violation_rate")
_RANKED = "Ranking from the bits alone: 0 is the best constant level, 1 the best response"
_APART = "Listed apart: given more than the bits, or short of tasks or runs"
_SHARING = "Efficiency in equilibrium"
_SHARING_APART = "Efficiency in equilibrium, listed apart: over the budget, or not counted"


def decimals(value: float) -> str:
    return f"{round(value, 3) + 0.0:.3f}"


def cell(row: dict[str, Any] | None, most_tasks: int) -> str:
    if row is None:
        return "-"
    percent = row["metric"] in _IN_PERCENT

    def number(value: float) -> str:
        return f"{round(100 * value)}%" if percent else decimals(value)

    value, interval = centre(row)
    text: str = "≥ " * row["lower_bound"] + number(value)
    ends = [number(end) for end in interval or ()]
    if len(set(ends)) > 1:
        text += f" [{', '.join(ends)}]"
    if row["task"] == OVERALL and row["tasks"] < most_tasks:
        text += f" ({row['tasks']} of {most_tasks} tasks)"
    if row.get("missing"):
        text += f" ({row['missing']} run{'s' * (row['missing'] > 1)} missing)"
    return text


def task_tables(summary: Sequence[dict[str, Any]]) -> dict[str, list[list[str]]]:
    """By title, a table with a row for each entry and a column for each task."""
    result = {}
    for track, metrics in METRICS.items():
        for metric, title in metrics.items():
            rows = [row for row in summary if (row["track"], row["metric"]) == (track, metric)]
            if rows:
                cells = {(row["entry"], row["task"]): row for row in rows}
                tasks = list(dict.fromkeys(task for _, task in cells if task != OVERALL))
                columns = tasks + [OVERALL] * (len(tasks) > 1)
                result[title] = [["entry", *columns]] + [
                    [entry, *(cell(cells.get((entry, task)), len(tasks)) for task in columns)]
                    for entry in dict.fromkeys(entry for entry, _ in cells)
                ]
    return result


def runs_by_entry(results: Results, track: str) -> dict[str, list[dict[str, Any]]]:
    found = defaultdict(list)
    for record in results.records:
        if record["track"] == track and record["result"]:
            found[record["entry"]].append(record)
    return found


def given_to(runs: list[dict[str, Any]]) -> str:
    """Whatever any of an entry's runs had beyond samples."""
    return ", ".join(sorted({run["given"] for run in runs} - {SAMPLES})) or SAMPLES


def _slots(runs: list[dict[str, Any]]) -> str:
    slots = max(run.get("slots") or 0 for run in runs)
    return (f"{slots:,}" if slots else "-") + " (declared)" * any(r.get("declared") for r in runs)


def _scores(summary: list[dict[str, Any]], track: str) -> dict[str, dict[str, dict[str, Any]]]:
    """The rows of each entry by task, with the one over all tasks last."""
    found: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
    for row in summary:
        if (row["track"], row["metric"]) == (track, "score"):
            found[row["entry"]][row["task"]] = row
    return found


def _bits(results: Results) -> dict[str, Table]:
    runs, scores = runs_by_entry(results, "bits"), _scores(results.summary, "bits")
    most = max((rows[OVERALL]["tasks"] for rows in scores.values()), default=0)
    by_mean = any(rows[OVERALL].get("shown") == "mean" for rows in scores.values())
    tasks = {task for rows in scores.values() for task in rows}
    rungs = [rung for rung in RUNGS if any(rung in task for task in tasks)]
    ranked, apart = [], []
    for entry in sorted(scores, key=lambda entry: -centre(scores[entry][OVERALL])[0]):
        overall = scores[entry][OVERALL]
        own = {task: centre(row)[0] for task, row in scores[entry].items() if task != OVERALL}
        parts = [[score for task, score in own.items() if rung in task] for rung in rungs]
        means = [decimals(np.mean(part).item()) if part else "-" for part in parts]
        worst = min(own, key=own.__getitem__)
        line = [entry, cell(overall, most), *(means if by_mean else [decimals(overall["mean"])])]
        line += [f"{decimals(own[worst])} ({worst.rpartition(', user')[0]})", _slots(runs[entry])]
        given = given_to(runs[entry])
        if given == SAMPLES and overall["tasks"] == most and not overall.get("missing"):
            ranked.append(line)
        else:
            apart.append([*line, given])
    middle = ["mean", *map(str.lower, rungs)] if by_mean else ["score", "mean"]
    heads = ["entry", *middle, "worst task", "slots"]
    found = {_RANKED: [heads, *ranked], _APART: [[*heads, "given"], *apart]}
    return {title: table for title, table in found.items() if len(table) > 1}


def _sharing(results: Results) -> dict[str, Table]:
    runs = runs_by_entry(results, "sharing")
    # From the records, since the summary of an earlier release has no score here.
    scores = _scores(summarise(results.records, results.failures), "sharing")
    names = dict.fromkeys(task for rows in scores.values() for task in rows)
    tasks = [task for task in names if task != OVERALL]
    lines = []
    for entry, rows in scores.items():
        means = [rows[task]["mean"] if task in rows else 0.0 for task in tasks]
        cells = [decimals(rows[task]["mean"]) if task in rows else "-" for task in tasks]
        missing = rows[OVERALL]["missing"]
        given = given_to(runs[entry]) + f"; {missing} runs missing" * bool(missing)
        mean = decimals(sum(means) / len(means))
        lines.append([entry, mean, *cells, _slots(runs[entry]), given])
    lines.sort(key=lambda line: -float(line[1]))
    heads = ["entry", "mean", *tasks, "slots", "given"]
    found = {_SHARING: [heads], _SHARING_APART: [heads]}
    for line in lines:
        is_apart = breaches(given_to(runs[line[0]]))
        found[_SHARING_APART if is_apart else _SHARING].append(line)
    return {title: table for title, table in found.items() if len(table) > 1}


def cell_note(results: Results) -> str:
    by_mean = any(row.get("shown") == "mean" for row in results.summary)
    kind = "mean" if by_mean else "interquartile mean"
    note = f"A cell is the {kind} over seeds, with its 95% t interval where that shows."
    on_bits = [row for row in results.summary if row["track"] == "bits"]
    if results.suite is None and any(row.get("shown") == "mean" for row in on_bits):
        note += " The interval of the mean over all tasks covers the draw of the tasks too."
    return note + any(row["track"] == "sharing" for row in results.summary) * (
        " Efficiency in equilibrium is the mean sum of the shares, where a run whose certified "
        f"NashConv is over {STABLE} counts as 0."
    )


def rankings(results: Results) -> dict[str, Table]:
    return _bits(results) | _sharing(results)


def by_task(results: Results) -> dict[str, Table]:
    """Each metric task by task. Where no ranking says it, with what each entry was given."""
    found = task_tables(results.summary)
    entries = runs_by_entry(results, "self-play")
    rows = found.get(METRICS["self-play"]["efficiency"], [])
    if entries and all("given" in run for runs in entries.values() for run in runs):
        rows[0].append("given")
        for row in rows[1:]:
            row.append(given_to(entries.get(row[0], [])))
    return found


def tables(results: Results) -> dict[str, Table]:
    return rankings(results) | by_task(results)
