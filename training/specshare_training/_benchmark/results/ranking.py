"""A report's tables: the rankings that lead it, and each metric task by task."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from specshare_baselines._basics.report import number
from specshare_env._tasks.single_agent import RUNGS
from specshare_env._tasks.specs import ObservationSpec
from specshare_training._benchmark.jobs.record import DECLARED, Record
from specshare_training._benchmark.results.published import MARK
from specshare_training._benchmark.results.summary import (
    LOWEST_GRADE,
    METRICS,
    OVERALL,
    SHORTFALL_COST,
    STABLE,
    VIOLATION_COST,
    centre,
)
from specshare_training._benchmark.rules import Track
from specshare_training._learners.base import SAMPLES

Table = list[list[str]]  # The first line holds the heads.
Summary = list[dict[str, Any]]

_IN_PERCENT = (
    "fraction_recovered",
    "fraction_of_estimate",
    "limit_violation_rate",
    "long_run_violation_rate",
)
_BITS = "Ranking from the bits alone: 0 is the best constant level, 1 the best response"
_SHARING = "Efficiency in equilibrium"
_GRADED = "Sharing: the efficiency less NashConv, where an exact efficient equilibrium scores 1"
_APART = "Listed apart on the {} track: given more than allowed, or short of tasks or runs"
_SHARING_COLUMNS = {
    "efficiency": "efficiency",
    "nash_conv": "NashConv",
    "limit_violation_rate": "over the limit",
    "long_run_efficiency": "long run",
    "cross_play": "cross-play",
    "score": "in equilibrium",
}


def cell(row: dict[str, Any] | None, most_tasks: int) -> str:
    if row is None:
        return "-"

    def shown(value: float) -> str:
        return f"{round(100 * value)}%" if row["metric"] in _IN_PERCENT else number(value, 3)

    value, interval = centre(row)
    text = shown(value)
    if row["lower_bound"]:
        text = f"≥ {text}"
    ends = [shown(end) for end in interval or ()]
    if len(set(ends)) > 1:
        text += f" [{', '.join(ends)}]"
    if row["task"] == OVERALL and row["tasks"] < most_tasks:
        text += f" ({row['tasks']} of {most_tasks} tasks)"
    if row.get("missing"):
        noun = "runs" if row["missing"] > 1 else "run"
        text += f" ({row['missing']} {noun} missing)"
    return text


def _rows_of(summary: Sequence[dict[str, Any]], track: str, metric: str) -> list[dict[str, Any]]:
    return [row for row in summary if row["track"] == track and row["metric"] == metric]


def _task_table(rows: list[dict[str, Any]]) -> Table:
    row_at = {(row["entry"], row["task"]): row for row in rows}
    entries = dict.fromkeys(entry for entry, _ in row_at)
    tasks = list(dict.fromkeys(task for _, task in row_at if task != OVERALL))
    columns = [*tasks, OVERALL] if len(tasks) > 1 else tasks

    table = [["entry", *columns]]
    for entry in entries:
        cells = [cell(row_at.get((entry, task)), len(tasks)) for task in columns]
        table.append([entry, *cells])
    return table


def task_tables(summary: Sequence[dict[str, Any]]) -> dict[str, Table]:
    """By title, a table with a row for each entry and a column for each task."""
    result = {}
    for track, metrics in METRICS.items():
        for metric, title in metrics.items():
            rows = _rows_of(summary, track, metric)
            if rows:
                result[title] = _task_table(rows)
    return result


def runs_by_entry(records: list[Record], track: str) -> dict[str, list[Record]]:
    found = defaultdict(list)
    for record in records:
        if record.track == track and record.result:
            found[record.entry].append(record)
    return found


def given_to(runs: list[Record]) -> str:
    """Whatever any of an entry's runs used beyond its budget of samples."""
    parts = dict.fromkeys(part for run in runs for part in run.beyond_samples)
    return ", ".join(parts) or SAMPLES


def _view_in_words(run: Record) -> str:
    settings = run.settings
    result = run.result
    if run.reference or "observation" not in settings:
        return "-"
    if "saw" in result:
        return str(result["saw"])
    is_users_own = "factory" in settings
    if is_users_own and run.user is None and result.get("disagreement") is None:
        return "the bits"  # A public policy keeps as many of them as it likes.

    mode = "history" if settings["observation"] == "history" else "signal"
    seen = ObservationSpec(observation=mode, window=settings["window"]).in_words()
    # Earlier releases did not store the task's clock. Its period differs from task to task.
    if settings.get("clock", is_users_own and run.track == "sharing"):
        seen = seen.removesuffix(" alone") + " and a clock"
    return seen


def _budget_cells(runs: list[Record]) -> dict[str, str]:
    slots = max(run.slots or 0 for run in runs)
    text = f"{slots:,}" if slots else "-"
    if any(run.slot_count == DECLARED for run in runs):
        text += " (declared)"
    return {"slots": text, "saw": "; ".join(dict.fromkeys(map(_view_in_words, runs)))}


