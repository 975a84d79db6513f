"""The files of a results folder: JSON, two CSV tables, the figures and the HTML report."""

import base64
from collections.abc import Iterator
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from specshare_baselines._basics.files import write_file
from specshare_training._basics import storage
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.jobs.runner import reuse_in_words, warnings_of
from specshare_training._benchmark.results import tables
from specshare_training._benchmark.results.leaderboard import source_of
from specshare_training._benchmark.results.results import (
    RESULTS_FILE,
    Comparison,
    Results,
    compared,
)
from specshare_training._benchmark.results.summary import scores_of
from specshare_training._plots.axes import image_bytes
from specshare_training._plots.benchmark import figures, is_figure_file

_RUNS_FILE = "results.csv"
_LEADERBOARD_FILE = "leaderboard.csv"
_PAGE_FILE = "report.html"
_FIGURES = "figures"
FILES = (RESULTS_FILE, _RUNS_FILE, _LEADERBOARD_FILE, _PAGE_FILE)
_ABOUT = ("track", "entry", "scenario", "user", "opponents", "seed")


def _gains(result: dict[str, Any]) -> dict[str, float]:
    """A deviator's gain and the best constant's, and the ends of the intervals that exist."""
    names = ("gain", "constant_gain")
    values = {name: result[name] for name in names if result.get(name) is not None}
    intervals = {"gain": result["gain_interval"], "certified_gain": result["certified_gain"]}
    for name, interval in intervals.items():
        if interval:
            low, high = interval
            values[f"{name}_low"] = low
            values[f"{name}_high"] = high
    return values


def _note(run: Record, metric: str) -> str:
    if run.is_missing:
        return "crashed" if run.error else "skipped"
    if metric in ("nash_conv", "graded_score"):
        return str(run.result["nash_conv_kind"])
    return "efficiency in equilibrium" if (run.track, metric) == ("sharing", "score") else ""


def _tidy(runs: list[Record]) -> Iterator[dict[str, Any]]:
    """One row for each metric of each run."""
    for run in runs:
        values = scores_of(run)
        if run.result and run.user is not None:
            values |= _gains(run.result)
        for metric, value in values.items():
            yield {
                **{key: getattr(run, key) for key in _ABOUT},
                "metric": metric,
                "value": value,
                "note": _note(run, metric),
                "source": source_of(run),
                "is_ranked_metric": run.rules.is_ranked and metric == run.rules.metric,
            }


def _page(results: Results, comparison: Comparison, pictures: list[dict[str, str]]) -> str:
    runs, summary, rows = comparison
    source = resources.files("specshare_training._benchmark.results").joinpath(_PAGE_FILE)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    return environment.from_string(source.read_text("utf-8")).render(
        results=results,
        leaderboards=tables.leaderboards(rows, summary),
        pictures=pictures,
        details=tables.details(rows, runs, summary),
        by_task=tables.by_task(runs, summary),
        note=tables.cell_note(summary, results.suite is None),
        sources={
            name: source_of(run)
            for run in runs
            for name in (run.entry, *(tables.label(row) for row in rows if row.entry == run.entry))
        },
        warnings=warnings_of(runs),
        reuse=reuse_in_words([Record.from_json(job) for job in results.reused_jobs]),
        versions=runs[0].versions if runs else {},
    )


def _save_figures(comparison: Comparison, folder: Path) -> Iterator[dict[str, str]]:
    """Save each figure as a PNG and a PDF, and yield what the page needs to show it."""
    for name, title, caption, figure in figures(comparison.runs, comparison.rows):
        png = image_bytes(figure)
        write_file(folder / f"{name}.png", png)
        write_file(folder / f"{name}.pdf", image_bytes(figure, "pdf"))
        encoded = base64.b64encode(png).decode()
        yield {"name": name, "title": title, "caption": caption, "png": encoded}


def write_results(results: Results, folder: Path) -> None:
    storage.write_versioned(folder / RESULTS_FILE, "results", asdict(results), indent=None)
    comparison = compared(results)
    took_part = {(line["track"], line["entry"]) for line in comparison.summary}
    entered = [run for run in comparison.runs if (run.track, run.entry) in took_part]
    write_file(folder / _RUNS_FILE, storage.csv_text(list(_tidy(entered))))
    if comparison.rows:
        rows = [asdict(row) for row in comparison.rows]
        write_file(folder / _LEADERBOARD_FILE, storage.csv_text(rows))
    else:  # An earlier run's would no longer match.
        (folder / _LEADERBOARD_FILE).unlink(missing_ok=True)

    with storage.new_folder(folder / _FIGURES, stale=is_figure_file) as scratch:
        pictures = list(_save_figures(comparison, scratch))
    write_file(folder / _PAGE_FILE, _page(results, comparison, pictures))
