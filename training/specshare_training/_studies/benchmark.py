"""Scoring entries on a suite, beside the reference policies."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

from specshare_baselines.internal import score_scale
from specshare_env import SpecShareError
from specshare_env.internal import Observer, check_choice, check_whole
from specshare_training._basics.storage import PathLike
from specshare_training._jobs.entries import Reference
from specshare_training._jobs.job import TRACKS, Job, Task
from specshare_training._reports.collecting import collect
from specshare_training._reports.results import Results
from specshare_training._studies.entrants import Entrant, entrant_jobs
from specshare_training._studies.suites import REFERENCES, SUITE_IDS, track_tasks


def _suite_tasks(suite: str, track: str | None) -> list[Task]:
    for other, tracks in reversed(TRACKS.items()):
        if track in tracks and track not in TRACKS[suite]:
            raise SpecShareError(f"The track {track} is in suite {other}. Add --suite {other}.")
    if track is not None:
        check_choice("track", track, TRACKS[suite])
    return [
        task for name in TRACKS[suite] if track in (None, name) for task in track_tasks(name, suite)
    ]


def _check_own(tasks: Sequence[Task]) -> None:
    if not tasks or not all(isinstance(task, Task) for task in tasks):
        raise SpecShareError("tasks must list at least one Task, as generate_tasks returns them.")
    if len({(task.scenario.name, task.user) for task in tasks}) < len(tasks):
        raise SpecShareError("Two tasks have one name. Give each scenario its own.")
    for task in tasks:
        if not task.budget or task.user is None:
            continue
        if not score_scale(task.scenario, task.user, task.opponents, task.suite).is_meaningful:
            raise SpecShareError(
                f"On {task.scenario.name} the best response is not known to beat a constant level "
                "clearly, so a score has no meaning. Take tasks from generate_tasks."
            )


def benchmark(
    entries: Entrant | Sequence[Entrant] = (),
    out: PathLike | None = None,
    *,
    suite: str = "v1",
    track: str | None = None,
    tasks: Sequence[Task] | None = None,
    seeds: int = 5,
    seed: int = 0,
    observation: str | None = None,
    window: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Score entries on a suite, beside the paper's policies.

    Args:
        entries: each is a function of a `Task` (or its `module:factory`), one of our learners by
            name, a folder of runs, or a stable-baselines3 zip. Loading a zip runs pickled code.
        out: a folder for the results, with `overwrite`, `scheduler` and `progress` as in `sweep`.
        suite: "v3", or one of the earlier "v2" and "v1".
        track: "bits" or "sharing"; in "v1", "deviator" or "self-play". By default both.
        tasks: take the suite's place, such as those of `generate_tasks`.
        seeds: how many, from `seed` on. A saved model has its own.
        observation: what a deviator sees, with `window`. "ppo@schedule" says it for one learner.
        workers: local processes. With 1, a function runs in this process.

    Returns:
        A record for each job, and their summary over seeds.
    """
    suite = {name: short for short, name in SUITE_IDS.items()}.get(suite, suite)
    check_choice("suite", suite, SUITE_IDS)
    if observation is not None:
        check_choice("observation", observation, Observer.modes)
    numbers = range(check_whole("seed", seed, 0), seed + check_whole("seeds", seeds))
    if tasks is not None:
        _check_own(tasks)
    chosen = _suite_tasks(suite, track) if tasks is None else list(tasks)
    jobs: list[Job] = []
    is_one = isinstance(entries, str) or not isinstance(entries, Sequence)
    for entrant in cast(Sequence[Entrant], [entries] if is_one else entries):
        own = list(entrant_jobs(entrant, chosen, numbers, observation, window))
        if not own:
            raise SpecShareError(
                f"{entrant} fits no task of the suite. Check --track, and that its observation and "
                "number of levels are those of a suite scenario."
            )
        taken = {job.label for job in jobs}.union(*(REFERENCES[task.track] for task in chosen))
        if clash := taken & {job.label for job in own}:
            raise SpecShareError(f"Two entries are called {min(clash)!r}. Rename one.")
        jobs += own
    played = {job.task.track for job in jobs}
    references = [
        Job(name, Reference(name), replace(task, seed=seed), reference=True)
        for task in chosen
        if task.track in played or not played
        for name in REFERENCES[task.track]
    ]
    name = SUITE_IDS[suite] if tasks is None else None
    return collect(jobs + references, name, out, overwrite, workers, scheduler, progress)
