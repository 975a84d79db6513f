"""Scoring entries on a suite, beside the reference policies."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from specshare_baselines._tasks.scale import score_scale
from specshare_env import SpecShareError
from specshare_env._arguments.resolving import NOT_PASSED, passed, resolve_matchup, resolve_view
from specshare_env._basics.errors import check_choice, check_whole
from specshare_training._basics.storage import PathLike
from specshare_training._benchmark.entrants import Entrant, entrant_jobs
from specshare_training._benchmark.jobs.entries import Reference
from specshare_training._benchmark.jobs.job import Job, Task
from specshare_training._benchmark.results.collecting import collect
from specshare_training._benchmark.results.results import Results
from specshare_training._benchmark.rules import DEFAULT_SUITE, SUITES
from specshare_training._benchmark.suites import SUITE_IDS, short_name, task_of, track_tasks


def references(task: Task) -> tuple[str, ...]:
    return task._rules.references


def _suite_tasks(suite: str, track: str | None) -> list[Task]:
    tracks = [one.name for one in SUITES[suite]]
    if track is None:
        return [task for name in tracks for task in track_tasks(name, suite)]

    for other, its_tracks in reversed(SUITES.items()):
        if track in (one.name for one in its_tracks) and track not in tracks:
            raise SpecShareError(f"The track {track} is in suite {other}. Add --suite {other}.")
    check_choice("track", track, tracks)
    return list(track_tasks(track, suite))


def _check_own(tasks: Sequence[Task]) -> None:
    if not tasks:
        raise SpecShareError("tasks must list at least one Task, as generate_tasks returns them.")
    if len({(task.scenario.name, task.user) for task in tasks}) < len(tasks):
        raise SpecShareError("Two tasks have one name. Give each scenario its own.")
    for task in tasks:
        if not task.budget or task.user is None:
            continue
        scale = score_scale(resolve_matchup(task), task._rules.constants)
        if not scale.is_meaningful:
            raise SpecShareError(
                f"On {task.scenario.name} the best response is not known to beat a constant level "
                "clearly, so a score has no meaning. Take tasks from generate_tasks."
            )


def _listed(entries: Entrant | Sequence[Entrant]) -> Sequence[Entrant]:
    if isinstance(entries, str) or not isinstance(entries, Sequence):
        return [entries]
    return entries


def _check_entrant(entrant: Entrant, own: list[Job], earlier: list[Job], tasks: list[Task]) -> None:
    """Its `own` jobs must exist, under a name that no earlier entry or reference has."""
    if not own:
        raise SpecShareError(
            f"{entrant} fits no task of the suite. Check --track, and that its observation and "
            "number of levels are those of a suite scenario."
        )
    taken = {job.label for job in earlier}
    for task in tasks:
        taken.update(references(task))
    clash = taken & {job.label for job in own}
    if clash:
        raise SpecShareError(
            f"Two entries, or an entry and a reference row, are called {min(clash)!r}. Rename one."
        )


def _reference_jobs(tasks: list[Task], entered: list[Job], seed: int) -> list[Job]:
    """On the tracks that some entry plays, or on all if there is no entry."""
    played = {job.task.track for job in entered}
    return [
        Job(name, Reference(name), replace(task, seed=seed), reference=True)
        for task in tasks
        if task.track in played or not played
        for name in references(task)
    ]


def benchmark(
    entries: Entrant | Sequence[Entrant] = (),
    out: PathLike | None = None,
    *,
    suite: str = DEFAULT_SUITE,
    track: str | None = None,
    tasks: Sequence[Task | str] | None = None,
    seeds: int = 5,
    seed: int = 0,
    observation: str | None = None,
    window: int | None = None,
    last_action: bool = NOT_PASSED,
    workers: int | None = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    reuse: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **view: Any,
) -> Results:
    """Score entries on a suite, beside the paper's policies.

    Args:
        entries: each is a function of a `Task` (or its `module:factory`), one of our learners by
            name, a folder of runs, or a stable-baselines3 zip. Loading a zip runs pickled code.
        out: a folder for the results, with `overwrite`, `scheduler` and `progress` as in `sweep`.
        reuse: keep the jobs of your own entries that an earlier run finished in `out`, if their
            own files are unchanged. Those of an interrupted run are kept without it.
        suite: "v5" is the current one. "v1" to "v4" are kept for earlier results.
        track: "bits" or "sharing"; in "v1", "deviator" or "self-play". By default both.
        tasks: take the suite's place, such as those of `generate_tasks`, or tasks' ids.
        seeds: how many, from `seed` on. A saved model has its own.
        observation: what a deviator sees, with `window`. "ppo@schedule" says it for one learner.
        last_action: show a deviator its own last level too. In "v4" the stock learners always are.
        workers: local processes. With 1, a function runs in this process.

    Returns:
        A record for each job, and their summary over seeds.
    """
    suite = short_name(suite)
    asked = passed(observation=observation, window=window, last_action=last_action, **view)
    if reuse and overwrite:
        raise SpecShareError("--reuse keeps saved jobs and --overwrite runs them again. Drop one.")
    first_seed = check_whole("seed", seed, 0)
    all_seeds = range(first_seed, seed + check_whole("seeds", seeds))

    if tasks is None:
        chosen = _suite_tasks(suite, track)
        suite_id = SUITE_IDS[suite]
    else:
        chosen = [task_of(task) for task in ([tasks] if isinstance(tasks, str) else tasks)]
        _check_own(chosen)
        suite_id = None

    resolve_view(asked, {}, {})  # Refuses bad keywords, whatever the entries.
    jobs: list[Job] = []
    for entrant in _listed(entries):
        own = entrant_jobs(entrant, chosen, all_seeds, asked)
        _check_entrant(entrant, own, jobs, chosen)
        jobs += own
    jobs += _reference_jobs(chosen, jobs, seed)
    return collect(jobs, suite_id, out, overwrite, workers, scheduler, progress, reuse)
