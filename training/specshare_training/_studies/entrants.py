"""From what a user enters in a benchmark to its jobs."""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from specshare_env import Scenario, SpecShareError, SpecShareWarning
from specshare_env.internal import DEFAULT_WINDOW, check_choice, check_whole
from specshare_training._basics.config import Settings
from specshare_training._basics.extras import require
from specshare_training._basics.storage import PathLike, has_python_object, json_text
from specshare_training._jobs.entries import Factory, Training
from specshare_training._jobs.job import Job, StudyTask, Task
from specshare_training._jobs.references import import_reference, is_reference
from specshare_training._jobs.saved import SavedModels
from specshare_training._jobs.workers import check_apart
from specshare_training._learners.registry import LEARNERS, learner_named, require_learner
from specshare_training._learners.settings import at_budget, make_settings, within_steps
from specshare_training._runs.folder import read_run_files, same_game, stored_scenario
from specshare_training._sb3.rounds import zip_facts

Entrant: TypeAlias = PathLike | Callable[[Task], Any]


def _method(settings: Settings, scenario: Scenario, opponents: str | None, folder: Path) -> str:
    """A name that runs share only if they differ in nothing but seed and task."""
    learner = learner_named(settings.learner)
    chosen = vars(settings) | settings.hyperparameters | {"hyperparameters": None}
    usual = {"gamma": scenario.discount, "episode_slots": learner.episode_slots(scenario)}
    if settings.clock == scenario.num_users:
        chosen["clock"] = "a slot a user"
    chosen = {key: value for key, value in chosen.items() if (key, value) not in usual.items()}
    rest = json_text([sorted(chosen.items()), opponents]).encode()
    if has_python_object(rest):  # Only its name was stored, so no other run is known to match.
        rest += bytes(folder)
    digest = hashlib.sha256(rest).hexdigest()[:4]
    return f"{settings.learner}, {settings.observation}, {settings.steps:,} steps ({digest})"


def _from_runs(path: Path, tasks: list[Task]) -> Iterator[Job]:
    """Where some of the runs were trained for a task, only those play it; else all that fit."""
    folders = sorted(found.parent for found in path.rglob("run.json"))
    folders = [folder for folder in folders if not folder.name.endswith(".partial")]
    if not folders:
        raise SpecShareError(f"{path} holds no run folder. Make one with probe or train and --out.")
    learners: dict[str, list[tuple[Task, SavedModels]]] = {}
    for folder in folders:
        about, settings, curve, files = read_run_files(folder)
        if learner_named(settings.learner).suffix == ".zip":  # Plain arrays play without any extra.
            require("train")
        home = Task(stored_scenario(folder), about["user"], about["seed"], about["opponents"])
        levels = home.scenario.game.num_levels
        levels = levels if home.user is None else (levels[home.user],)
        content = tuple(file.read_bytes() for file in files)
        slots = about["slots"] or settings.steps  # Earlier runs did not keep the count.
        trail = tuple(about["path"])
        entry = SavedModels(content, settings, tuple(curve), slots, levels, path=trail)
        # From the second suite on, the opponents are a part of the task.
        opponents = about["opponents"] if tasks[0].suite == "v1" else None
        method = _method(settings, home.scenario, opponents, folder)
        learners.setdefault(method, []).append((home, entry))
    for learner, runs in learners.items():
        label = path.resolve().name + (f": {learner}" if len(learners) > 1 else "")
        for task in tasks:
            alike = [run for run in runs if (run[0].user is None) == (task.user is None)]
            able = [(home, entry) for home, entry in alike if entry.fits(task)]
            at_home = [
                (home, entry)
                for home, entry in able
                if same_game(home.scenario, task.scenario)
                and home.user == task.user
                and (task.track != "bits" or home.opponents == task.opponents)
            ]
            if len({home.seed for home, _ in at_home}) < len(at_home):
                raise SpecShareError(
                    f"{path} holds several runs of {learner} on {task.scenario.name} with one "
                    "seed. Move those that you do not mean, or give each as an entry of its own."
                )
            for home, entry in at_home or able:
                yield Job(label, entry, replace(task, seed=home.seed))


