"""The tables that lead a report: one line for each entry of a track of the second suite."""

from collections import defaultdict
from typing import Any

import numpy as np

from specshare_training._learners.base import SAMPLES
from specshare_training._reports.results import Results
from specshare_training._reports.summary import (
    METRICS,
    OVERALL,
    STABLE,
    cell,
    interquartile_mean,
    metrics_of,
    task_name,
    task_tables,
)

Table = list[list[str]]


def runs_by_entry(results: Results, track: str) -> dict[str, list[dict[str, Any]]]:
    found = defaultdict(list)
    for record in results.records:
        if record["track"] == track and record["result"]:
            found[record["entry"]].append(record)
    return found


def given_to(runs: list[dict[str, Any]]) -> str:
    """Whatever any of an entry's runs had beyond samples."""
    return ", ".join(sorted({run["given"] for run in runs} - {SAMPLES})) or SAMPLES


def _bits(results: Results) -> dict[str, Table]:
    runs, rows = (
        runs_by_entry(results, "bits"),
        [r for r in results.summary if r["track"] == "bits"],
    )
    overall = sorted((row for row in rows if row["task"] == OVERALL), key=lambda row: -row["iqm"])
    most = max((row["tasks"] for row in overall), default=0)
    ranked, apart = [], []
    for row in overall:
        entry = row["entry"]
        own = [other for other in rows if other["entry"] == entry and other["task"] != OVERALL]
        worst = min(own, key=lambda other: other["iqm"])
        slots = max(run["slots"] or 0 for run in runs[entry])
        line = [
            entry,
            cell(row, most),
            cell(row | {"iqm": row["mean"], "interval": None, "missing": 0}, 0),
            f"{cell(worst | {'interval': None}, 0)} ({worst['task'].rpartition(', user')[0]})",
            (f"{slots:,}" if slots else "-")
            + " (declared)" * any(r.get("declared") for r in runs[entry]),
        ]
        if (
            (given := given_to(runs[entry])) == SAMPLES
            and row["tasks"] == most
            and not row.get("missing")
        ):
            ranked.append(line)
        else:
            apart.append([*line, given])
    heads = ["entry", "score", "mean", "worst task", "slots"]
    found = {
        "Ranking from the bits alone: 0 is the best constant level, 1 the best response": [
            heads,
            *ranked,
        ],
        "Listed apart: given more than the bits, or short of tasks or runs": [
            [*heads, "given"],
            *apart,
        ],
    }
    return {title: table for title, table in found.items() if len(table) > 1}


def _stable_cell(runs: list[dict[str, Any]]) -> str:
    """Of the runs that get there: their efficiency, their number, and their broken limits."""
    there = [run["result"] for run in runs if metrics_of(run).get("stable")]
    if not there:
        return f"0 of {len(runs)}" if runs else "-"
    efficiency, broken = (
        interquartile_mean(np.array([result[key] for result in there]))
        for key in ("efficiency", "limit_violation_rate")
    )
    return f"{efficiency:.3f} ({len(there)} of {len(runs)}), {broken:.0%} over"


def _sharing(results: Results) -> dict[str, Table]:
    entries = runs_by_entry(results, "sharing")
    tasks = list(dict.fromkeys(task_name(run) for runs in entries.values() for run in runs))
    ranked = []
    for entry, runs in entries.items():
        lost = [
            run | {"result": None}
            for run in (*results.failures, *results.records)
            if not run.get("result")
        ]
        every = runs + [run for run in lost if (run["track"], run["entry"]) == ("sharing", entry)]
        by_task = [[run for run in every if task_name(run) == task] for task in tasks]
        reached = [[metrics_of(run).get("stable_efficiency", 0) for run in own] for own in by_task]
        mean = np.mean([np.mean(values or [0]) for values in reached])
        ranked.append((mean, [entry, given_to(runs), f"{mean:.3f}", *map(_stable_cell, by_task)]))
    title = (
        f"Efficiency at a NashConv of at most {STABLE} (runs that get there), and their slots over "
        "the limit. The mean counts every other run as 0"
    )
    lines = [line for _, line in sorted(ranked, key=lambda pair: -pair[0])]
    return {title: [["entry", "given", "mean", *tasks], *lines]} if lines else {}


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
