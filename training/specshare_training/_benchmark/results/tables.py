"""The tables of a report: the leaderboard, its details, and each metric by task."""

from typing import Any, NamedTuple

import numpy as np

from specshare_baselines._basics.report import number
from specshare_env._tasks.single_agent import RUNGS
from specshare_training._benchmark.jobs.record import DECLARED, Record
from specshare_training._benchmark.results.leaderboard import (
    CONTROL,
    PUBLISHED,
    REFERENCE,
    THIS_RUN,
    Row,
    given_to,
    runs_by_entry,
)
from specshare_training._benchmark.results.summary import METRICS, OVERALL, STABLE, Summary, centre
from specshare_training._evaluation.grading import LOWEST_GRADE, SHORTFALL_COST, VIOLATION_COST
from specshare_training._learners.base import SAMPLES

_TITLES = {
    ("bits", "score"): "Leaderboard of the bits track",
    ("sharing", "score"): "Leaderboard of the sharing track, by the efficiency in equilibrium",
    ("sharing", "graded_score"): "Leaderboard of the sharing track",
}
_MEANINGS = {
    ("bits", "score"): "A score of 0 is the best constant action, and 1 is the best response.",
    ("sharing", "score"): (
        f"The score is the efficiency, or 0 for a run with a NashConv over {STABLE}. From suite v4 "
        "on, it is also 0 if a user gets less than its min_share."
    ),
    ("sharing", "graded_score"): (
        f"Graded score = efficiency - NashConv - {SHORTFALL_COST:g} x shortfall - "
        f"{VIOLATION_COST:g} x violations. The shortfall is how far the users fall below their "
        "minimum share, and violations are the fraction of slots over the interference limit. An "
        f"efficient equilibrium scores 1, and a crashed or skipped run scores {LOWEST_GRADE:g}."
    ),
}
_IN_PERCENT = (
    "fraction_recovered",
    "fraction_of_estimate",
    "limit_violation_rate",
    "long_run_violation_rate",
)
_SHARING_DETAILS = {
    "limit_violation_rate": "over the limit",
    "long_run_efficiency": "long run",
    "cross_play": "cross-play",
    "score": "in equilibrium",
}
_SHARING_DETAILS_NOTE = (
    "Over the limit: the discounted fraction of slots in which the interference limit is exceeded. "
    "Long run: the efficiency without the discount. Cross-play: the efficiency when one user comes "
    "from another seed, for entries that have tables. In equilibrium: the efficiency, or 0 for a "
    f"run with a NashConv over {STABLE} or a user under its min_share."
)


class Section(NamedTuple):
    """A table under a title. The first row holds the column names, and notes follow the table."""

    title: str
    rows: list[list[str]]
    notes: list[str]


def _section(title: str, lines: list[dict[str, str]], notes: list[str]) -> Section:
    """A line that lacks a column gets a dash there."""
    heads = list(dict.fromkeys(head for line in sorted(lines, key=len)[::-1] for head in line))
    cells = [[line.get(head, "-") for head in heads] for line in lines]
    return Section(title, [heads, *cells], notes)


def _figure(value: float, metric: str) -> str:
    return f"{round(100 * value)}%" if metric in _IN_PERCENT else number(value, 3)


def label(row: Row) -> str:
    """The entry's name, marked with its source. A published entry's name has its mark already."""
    if row.source == THIS_RUN:
        return f"* {row.entry}"
    return row.entry if row.source == PUBLISHED else f"{row.entry} ({row.source})"


def _score_cell(row: Row) -> str:
    text = number(row.value, 3)
    if row.value is not None and row.high is not None and round(row.high - row.value, 3):
        text += f" ± {row.high - row.value:.3f}"
    return f"{text} ({row.missing} missing)" if row.missing else text


def _task_scores(row: Row, summary: Summary) -> dict[str, float]:
    lines = _lines_of(summary, row.track, row.metric)
    own = [line for line in lines if line["entry"] == row.entry and line["task"] != OVERALL]
    return {line["task"]: centre(line)[0] for line in own}


def _is_privileged(row: Row) -> bool:
    return row.track == "sharing" and row.seeds is not None and row.given != SAMPLES


def _leading_line(row: Row, summary: Summary) -> dict[str, str]:
    line = {
        "entry": label(row) + (" †" if _is_privileged(row) else ""),
        "rank": str(row.rank or "-"),
        row.metric.replace("_", " "): _score_cell(row),
    }
    if row.track == "sharing":
        line["efficiency"] = number(row.efficiency, 3)
        line["NashConv"] = f"{number(row.nash_conv, 3)} {row.nash_conv_kind}"
    else:
        scores = _task_scores(row, summary)
        for rung in RUNGS:
            if on_rung := [score for task, score in scores.items() if rung in task]:
                line[rung.lower()] = number(np.mean(on_rung).item(), 3)
    line["seeds"] = str(row.seeds or "-")
    if row.control:
        line["wins"] = f"{row.runs_above_control} of {row.runs}"
    return line