def _from_zip(path: Path, tasks: list[Task], observation: str | None, window: int) -> Iterator[Job]:
    require("train")
    content, tracks = path.read_bytes(), dict.fromkeys(task.track for task in tasks)
    inputs, _, slots = zip_facts(content)
    if len(tracks) > 1 or (observation is None and inputs > 1):
        raise SpecShareError(
            f"A zip does not say how it was trained. Give --track ({' or '.join(tracks)}) and, "
            f"as {path.name} has {inputs} input{'s' * (inputs > 1)}, --observation "
            f"({'signal' if inputs == 1 else 'schedule, or history with --window'})."
        )
    beside = sorted([*path.parent.glob("*.pkl"), *path.parent.glob("*/vecnormalize.pkl")])
    statistics = tuple(file.read_bytes() for file in beside if "norm" in file.name.lower())
    player = "shared-ppo" if tasks[0].user is None else "ppo"  # These play any zip.
    settings = Settings(player, observation or "signal", window, 0, 0, 0, {})
    entry = SavedModels((content,), settings, slots=slots or None, statistics=statistics)
    fitting = [task for task in tasks if entry.fits(task)]
    if fitting:
        entry.check(fitting[0], path)
    yield from (Job(path.stem, entry, task) for task in fitting)


def _observation_for(name: str, seen: str | None, on_bits: bool) -> str | None:
    """Where the bits are all there is, a learner that would see the schedule sees their history."""
    sees_schedule = not seen and LEARNERS[name].observations[0] == "schedule"
    return "history" if on_bits and sees_schedule else seen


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
    observation = _observation_for(name, seen or None, on_bits)
    settings = make_settings(task.scenario, name, observation=observation, steps=steps)
    if steps is not None:
        settings = within_steps(settings, task.scenario)
    return Job(label, Training(settings), task)


def _from_learner(
    label: str, tasks: list[Task], observation: str | None, window: int | None
) -> Iterator[Job]:
    name, _, named = label.partition("@")
    learner = LEARNERS[name]
    require_learner(name)
    for task in (task for task in tasks if (task.user is None) == learner.self_play):
        seen = named or (None if learner.self_play else observation)
        seen = _observation_for(name, seen, on_bits=task.track == "bits")
        chosen = learner.tuned if task.suite == "v3" else {}
        bits = window or chosen.get("window")
        view: Any = {"observation": seen, "clock": task.clock, "window": bits}
        settings = make_settings(task.scenario, name, **chosen | view)
        if task.suite == "v3" and task.budget:
            settings = at_budget(settings, task.budget)
        yield Job(label, Training(settings), task)


def _jobs_of(
    entrant: Entrant, tasks: list[Task], seeds: range, observation: str | None, window: int | None
) -> Iterator[Job]:
    seeded = [replace(task, seed=seed) for task in tasks for seed in seeds]
    bits = check_whole("window", DEFAULT_WINDOW if window is None else window)
    if isinstance(entrant, str) and entrant.partition("@")[0] in LEARNERS:
        yield from _from_learner(entrant, seeded, observation, window)
    elif callable(entrant) or (isinstance(entrant, str) and is_reference(entrant)):
        if str(entrant).startswith("__main__:"):  # No other process has this module.
            entrant = import_reference(str(entrant))
        factory = Factory(entrant, "signal", bits)
        if isinstance(entrant, str) and (error := check_apart(factory)):
            raise SpecShareError(error.removeprefix("SpecShareError: "))
        if callable(entrant):
            factory.load()
        for task in seeded:
            seen = observation or task.observation
            if task.user is None and seen == "schedule":  # Only a deviator has opponents.
                seen = "signal" if task.observation == "schedule" else task.observation
            entry = replace(factory, observation=seen, window=window or task.window)
            yield Job(factory.name, entry, task)
    elif Path(entrant).is_dir():
        yield from _from_runs(Path(entrant), tasks)
    elif Path(entrant).is_file():
        yield from _from_zip(Path(entrant), seeded[:: len(seeds)], observation, bits)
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


def entrant_jobs(
    entrant: Entrant, tasks: list[Task], seeds: range, observation: str | None, window: int | None
) -> Iterator[Job]:
    jobs = list(_jobs_of(entrant, tasks, seeds, observation, window))
    if window is not None:
        reasons = (_why_window_is_ignored(job, window) for job in jobs)
        if reason := next(filter(None, reasons), None):
            warnings.warn(reason, SpecShareWarning, stacklevel=3)
    yield from jobs
