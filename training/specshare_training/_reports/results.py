"""The results of a benchmark or a sweep, and their files."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from specshare_env import SpecShareError
from specshare_training._basics.storage import (
    PathLike,
    csv_text,
    plain,
    read_versioned,
    refuse_existing,
    versioned,
    write_file,
)
from specshare_training._jobs.job import Job
from specshare_training._jobs.runner import run_jobs
from specshare_training._reports.summary import metrics_of, summarise

_FILES = ("results.json", "results.csv", "report.html")


@dataclass(frozen=True)
class Results:
    """All as JSON data.

    Attributes:
        suite: the benchmark suite's id; None for a sweep.
        records: one for each finished job: its entry, task, settings, result and learning curve.
        summary: the interquartile mean over seeds, for each entry, metric and task.
        failures: the jobs that failed, each with its error. Running again retries them.
        scenarios: the keys of each scenario, by name.
        reused: jobs found already done. stale: saved jobs of other settings, code or package
            versions, kept but left out.
    """

    suite: str | None
    summary: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    scenarios: dict[str, Any]
    records: list[dict[str, Any]]
    reused: int
    stale: int


def _tidy(results: Results) -> list[dict[str, Any]]:
    """One number a row."""
    rows = []
    for record in results.records:
        about = {k: record[k] for k in ("track", "entry", "scenario", "user", "opponents", "seed")}
        values, result = metrics_of(record), record["result"]
        if values and record["track"] == "deviator":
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
    out: PathLike | None,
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
        refuse_existing([folder / name for name in _FILES], overwrite or (folder / "jobs").is_dir())
    batch = run_jobs(jobs, folder, workers, scheduler, progress, redo=overwrite)
    results = Results(
        suite=suite,
        summary=summarise(batch.records),
        failures=batch.failures,
        scenarios={job.task.scenario.name: plain(job.task.scenario.to_dict()) for job in jobs},
        records=batch.records,
        reused=batch.reused,
        stale=batch.stale,
    )
    if folder:
        from specshare_training._reports.page import report_html

        (folder / "jobs").mkdir(parents=True, exist_ok=True)
        write_file(folder / _FILES[0], versioned("results", asdict(results), indent=None))
        write_file(folder / _FILES[1], csv_text(_tidy(results)))
        write_file(folder / _FILES[2], report_html(results))
    return results


def load_results(path: PathLike) -> Results:
    """Read a `results.json`, or the folder that holds one."""
    path = Path(path)
    data = read_versioned(path / _FILES[0] if path.is_dir() else path, "results")
    try:
        return Results(**{field.name: data[field.name] for field in fields(Results)})
    except KeyError as error:
        raise SpecShareError(f"{path} is damaged: it lacks {error}. Make it again.") from None