def _leading_notes(rows: list[Row]) -> list[str]:
    first = rows[0]
    key = []
    if any(row.source == THIS_RUN for row in rows):
        key.append("* marks the entries of this run.")
    if any("±" in _score_cell(row) for row in rows):
        key.append("± gives the 95% interval.")
    if control := next((row.control for row in rows if row.control), None):
        key.append(f"Wins are the runs that beat {control}, the strongest control on these tasks.")
    privileged = [f"`{row.entry}` had {row.given}" for row in rows if _is_privileged(row)]
    if privileged:
        key.append(
            f"† marks privileged information: {'; '.join(privileged)}. Samples are observations "
            "and rewards, and the model is the game's equations."
        )
    if first.track == "bits" and any(row.source in (CONTROL, REFERENCE) for row in rows):
        key.append("The controls and the reference use the model, so they are unranked.")

    unranked = [row for row in rows if row.unranked and row.seeds]
    reasons = [f"{row.entry} is unranked. {row.unranked}" for row in unranked]
    return [" ".join([_MEANINGS[first.track, first.metric], *key]), *reasons]


def _by_track(board: list[Row]) -> list[list[Row]]:
    tracks = dict.fromkeys(row.track for row in board)
    return [[row for row in board if row.track == track] for track in tracks]


def leaderboards(board: list[Row], summary: Summary) -> list[Section]:
    sections = []
    for rows in _by_track(board):
        lines = [_leading_line(row, summary) for row in rows]
        title = _TITLES[rows[0].track, rows[0].metric]
        sections.append(_section(title, lines, _leading_notes(rows)))
    return sections


def _detailed_line(row: Row, runs: list[Record], summary: Summary) -> dict[str, str]:
    line = {"entry": label(row)}
    if row.track == "sharing":
        for metric, head in _SHARING_DETAILS.items():
            for found in _lines_of(summary, row.track, metric):
                if (found["entry"], found["task"], found["tasks"]) == (
                    row.entry,
                    OVERALL,
                    row.tasks,
                ):
                    line[head] = _figure(found["mean"], metric)
    elif scores := _task_scores(row, summary):
        worst = min(scores, key=lambda task: scores[task])
        scenario, _, _ = worst.rpartition(", user")
        line["worst task"] = f"{number(scores[worst], 3)} ({scenario})"

    line["slots"] = f"{row.slots:,}" if row.slots else "-"
    if any(run.slot_count == DECLARED for run in runs):
        line["slots"] = f"{row.slots or 0:,} (declared)"
    return line | {"observation": row.observation or "-", "given": row.given}


def details(board: list[Row], records: list[Record], summary: Summary) -> list[Section]:
    sections = []
    for rows in _by_track(board):
        track = rows[0].track
        runs = runs_by_entry(records, track)
        lines = [_detailed_line(row, runs[row.entry], summary) for row in rows]
        notes = [_SHARING_DETAILS_NOTE] if track == "sharing" else []
        sections.append(_section(f"Details of the {track} track", lines, notes))
    return sections


def _lines_of(summary: Summary, track: str, metric: str) -> Summary:
    return [line for line in summary if line["track"] == track and line["metric"] == metric]


def _task_cell(line: dict[str, Any], all_tasks: int) -> str:
    value, interval = centre(line)
    text = _figure(value, line["metric"])
    if line["lower_bound"]:
        text = f"≥ {text}"
    elif line.get("nash_conv_kind", "exact") != "exact":
        text = f"≈ {text}"
    ends = [_figure(end, line["metric"]) for end in interval or ()]
    if len(set(ends)) > 1:
        text += f" [{', '.join(ends)}]"
    if line["task"] == OVERALL and line["tasks"] < all_tasks:
        text += f" ({line['tasks']} of {all_tasks} tasks)"
    if line["missing"]:
        text += f" ({line['missing']} missing)"
    return text


def _task_lines(lines: Summary) -> dict[str, dict[str, str]]:
    """By entry, its cell for each task, and for all tasks together if there are several."""
    tasks = list(dict.fromkeys(line["task"] for line in lines if line["task"] != OVERALL))
    columns = [*tasks, OVERALL] if len(tasks) > 1 else tasks
    found = {line["entry"]: dict.fromkeys(columns, "-") for line in lines}
    for line in lines:
        if line["task"] in columns:
            found[line["entry"]][line["task"]] = _task_cell(line, len(tasks))
    return found


def by_task(records: list[Record], summary: Summary) -> list[Section]:
    """A table for each metric, with a row for each entry and a column for each task."""
    sections = []
    for track, metrics in METRICS.items():
        for metric, title in metrics.items():
            cells = _task_lines(_lines_of(summary, track, metric))
            if not cells:
                continue
            rows = [["entry", *next(iter(cells.values()))]]
            rows += [[entry, *by_column.values()] for entry, by_column in cells.items()]
            if (track, metric) == ("self-play", "efficiency"):  # No leaderboard shows this.
                runs = runs_by_entry(records, track)
                given = ["given", *(given_to(runs[entry]) for entry in cells)]
                rows = [[*row, cell] for row, cell in zip(rows, given, strict=True)]
            sections.append(Section(title, rows, []))
    return sections


def cell_note(summary: Summary, is_drawn: bool) -> str:
    """What the cells of `by_task` mean."""
    by_mean = {line["track"] for line in summary if line["shown"] == "mean"}
    kind = "mean" if by_mean else "interquartile mean"
    note = f"Each cell is the {kind} over seeds, with its 95% t interval if the seeds differ."
    if is_drawn and "bits" in by_mean:
        note += " The interval of the mean over all tasks covers the draw of the tasks too."
    if any(line.get("nash_conv_kind", "exact") != "exact" for line in summary):
        note += " ≥ marks a lower bound, and ≈ a figure that rests on an uncertified NashConv."
    return note
