"""The results of a benchmark or a sweep."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from specshare_env import SpecShareError
from specshare_training._basics.storage import (
    PathLike,
    read_versioned,
)

RESULTS_FILE = "results.json"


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


def load_results(path: PathLike) -> Results:
    """Read a `results.json`, or the folder that holds one."""
    path = Path(path)
    data = read_versioned(path / RESULTS_FILE if path.is_dir() else path, "results")
    try:
        return Results(**{field.name: data[field.name] for field in fields(Results)})
    except KeyError as error:
        raise SpecShareError(f"{path} is damaged: it lacks {error}. Make it again.") from None
