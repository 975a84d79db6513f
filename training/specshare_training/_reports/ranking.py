"""The tables that lead a report: one line for each entry of a track of the second suite."""

from collections import defaultdict
from typing import Any

from specshare_training._learners.base import SAMPLES
from specshare_training._reports.results import Results
from specshare_training._reports.summary import OVERALL, cell, task_tables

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
            cell(row | {"iqm": row["mean"], "interval": None}, 0),
            f"{cell(worst | {'interval': None}, 0)} ({worst['task'].rpartition(', user')[0]})",
            f"{slots:,}" if slots else "-",
        ]
        if (given := given_to(runs[entry])) == SAMPLES and row["tasks"] == most:
            ranked.append(line)
        else:
            apart.append([*line, given])
    heads = ["entry", "score", "mean", "worst task", "slots"]
    found = {
        "Ranking from the bits alone: 0 is the best constant level, 1 the best response": [
            heads,
            *ranked,
        ],
        "Listed apart: given more than the bits, or short of tasks": [[*heads, "given"], *apart],
    }
    return {title: table for title, table in found.items() if len(table) > 1}


def rankings(results: Results) -> dict[str, Table]:
    return _bits(results)


def tables(results: Results) -> dict[str, Table]:
    """By title: the rankings, then each metric task by task."""
    return rankings(results) | task_tables(results.summary)
