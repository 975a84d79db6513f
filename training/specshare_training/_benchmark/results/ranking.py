"""A report's tables: the rankings that lead it, and each metric task by task."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from specshare_env._tasks.single_agent import RUNGS
from specshare_env._tasks.specs import ObservationSpec
from specshare_training._benchmark.jobs.budget import DECLARED, Standing
from specshare_training._benchmark.results.contents import Contents
from specshare_training._benchmark.results.published import MARK, with_published
from specshare_training._benchmark.results.summary import (
    LOWEST_GRADE,
    METRICS,
    OVERALL,
    SHORTFALL_COST,
    STABLE,
    VIOLATION_COST,
    centre,
    summarise,
)
from specshare_training._learners.base import SAMPLES

Table = list[list[str]]  # The first line holds the heads.
_Rows = dict[str, dict[str, Any]]  # One entry's rows of the summary, by task.

_IN_PERCENT = (
    "fraction_recovered",
    "fraction_of_estimate",
    "limit_violation_rate",
    "long_run_violation_rate",
)
_RANKED = "Ranking from the bits alone: 0 is the best constant level, 1 the best response"
_APART = "Listed apart: given more than the bits, or short of tasks or runs"
_SHARING = "Efficiency in equilibrium"
_SHARING_APART = "Efficiency in equilibrium, listed apart: over the budget, or not counted"
_GRADED = "Sharing: the efficiency less NashConv, where an exact efficient equilibrium scores 1"
_GRADED_APART = "Sharing, listed apart: over the budget, not counted, or short of tasks"
_GRADED_COLUMNS = {
    "efficiency": "efficiency",
    "nash_conv": "NashConv",
    "limit_violation_rate": "over the limit",
    "long_run_efficiency": "long run",
    "cross_play": "cross-play",
    "score": "in equilibrium",
}


def decimals(value: float) -> str:
    rounded = round(value, 3) + 0.0  # Adding zero turns -0.0 into 0.0.
    return f"{rounded:.3f}"


def cell(row: dict[str, Any] | None, most_tasks: int) -> str:
    if row is None:
        return "-"
    percent = row["metric"] in _IN_PERCENT

    def number(value: float) -> str:
        return f"{round(100 * value)}%" if percent else decimals(value)

    value, interval = centre(row)
    text = number(value)
    if row["lower_bound"]:
        text = f"≥ {text}"
    ends = [number(end) for end in interval or ()]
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


def runs_by_entry(results: Contents, track: str) -> dict[str, list[dict[str, Any]]]:
    found = defaultdict(list)
    for record in results.records:
        if record["track"] == track and record["result"]:
            found[record["entry"]].append(record)
    return found


def beyond_samples(runs: list[dict[str, Any]]) -> list[str]:
    """Whatever any of an entry's runs had beyond its budget of samples."""
    return list(dict.fromkeys(part for run in runs for part in Standing.of(run).beyond_samples))


def given_to(runs: list[dict[str, Any]]) -> str:
    return ", ".join(beyond_samples(runs)) or SAMPLES


def _view_in_words(run: dict[str, Any]) -> str:
    settings = run["settings"]
    result = run["result"]
    if run["reference"] or "observation" not in settings:
        return "-"
    if "saw" in result:
        return str(result["saw"])
    is_users_own = "clock" not in settings
    if is_users_own and run["user"] is None and result.get("disagreement") is None:
        return "the bits"  # A public policy keeps as many of them as it likes.

    mode = "history" if settings["observation"] == "history" else "signal"
    seen = ObservationSpec(observation=mode, window=settings["window"]).in_words()
    has_tasks_clock = run["track"] == "sharing" and "factory" in settings
    if settings.get("clock") or has_tasks_clock:  # Its period differs from task to task.
        seen = seen.removesuffix(" alone") + " and a clock"
    return seen


def _budget_cells(runs: list[dict[str, Any]]) -> list[str]:
    """The columns "slots" and "saw"."""
    slots = max(run.get("slots") or 0 for run in runs)
    text = f"{slots:,}" if slots else "-"
    if any(Standing.of(run).slot_count == DECLARED for run in runs):
        text += " (declared)"
    return [text, "; ".join(dict.fromkeys(map(_view_in_words, runs)))]


