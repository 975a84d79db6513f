"""The results of a benchmark or a sweep."""

from dataclasses import dataclass, fields
from pathlib import Path

from specshare_env import SpecShareError
from specshare_training._basics.storage import PathLike, read_versioned
from specshare_training._benchmark.results.contents import Contents
from specshare_training._benchmark.results.text import as_text

RESULTS_FILE = "results.json"


@dataclass(frozen=True)
class Results(Contents):
    """All as JSON data. Printing it shows the ranking.

    Attributes:
        suite: the benchmark suite's id; None for a sweep.
        records: one for each finished job: its entry, task, settings, result and learning curve.
        summary: the mean and the interquartile mean over seeds, for each entry, metric and task.
        failures: the jobs that failed, each with its error. Running again retries them.
        scenarios: the keys of each scenario, by name.
        reused: jobs found already done. stale: saved jobs of other settings, code or package
            versions, kept but left out.
        reused_jobs: each of the reused jobs, with the time at which it was `saved`.
    """

    def __str__(self) -> str:
        return as_text(self)


def load_results(path: PathLike) -> Results:
    """Open the results of a benchmark or a sweep, from any release.

    Args:
        path: a `results.json`, or the folder that holds one.

    Returns:
        Its records and their summary.
    """
    path = Path(path)
    data = read_versioned(path / RESULTS_FILE if path.is_dir() else path, "results")
    data.setdefault("reused_jobs", [])  # New in version 3.
    try:
        return Results(**{part.name: data[part.name] for part in fields(Results)})
    except KeyError as error:
        raise SpecShareError(f"{path} is damaged: it lacks {error}. Make it again.") from None
