"""`benchmark`: from its arguments to a list of jobs, which `collect` runs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from specshare_baselines._task_environments.scale import score_scale
from specshare_env._arguments.resolving import NOT_PASSED, passed, resolve_matchup, resolve_view
from specshare_env._basics.errors import SpecShareError, check_whole
from specshare_training._basics.storage import PathLike
from specshare_training._benchmark.entrants import Entrant, entrant_jobs
from specshare_training._benchmark.jobs.entries import Reference
from specshare_training._benchmark.jobs.job import Job, Task
from specshare_training._benchmark.results.collecting import collect
from specshare_training._benchmark.results.published import MARK
from specshare_training._benchmark.results.results import Results
from specshare_training._benchmark.rules import CURRENT_SUITE, DEFAULT_SUITE, SUITES
from specshare_training._benchmark.suites import SUITE_IDS, short_name, task_of, track_tasks


def references(task: Task) -> tuple[str, ...]:
    return task._rules.references


def resolve_suite(suite: str, track: str | None) -> str:
    """Return the suite's short name. A track that the default suite lacks selects the newest."""
    is_passed = suite is not NOT_PASSED
    names = [short_name(suite)] if is_passed else [DEFAULT_SUITE, CURRENT_SUITE]
    for name in names:
        if track is None or track in SUITES[name].track_names:
            return name

    offers = [f"Suite {name} has {' and '.join(SUITES[name].track_names)}." for name in names]
    message = f"There is no track {track!r:.60}. {' '.join(reversed(offers))}"
    for other in reversed(SUITES):
        if track in SUITES[other].track_names:
            message = f"{offers[0]} The track {track} is in suite {other}. Use --suite {other}."
            break
    raise SpecShareError(message)


def _check_own(tasks: Sequence[Task]) -> None:
    if not tasks:
        raise SpecShareError("tasks must list at least one Task, as generate_tasks returns them.")
    if len({(task.scenario.name, task.user) for task in tasks}) < len(tasks):
        raise SpecShareError("Two tasks have one name. Give each scenario a different name.")
    for task in tasks:
        if not task.budget or task.user is None:
            continue
        scale = score_scale(resolve_matchup(task), task._rules.constants)
        if not scale.is_meaningful:
            raise SpecShareError(
                f"On {task.scenario.name} the best response is not known to beat a constant action "
                "clearly, so a score has no meaning. Take tasks from generate_tasks."
            )


def _listed(entries: Entrant | Sequence[Entrant]) -> Sequence[Entrant]:
    if isinstance(entries, str) or not isinstance(entries, Sequence):
        return [entries]
    return entries


def _check_entrant(entrant: Entrant, own: list[Job], earlier: list[Job], tasks: list[Task]) -> None:
    """Check that the entry has jobs, and that its name is not taken."""
    if not own:
        raise SpecShareError(
            f"{entrant} fits no task of the suite. Check --track, and that its observation and "
            "number of levels are those of a suite scenario."
        )
    for job in own:
        if job.label.endswith(MARK):
            raise SpecShareError(f"Only published entries' names end in{MARK}. Rename {job.label}.")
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
    suite: str = NOT_PASSED,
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
    """Train and score entries on a benchmark suite, beside the controls and published learners.

    Args:
        entries: one entry or a list. An entry is a function from a `Task` to a policy (or its
            `module:function`), the name of a built-in learner, a folder of runs, or a
            stable-baselines3 zip. Loading a zip runs pickled code.
        out: a folder for the results. `overwrite`, `scheduler` and `progress` are as in `sweep`.
        reuse: keep the jobs of your entries that an earlier run finished in `out`, if their source
            files are unchanged. Jobs that an interruption pushed over the budget run again. An
            interrupted run resumes without this flag.
        suite: "v1" to "v5". The default is "v5" if `track` is "bits" or "sharing", and else "v1".
        track: "bits" or "sharing"; in "v1", "deviator" or "self-play". By default both.
        tasks: task ids, or `Task`s such as those of `generate_tasks`, to run instead of a suite.
        seeds: the number of seeds, starting at `seed`. A saved run has its own seed.
        observation: what the entries observe, with `window`, `last_action` and `clock`. Each
            overrides the task's setting. "ppo@schedule" sets the observation of one learner.
        workers: the number of local processes. With 1, a function runs in this process.

    Returns:
        The leaderboard, a record of each job, and a summary over seeds.
    """
    suite = resolve_suite(suite, track if tasks is None else None)
    asked = passed(observation=observation, window=window, last_action=last_action, **view)
    if reuse and overwrite:
        raise SpecShareError("--reuse keeps saved jobs and --overwrite runs them again. Drop one.")
    first_seed = check_whole("seed", seed, 0)
    all_seeds = range(first_seed, seed + check_whole("seeds", seeds))

    if tasks is None:
        tracks = [track] if track else SUITES[suite].track_names
        chosen = [task for name in tracks for task in track_tasks(name, suite)]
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