def _has_breach(runs: list[dict[str, Any]]) -> bool:
    return any(Standing.of(run).breaches for run in runs)


def _scores(summary: list[dict[str, Any]], track: str) -> dict[str, _Rows]:
    """The rows of each entry by task, with the one over all tasks last."""
    found: dict[str, _Rows] = defaultdict(dict)
    for row in _rows_of(summary, track, "score"):
        found[row["entry"]][row["task"]] = row
    return found


def _rung_mean(task_scores: dict[str, float], rung: str) -> str:
    on_rung = [score for task, score in task_scores.items() if rung in task]
    return decimals(np.mean(on_rung).item()) if on_rung else "-"


def _worst_task(task_scores: dict[str, float]) -> str:
    worst = min(task_scores, key=lambda task: task_scores[task])
    scenario, _, _ = worst.rpartition(", user")
    return f"{decimals(task_scores[worst])} ({scenario})"


def _bits(results: Contents) -> dict[str, Table]:
    runs = runs_by_entry(results, "bits")
    scores = _scores(results.summary, "bits")
    overalls = {entry: rows[OVERALL] for entry, rows in scores.items()}
    most_tasks = max((row["tasks"] for row in overalls.values()), default=0)
    by_mean = any(row.get("shown") == "mean" for row in overalls.values())
    tasks = {task for rows in scores.values() for task in rows}
    rungs = [rung for rung in RUNGS if any(rung in task for task in tasks)]

    middle = ["mean", *map(str.lower, rungs)] if by_mean else ["score", "mean"]
    heads = ["entry", *middle, "worst task", "slots", "saw"]
    found = {_RANKED: [heads], _APART: [[*heads, "given"]]}
    for entry in sorted(scores, key=lambda entry: -centre(overalls[entry]).value):
        overall = overalls[entry]
        task_scores = {
            task: centre(row).value for task, row in scores[entry].items() if task != OVERALL
        }
        line = [entry, cell(overall, most_tasks)]
        if by_mean:
            line += [_rung_mean(task_scores, rung) for rung in rungs]
        else:
            line.append(decimals(overall["mean"]))
        line += [_worst_task(task_scores), *_budget_cells(runs[entry])]

        is_complete = overall["tasks"] == most_tasks and not overall.get("missing")
        if is_complete and not beyond_samples(runs[entry]):
            found[_RANKED].append(line)
        else:
            found[_APART].append([*line, given_to(runs[entry])])
    return found


def _mean_over(tasks: list[str], rows: _Rows) -> str:
    """A task that the entry did not play counts as 0."""
    means = [rows[task]["mean"] if task in rows else 0.0 for task in tasks]
    return decimals(sum(means) / len(means))


def _disagreement(runs: list[dict[str, Any]]) -> str:
    """The mean over the runs of a team, whose automaton is what is ranked."""
    parts = [run["result"]["disagreement"] for run in runs if _is_of_a_team(run)]
    return decimals(sum(parts) / len(parts)) if parts else "-"


def _is_of_a_team(record: dict[str, Any]) -> bool:
    return record["track"] == "sharing" and (record["result"] or {}).get("disagreement") is not None


def _sharing(results: Contents) -> dict[str, Table]:
    runs = runs_by_entry(results, "sharing")
    # From the records, since the summary of an earlier release has no score here.
    scores = _scores(summarise(results.records, results.failures), "sharing")
    names = dict.fromkeys(task for rows in scores.values() for task in rows)
    tasks = [task for task in names if task != OVERALL]
    means = {entry: _mean_over(tasks, rows) for entry, rows in scores.items()}

    of_teams = ["disagreement"] if any(map(_is_of_a_team, results.records)) else []
    heads = ["entry", "mean", *tasks, "over the limit", *of_teams, "slots", "saw", "given"]
    found = {_SHARING: [heads], _SHARING_APART: [heads]}
    for entry in sorted(scores, key=lambda entry: -float(means[entry])):
        rows = scores[entry]
        own = runs[entry]
        cells = [decimals(rows[task]["mean"]) if task in rows else "-" for task in tasks]
        missing = rows[OVERALL]["missing"]
        remark = f"{given_to(own)}; {missing} runs missing" if missing else given_to(own)
        violations = np.mean([run["result"]["limit_violation_rate"] for run in own])
        line = [entry, means[entry], *cells, f"{violations:.1%}"]
        if of_teams:
            line.append(_disagreement(own))
        line += [*_budget_cells(own), remark]
        found[_SHARING_APART if _has_breach(own) else _SHARING].append(line)
    return found


