"""Turning each entry of a benchmark into jobs."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from specshare_env._arguments.resolving import NOT_PASSED, resolve_view
from specshare_env._basics.errors import SpecShareWarning, check_choice, check_whole
from specshare_env._tasks.specs import GameSpec, ObservationSpec
from specshare_training._basics.config import Settings
from specshare_training._basics.storage import PathLike
from specshare_training._benchmark.jobs.entries import Training
from specshare_training._benchmark.jobs.factory import Factory
from specshare_training._benchmark.jobs.job import Job, StudyTask, Task
from specshare_training._benchmark.jobs.references import import_reference, is_reference
from specshare_training._benchmark.jobs.workers import check_apart
from specshare_training._benchmark.saved_entrants import jobs_from_runs, jobs_from_zip, view_on
from specshare_training._learners.registry import LEARNERS, require_learner
from specshare_training._learners.settings import at_budget, make_settings, within_steps

Entrant: TypeAlias = PathLike | Callable[[Task], Any]


# The keywords of `ObservationSpec` that the user passed.
Asked: TypeAlias = Mapping[str, Any]


def deviator_job(
    label: str, task: Task, steps: int | None, shown: ObservationSpec | None = None
) -> Job:
    """Make a deviator's job for a census or a frontier.

    Args:
        label: a learner or a `module:factory`, optionally followed by `@observation`.
        steps: the budget. With None, a learner trains for its default number of slots.
        shown: the observation of the id or the environment that the study was given, if any.
    """
    if steps is not None:
        task = StudyTask(**vars(task), steps=check_whole("steps", steps))
    name, _, seen = label.partition("@")
    if is_reference(name):
        view = resolve_view({"observation": seen or None}, vars(shown) if shown else {}, {})
        return Job(label, Factory.of(name, view), task)
    require_learner(name, self_play=False)
    source = GameSpec(scenario=task.scenario, view=shown) if shown else task.scenario
    settings = make_settings(source, name, observation=seen or None, steps=steps)
    if steps is not None:
        settings = within_steps(settings, task.scenario)
    return Job(label, Training(settings), task)


def _settings_on(task: Task, label: str, asked: Asked) -> Settings:
    """A keyword that the learner cannot follow is left out, and `_ignored` then reports it."""
    name, _, named = label.partition("@")
    learner = LEARNERS[name]
    rules = task._rules
    view = {"clock": task.clock or NOT_PASSED, **asked}
    if named or (learner.self_play and asked.get("observation") not in learner.observations):
        view["observation"] = named or None
    wants_last_action = asked.get("last_action", task.last_action or rules.last_action)
    view["last_action"] = learner.takes_last_action and wants_last_action

    source = task.scenario if rules.own_observations else task.__game_spec__()
    settings = make_settings(source, name, hyperparameters=rules.tuned.get(name), **view)
    if rules.equal_budgets and task.budget:
        return at_budget(settings, min(task.budget, learner.most_slots))
    return settings


def _from_learner(label: str, tasks: list[Task], asked: Asked) -> Iterator[Job]:
    name, _, _ = label.partition("@")
    require_learner(name)
    for task in tasks:
        if (task.user is None) == LEARNERS[name].self_play:
            yield Job(label, Training(_settings_on(task, label, asked)), task)


def _checked_factory(source: str | Callable[[Task], Any]) -> Factory:
    """Raise an error before any job runs if the function cannot be loaded."""
    if str(source).startswith("__main__:"):  # No other process has this module.
        source = import_reference(str(source))
    factory = Factory.of(source, ObservationSpec())
    if isinstance(source, str):
        check_apart(factory)
    if callable(source):
        factory.load()
    return factory


def _jobs_of(entrant: Entrant, tasks: list[Task], seeds: range, asked: Asked) -> Iterator[Job]:
    seeded = [replace(task, seed=seed) for task in tasks for seed in seeds]
    if isinstance(entrant, str) and entrant.partition("@")[0] in LEARNERS:
        yield from _from_learner(entrant, seeded, asked)
    elif callable(entrant) or (isinstance(entrant, str) and is_reference(entrant)):
        factory = _checked_factory(entrant)
        for task in seeded:
            yield Job(factory.name, replace(factory, view=view_on(task, asked)), task)
    elif Path(entrant).is_dir():
        yield from jobs_from_runs(Path(entrant), tasks)
    elif Path(entrant).is_file():
        once_each = [replace(task, seed=seeds[0]) for task in tasks]
        yield from jobs_from_zip(Path(entrant), once_each, asked)
    else:
        check_choice("run folder, zip, module:factory or learner", str(entrant), LEARNERS)


def _why_window_is_ignored(job: Job, view: Any) -> str:
    seen = "only the last signal" if view.observation == "signal" else "the schedule"
    is_able = isinstance(job.entry, Factory) or (
        isinstance(job.entry, Training) and "history" in LEARNERS[view.learner].observations
    )
    if is_able and "@" not in job.label:
        return f'{job.label} observes {seen}. To use the window, pass observation="history" too.'
    return f"{job.label} observes {seen}, so it ignores the window."


def _ignored(job: Job, asked: Asked) -> Iterator[str]:
    """A warning for each keyword that the entry cannot follow."""
    entry: Any = job.entry
    view: ObservationSpec = entry.view if isinstance(entry, Factory) else entry.settings
    for key, value in sorted(asked.items(), reverse=True):  # The window comes first.
        if key == "window" and view.observation != "history":
            yield _why_window_is_ignored(job, view)
        elif getattr(view, key) != value and value != "schedule" and "@" not in job.label:
            yield f"{job.label} ignores {key}={value!r}, and keeps {getattr(view, key)!r}."


def entrant_jobs(entrant: Entrant, tasks: list[Task], seeds: range, asked: Asked) -> list[Job]:
    jobs = list(_jobs_of(entrant, tasks, seeds, asked))
    reason = next((reason for job in jobs for reason in _ignored(job, asked)), None)
    if reason:
        warnings.warn(reason, SpecShareWarning, stacklevel=3)
    return jobs