def _bits_cells(rows: Summary) -> dict[str, str]:
    """An entry's score on each difficulty, or its mean beside the IQM, and its worst task."""
    *by_task, overall = rows
    scores = {row["task"]: centre(row)[0] for row in by_task}
    cells = {"mean": number(overall["mean"], 3)} if overall["shown"] == "iqm" else {}
    for rung in RUNGS:
        on_rung = [score for task, score in scores.items() if rung in task]
        if on_rung:
            cells[rung.lower()] = number(np.mean(on_rung).item(), 3)
    worst = min(scores, key=lambda task: scores[task])
    scenario, _, _ = worst.rpartition(", user")
    return cells | {"worst task": f"{number(scores[worst], 3)} ({scenario})"}


def _sharing_cells(rows: Summary, ranked_metric: str) -> dict[str, str]:
    """An entry's means over tasks and seeds."""
    overall = {row["metric"]: row for row in rows if row["task"] == OVERALL}
    return {
        head: cell(overall[metric] | {"mean_interval": None}, 0)
        for metric, head in _SHARING_COLUMNS.items()
        if metric in overall and metric != ranked_metric
    }


def _table(lines: list[dict[str, str]]) -> Table:
    heads = list(dict.fromkeys(head for line in sorted(lines, key=len)[::-1] for head in line))
    return [heads, *([line.get(head, "-") for head in heads] for line in lines)]


def _ranking(track: Track, records: list[Record], summary: Summary) -> dict[str, Table]:
    is_bits = track.name == "bits"
    metric = "graded_score" if track.graded else "score"
    runs = runs_by_entry(records, track.name)
    summary = [row for row in summary if row["track"] == track.name]
    scores = [row for row in summary if row["metric"] == metric and row["task"] == OVERALL]
    if not is_bits:  # Every sharing track is ranked by the mean.
        scores = [row | {"shown": "mean"} for row in scores]
    most_tasks = max(row["tasks"] for row in scores)

    ranked, apart = [], []
    for score in sorted(scores, key=lambda row: -centre(row)[0]):
        own = runs[score["entry"]]
        rows = [row for row in summary if row["entry"] == score["entry"]]
        line = {"entry": score["entry"], metric.replace("_", " "): cell(score, most_tasks)}
        line |= _bits_cells(rows) if is_bits else _sharing_cells(rows, metric)
        line |= _budget_cells(own)
        given = {"given": given_to(own)}

        is_apart = score["tasks"] < most_tasks or any(run.breaches for run in own)
        if is_apart or (is_bits and (score["missing"] or given["given"] != SAMPLES)):
            apart.append(line | given)
        else:
            ranked.append(line if is_bits else line | given)
    title = _BITS if is_bits else _GRADED if track.graded else _SHARING
    found = {title: ranked, _APART.format(track.name): apart}
    return {title: _table(lines) for title, lines in found.items() if lines}


def rankings(records: list[Record], summary: Summary) -> dict[str, Table]:
    tracks = {run.track: run.rules for run in records if run.result and run.rules.is_ranked}
    found: dict[str, Table] = {}
    for name in sorted(tracks):
        found |= _ranking(tracks[name], records, summary)
    return found


def cell_note(records: list[Record], summary: Summary, is_drawn: bool) -> str:
    by_mean = any(row.get("shown") == "mean" for row in summary)
    kind = "mean" if by_mean else "interquartile mean"
    note = f"A cell is the {kind} over seeds, with its 95% t interval where that shows."
    on_bits = [row for row in summary if row["track"] == "bits"]
    if is_drawn and any(row.get("shown") == "mean" for row in on_bits):
        note += " The interval of the mean over all tasks covers the draw of the tasks too."
    if any(row["track"] == "sharing" for row in summary):
        note += (
            " Efficiency in equilibrium is the mean sum of the shares, where a run whose "
            f"certified NashConv is over {STABLE} counts as 0."
        )
    if any(record.min_share for record in records):
        note += " So does one that leaves a user under its min_share."
    if any(run.user is None and (run.result or {}).get("automaton") for run in records):
        note += " A team's figures and certificate are its automaton's, and not its agents' own."
    if any(record.rules.graded for record in records):
        note += (
            f" The graded score also costs {SHORTFALL_COST:g} times any share that is short of "
            f"min_share, and {VIOLATION_COST:g} times the discounted rate over the limit. It is "
            f"at least {LOWEST_GRADE:g}, as it is for a run that is missing or has no certificate. "
            "Cross-play is the efficiency where one user comes from another seed."
        )
    if any(row["lower_bound"] for row in summary):
        note += " ≥ marks a lower bound: an RL attacker's, or the audit's where that is higher."
    if any(record.entry.endswith(MARK) for record in records):
        note += f" A row marked{MARK} is from our own runs, on the same tasks and budget."
    return note


def by_task(records: list[Record], summary: Summary) -> dict[str, Table]:
    """Each metric task by task. Where no ranking says it, with what each entry was given."""
    found = task_tables(summary)
    entries = runs_by_entry(records, "self-play")
    table = found.get(METRICS["self-play"]["efficiency"], [])
    if entries:
        heads, *lines = table
        heads.append("given")
        for line in lines:
            entry = line[0]
            line.append(given_to(entries.get(entry, [])))
    return found