def _graded(results: Contents) -> dict[str, Table]:
    """The sharing track from the fifth suite on. Each cell is a mean over tasks and seeds."""
    runs = runs_by_entry(results, "sharing")
    overall = {
        (row["entry"], row["metric"]): row
        for row in results.summary
        if row["track"] == "sharing" and row["task"] == OVERALL
    }
    most_tasks = max(row["tasks"] for row in overall.values())

    def mean(entry: str, metric: str) -> str:
        row = overall.get((entry, metric))
        return cell(row | {"mean_interval": None}, 0) if row else "-"

    heads = ["entry", "graded score", *_GRADED_COLUMNS.values()]
    heads += ["disagreement", "slots", "saw", "given"]
    found = {_GRADED: [heads], _GRADED_APART: [heads]}
    for entry in sorted(runs, key=lambda entry: -overall[entry, "graded_score"]["mean"]):
        grade = overall[entry, "graded_score"]
        own = runs[entry]
        line = [entry, cell(grade, most_tasks)]
        line += [mean(entry, metric) for metric in _GRADED_COLUMNS]
        line += [_disagreement(own), *_budget_cells(own), given_to(own)]
        is_apart = grade["tasks"] < most_tasks or _has_breach(own)
        found[_GRADED_APART if is_apart else _GRADED].append(line)
    return found


def _has_grades(results: Contents) -> bool:
    return any(row["metric"] == "graded_score" for row in results.summary)


def cell_note(results: Contents) -> str:
    by_mean = any(row.get("shown") == "mean" for row in results.summary)
    kind = "mean" if by_mean else "interquartile mean"
    note = f"A cell is the {kind} over seeds, with its 95% t interval where that shows."
    on_bits = [row for row in results.summary if row["track"] == "bits"]
    if results.suite is None and any(row.get("shown") == "mean" for row in on_bits):
        note += " The interval of the mean over all tasks covers the draw of the tasks too."
    if any(row["track"] == "sharing" for row in results.summary):
        note += (
            " Efficiency in equilibrium is the mean sum of the shares, where a run whose "
            f"certified NashConv is over {STABLE} counts as 0."
        )
    if any("min_share" in record for record in results.records):
        note += " So does one that leaves a user under its min_share."
    if any(map(_is_of_a_team, results.records)):
        note += " A team's figures and certificate are its automaton's, and not its agents' own."
    if _has_grades(results):
        note += (
            f" The graded score also costs {SHORTFALL_COST:g} times any share that is short of "
            f"min_share, and {VIOLATION_COST:g} times the discounted rate over the limit. It is "
            f"at least {LOWEST_GRADE:g}, as it is for a run that is missing or has no certificate. "
            "Cross-play is the efficiency where one user comes from another seed."
        )
    if len(with_published(results).records) > len(results.records):
        note += f" A row marked{MARK} is from our own runs, on the same tasks and budget."
    return note


def rankings(results: Contents) -> dict[str, Table]:
    results = with_published(results)
    found = _bits(results) | (_graded(results) if _has_grades(results) else _sharing(results))
    return {title: table for title, table in found.items() if len(table) > 1}


def by_task(results: Contents) -> dict[str, Table]:
    """Each metric task by task. Where no ranking says it, with what each entry was given."""
    found = task_tables(results.summary)
    entries = runs_by_entry(results, "self-play")
    table = found.get(METRICS["self-play"]["efficiency"], [])
    if entries and all("given" in run for runs in entries.values() for run in runs):
        heads, *lines = table
        heads.append("given")
        for line in lines:
            entry = line[0]
            line.append(given_to(entries.get(entry, [])))
    return found


def tables(results: Contents) -> dict[str, Table]:
    return rankings(results) | by_task(results)
