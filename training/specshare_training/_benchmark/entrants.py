"""From what a user enters in a benchmark to its jobs."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from specshare_env import SpecShareWarning
from specshare_env._arguments.resolving import NOT_PASSED, resolve_view
from specshare_env._basics.errors import check_choice, check_whole
from specshare_env._tasks.specs import GameSpec, ObservationSpec
from specshare_training._basics.storage import PathLike
from specshare_training._benchmark.jobs.entries import Training
from specshare_training._benchmark.jobs.factory import Factory
from specshare_training._benchmark.jobs.job import Job, StudyTask, Task
from specshare_training._benchmark.jobs.references import import_reference, is_reference
from specshare_training._benchmark.jobs.saved import SavedModels
from specshare_training._benchmark.jobs.workers import check_apart
from specshare_training._benchmark.rules import RULES, defining_suite
from specshare_training._benchmark.saved_entrants import jobs_from_runs, jobs_from_zip
from specshare_training._learners.registry import LEARNERS, require_learner
from specshare_training._learners.settings import (
    at_budget,
    make_settings,
    within_steps,
)

Entrant: TypeAlias = PathLike | Callable[[Task], Any]


# The keywords of `ObservationSpec` that the user gave. The others are each entry's or task's own.
Asked: TypeAlias = Mapping[str, Any]


def deviator_job(
    label: str, task: Task, steps: int | None, shown: ObservationSpec | None = None
) -> Job:
    """For a study. `label` is a learner or a `module:factory`, and may end in `@observation`.

    `steps` is its budget. Without one, a learner plays its default number of slots. `shown`
    is the observation of the id or the environment that the study was given, if any.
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


def _from_learner(label: str, tasks: list[Task], asked: Asked) -> Iterator[Job]:
    name, _, named = label.partition("@")
    learner = LEARNERS[name]
    require_learner(name)
    for_deviators = None if learner.self_play else asked.get("observation")

    for task in tasks:
        if (task.user is None) != learner.self_play:
            continue
        rules = RULES[task.suite]
        chosen = {
            **learner.tuned.get(defining_suite(task.suite, task.track), {}),
            **asked,
            "clock": task.clock or NOT_PASSED,
        }
        chosen["observation"] = named or for_deviators
        wants_last_action = asked.get("last_action") or rules.last_action
        chosen["last_action"] = learner.takes_last_action and wants_last_action

        source = GameSpec(scenario=task.scenario) if task.track == "bits" else task.scenario
        settings = make_settings(source, name, **chosen)
        if rules.equal_budgets and task.budget:
            settings = at_budget(settings, min(task.budget, learner.most_slots))
        yield Job(label, Training(settings), task)


def _checked_factory(source: str | Callable[[Task], Any]) -> Factory:
    """One that cannot be loaded is refused here, before any job runs."""
    if str(source).startswith("__main__:"):  # No other process has this module.
        source = import_reference(str(source))
    factory = Factory.of(source, ObservationSpec())
    if isinstance(source, str):
        check_apart(factory)
    if callable(source):
        factory.load()
    return factory


def _view_on(task: Task, asked: Asked) -> ObservationSpec:
    """What a user's entry sees. Where all users choose, none sees a schedule."""
    own = task.__game_spec__().view
    view = replace(own, **asked)
    if task.user is None:
        seen = own.observation if view.observation == "schedule" else view.observation
        return replace(view, observation=seen, last_action=task.last_action)
    return view


def _jobs_of(entrant: Entrant, tasks: list[Task], seeds: range, asked: Asked) -> Iterator[Job]:
    seeded = [replace(task, seed=seed) for task in tasks for seed in seeds]
    if isinstance(entrant, str) and entrant.partition("@")[0] in LEARNERS:
        yield from _from_learner(entrant, seeded, asked)
    elif callable(entrant) or (isinstance(entrant, str) and is_reference(entrant)):
        factory = _checked_factory(entrant)
        for task in seeded:
            yield Job(factory.name, replace(factory, view=_view_on(task, asked)), task)
    elif Path(entrant).is_dir():
        yield from jobs_from_runs(Path(entrant), tasks)
    elif Path(entrant).is_file():
        once_each = [replace(task, seed=seeds[0]) for task in tasks]
        yield from jobs_from_zip(Path(entrant), once_each, asked)
    else:
        check_choice("run folder, zip, module:factory or learner", str(entrant), LEARNERS)


def _why_window_is_ignored(job: Job, window: int) -> str | None:
    entry: Any = job.entry
    view: Any = entry.view if isinstance(entry, Factory) else entry.settings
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


def entrant_jobs(entrant: Entrant, tasks: list[Task], seeds: range, asked: Asked) -> Iterator[Job]:
    jobs = list(_jobs_of(entrant, tasks, seeds, asked))
    if "window" in asked:
        for job in jobs:
            reason = _why_window_is_ignored(job, asked["window"])
            if reason:
                warnings.warn(reason, SpecShareWarning, stacklevel=3)
                break
    yield from jobs
