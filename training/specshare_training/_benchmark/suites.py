"""The tasks of a suite, a track or an id, and practice tasks like them."""

from dataclasses import replace

import numpy as np

from specshare_baselines._basics.progress import report_progress
from specshare_baselines._task_environments.scale import broken_rule
from specshare_env._basics.errors import SpecShareError, check_choice, check_whole, generator
from specshare_env._loading.sources import ScenarioLike, load_source
from specshare_env._tasks.specs import GameSpec, Matchup, view_keywords
from specshare_training._benchmark.jobs.job import Task
from specshare_training._benchmark.rules import SUITES, TRACKS_WITH_IDS

SUITE_IDS = {suite: f"specshare-suite-{suite}" for suite in SUITES}


def short_name(suite: str) -> str:
    """Return a name such as "v4", from that name or from the suite's id."""
    short_names = {name: short for short, name in SUITE_IDS.items()}
    suite = short_names.get(suite, suite)
    check_choice("suite", suite, SUITE_IDS)
    return suite


def _task(spec: GameSpec, suite: str) -> Task:
    view = view_keywords(spec.view)
    if isinstance(spec, Matchup):
        return Task(spec.scenario, spec.user, 0, spec.opponents, suite=suite, **view)
    return Task(spec.scenario, None, 0, suite=suite, **view)


def track_tasks(track: str, suite: str) -> list[Task]:
    """Return the track's tasks, with seed 0."""
    [rules] = [one for one in SUITES[suite] if one.name == track]
    return [_task(spec, suite) for spec in rules.tasks()]


def _is_same_task(spec: GameSpec, found: GameSpec) -> bool:
    if isinstance(found, Matchup):
        return found.bare == spec
    return not isinstance(spec, Matchup) and found.scenario == spec.scenario


def task_of(source: Task | ScenarioLike) -> Task:
    """Return the task that an id or its environment stands for. A `Task` is returned as it is."""
    if isinstance(source, Task):
        return source
    found = load_source(source)
    for track in TRACKS_WITH_IDS:
        for spec in track.tasks():
            if isinstance(found, GameSpec) and _is_same_task(spec, found):
                return _task(replace(spec, view=found.view), track.first_suite)
    raise SpecShareError(
        "tasks must list at least one Task, as generate_tasks returns them, or ids such as "
        f'"SpecShare/TurnsEasy-v1", not {source!r:.60}.'
    )


def generate_tasks(
    count: int = 10, seed: int | np.random.Generator = 0, *, suite: str = "v2"
) -> list[Task]:
    """Draw practice tasks like those of a suite, for tuning or for testing generalisation.

    Args:
        count: the number of tasks. A longer list starts with the shorter list of the same seed.
        seed: a seed or a generator.
        suite: "v5" draws sharing tasks, and every six include one of each kind in that suite.
            "v4" and "v3" draw that suite's single-agent tasks on other channels, and every twelve
            include each family at each difficulty. "v2" draws tasks like its bits track's.

    Returns:
        Tasks for `benchmark(tasks=...)`.
    """
    draws = {one.first_suite: one.draw for tracks in SUITES.values() for one in tracks if one.draw}
    check_choice("suite", suite, draws)
    constants = SUITES[suite].one_user.constants
    rng = generator(seed)

    tasks: list[Task] = []
    while len(tasks) < check_whole("count", count):
        report_progress("Generating tasks", len(tasks), count)
        spec = draws[suite](rng, len(tasks))
        if spec and not (isinstance(spec, Matchup) and broken_rule(spec, constants)):
            tasks.append(_task(spec, suite))
    return tasks
