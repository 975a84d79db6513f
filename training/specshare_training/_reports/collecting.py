"""Running a list of jobs, and writing their results as JSON, CSV and a page."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from specshare_training._basics import storage
from specshare_training._jobs.job import Job
from specshare_training._jobs.runner import run_jobs
from specshare_training._reports.page import report_html
from specshare_training._reports.results import RESULTS_FILE, Results
from specshare_training._reports.summary import metrics_of, summarise

_FILES = (RESULTS_FILE, "results.csv", "report.html")


def _tidy(results: Results) -> list[dict[str, Any]]:
    """One number a row."""
    rows = []
    for record in results.records:
        about = {k: record[k] for k in ("track", "entry", "scenario", "user", "opponents", "seed")}
        values, result = metrics_of(record), record["result"]
        if values and record["user"] is not None:
            values["gain"] = result["gain"]
            for name, key in (("gain", "gain_interval"), ("certified_gain", "certified_gain")):
                values |= zip((f"{name}_low", f"{name}_high"), result[key] or (), strict=False)
        for metric, value in values.items():
            note = result["nash_conv_kind"] if metric == "nash_conv" else ""
            rows.append(about | {"metric": metric, "value": value, "note": note})
    return rows


def collect(
    jobs: Sequence[Job],
    suite: str | None,
    out: storage.PathLike | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
) -> Results:
    """Run the jobs, and write the three files.

    They are rebuilt freely from the saved jobs beside them. Where those are absent, replacing them
    would lose results, and needs `overwrite`, which also runs any saved jobs again.
    """
    folder = None if out is None else Path(out)
    if folder:
        may_replace = overwrite or (folder / "jobs").is_dir()
        storage.refuse_existing([folder / name for name in _FILES], may_replace)
    batch = run_jobs(jobs, folder, workers, scheduler, progress, redo=overwrite)
    results = Results(
        suite=suite,
        summary=summarise(batch.records, batch.failures, is_drawn=suite is None),
        failures=batch.failures,
        scenarios={
            job.task.scenario.name: storage.plain(job.task.scenario.to_dict()) for job in jobs
        },
        records=batch.records,
        reused=len(batch.reused),
        reused_jobs=batch.reused,
        stale=batch.stale,
    )
    if folder:
        (folder / "jobs").mkdir(parents=True, exist_ok=True)
        storage.write_versioned(folder / _FILES[0], "results", asdict(results), indent=None)
        storage.write_file(folder / _FILES[1], storage.csv_text(_tidy(results)))
        storage.write_file(folder / _FILES[2], report_html(results))
    return results
