"""From what a user enters in a benchmark to its jobs."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from specshare_env import SpecShareError, SpecShareWarning
from specshare_env.internal import DEFAULT_WINDOW, check_choice, check_whole
from specshare_training._basics.storage import PathLike
from specshare_training._jobs.entries import Factory, Training
from specshare_training._jobs.job import Job, StudyTask, Task
from specshare_training._jobs.references import import_reference, is_reference
from specshare_training._jobs.rules import RULES
from specshare_training._jobs.saved import SavedModels
from specshare_training._jobs.workers import check_apart
from specshare_training._learners.registry import LEARNERS, require_learner
from specshare_training._learners.settings import (
    at_budget,
    make_settings,
    observation_for,
    within_steps,
)
from specshare_training._studies.saved_entrants import jobs_from_runs, jobs_from_zip

Entrant: TypeAlias = PathLike | Callable[[Task], Any]


class View(NamedTuple):
    """What the user asked that entries see. None leaves it to each entry and task."""

    observation: str | None = None
    window: int | None = None
    last_action: bool = False


def deviator_job(label: str, task: Task, steps: int | None, on_bits: bool = False) -> Job:
    """For a study. `label` is a learner or a `module:factory`, and may end in `@observation`.

    `steps` is its budget. Without one, a learner plays its default number of slots.
    """
    if steps is not None:
        task = StudyTask(**vars(task), steps=check_whole("steps", steps))
    name, _, seen = label.partition("@")
    if is_reference(name):
        return Job(label, Factory(name, seen or "signal", DEFAULT_WINDOW), task)
    require_learner(name, self_play=False)
    observation = observation_for(name, seen or None, on_bits)
    settings = make_settings(task.scenario, name, observation=observation, steps=steps)
    if steps is not None:
        settings = within_steps(settings, task.scenario)
    return Job(label, Training(settings), task)


def _from_learner(label: str, tasks: list[Task], view: View) -> Iterator[Job]:
    name, _, named = label.partition("@")
    learner = LEARNERS[name]
    require_learner(name)
    usual = None if learner.self_play else view.observation  # That choice is for deviators.
    asked = named or usual

    for task in tasks:
        if (task.user is None) != learner.self_play:
            continue
        rules = RULES[task.suite]
        chosen = dict(learner.tuned.get(task.suite, {}))
        chosen["observation"] = observation_for(name, asked, task.track == "bits")
        chosen["clock"] = task.clock
        chosen["window"] = view.window or chosen.get("window")
        if learner.takes_last_action:
            chosen["last_action"] = view.last_action or rules.last_action
        settings = make_settings(task.scenario, name, **chosen)
        if rules.equal_budgets and task.budget:
            settings = at_budget(settings, task.budget)
        yield Job(label, Training(settings), task)


def _checked_factory(source: str | Callable[[Task], Any], window: int) -> Factory:
    """One that cannot be loaded is refused here, before any job runs."""
    if str(source).startswith("__main__:"):  # No other process has this module.
        source = import_reference(str(source))
    factory = Factory(source, "signal", window)
    if isinstance(source, str):
        error = check_apart(factory)
        if error:
            raise SpecShareError(error.removeprefix("SpecShareError: "))
    if callable(source):
        factory.load()
    return factory


def _from_factory(factory: Factory, tasks: list[Task], view: View) -> Iterator[Job]:
    for task in tasks:
        is_deviator = task.user is not None
        seen = view.observation or task.observation
        if not is_deviator and seen == "schedule":  # Only a deviator has opponents.
            seen = "signal" if task.observation == "schedule" else task.observation
        entry = replace(
            factory,
            observation=seen,
            window=view.window or task.window,
            last_action=is_deviator and (view.last_action or task.last_action),
        )
        yield Job(factory.name, entry, task)


def _jobs_of(entrant: Entrant, tasks: list[Task], seeds: range, view: View) -> Iterator[Job]:
    seeded = [replace(task, seed=seed) for task in tasks for seed in seeds]
    bits = check_whole("window", DEFAULT_WINDOW if view.window is None else view.window)

    if isinstance(entrant, str) and entrant.partition("@")[0] in LEARNERS:
        yield from _from_learner(entrant, seeded, view)
    elif callable(entrant) or (isinstance(entrant, str) and is_reference(entrant)):
        factory = _checked_factory(entrant, bits)
        yield from _from_factory(factory, seeded, view)
    elif Path(entrant).is_dir():
        yield from jobs_from_runs(Path(entrant), tasks)
    elif Path(entrant).is_file():
        once_each = [replace(task, seed=seeds[0]) for task in tasks]
        yield from jobs_from_zip(Path(entrant), once_each, view.observation, bits, view.last_action)
    else:
        check_choice("run folder, zip, module:factory or learner", str(entrant), LEARNERS)


def _why_window_is_ignored(job: Job, window: int) -> str | None:
    entry: Any = job.entry
    view: Any = entry if isinstance(entry, Factory) else entry.settings
    if view.observation == "history":
        if view.window == window:
            return None
        return f"{job.label} keeps the window of {view.window} that it was trained with."
    seen = "one bit" if view.observation == "signal" else "the schedule"
    is_trained = isinstance(entry, SavedModels)
    is_able = isinstance(entry, Factory) or "history" in LEARNERS[view.learner].observations
    if is_able and not is_trained and "@" not in job.label:
        return f'{job.label} sees {seen}. For the window, give observation="history" too.'
    return f"{job.label} sees {seen}, so it ignores the window."


def entrant_jobs(entrant: Entrant, tasks: list[Task], seeds: range, view: View) -> Iterator[Job]:
    jobs = list(_jobs_of(entrant, tasks, seeds, view))
    if view.window is not None:
        for job in jobs:
            reason = _why_window_is_ignored(job, view.window)
            if reason:
                warnings.warn(reason, SpecShareWarning, stacklevel=3)
                break
    yield from jobs
