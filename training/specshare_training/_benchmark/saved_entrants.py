"""The jobs of an entry that is already trained: a folder of runs, or a stable-baselines3 zip."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from specshare_env import Scenario, SpecShareError
from specshare_env._tasks.specs import ObservationSpec, view_keywords
from specshare_training._basics.config import Settings
from specshare_training._basics.extras import require
from specshare_training._basics.storage import has_python_object, json_text
from specshare_training._benchmark.jobs.job import Job, Task
from specshare_training._benchmark.jobs.saved import SavedModels
from specshare_training._benchmark.jobs.store import REPLACED
from specshare_training._learners.registry import learner_named
from specshare_training._probe_and_train.run_folder import (
    read_run_files,
    same_game,
    stored_scenario,
)
from specshare_training._sb3.rounds import zip_facts


class _SavedRun(NamedTuple):
    """A run folder's models, and the task that they were trained for."""

    home: Task
    entry: SavedModels


def _read_run(folder: Path) -> _SavedRun:
    about, settings, curve, files = read_run_files(folder)
    if learner_named(settings.learner).suffix == ".zip":
        require("train")  # Plain arrays play without any extra.

    scenario = stored_scenario(folder)
    home = Task(scenario, about["user"], about["seed"], about["opponents"])
    levels = scenario.game.num_levels
    if home.user is not None:
        levels = (levels[home.user],)

    entry = SavedModels(
        files=tuple(file.read_bytes() for file in files),
        settings=settings,
        curve=tuple(curve),
        slots=about["slots"] or settings.steps,  # Earlier runs did not keep the count.
        levels=levels,
        path=tuple(about["path"]),
    )
    return _SavedRun(home, entry)


def _method(settings: Settings, scenario: Scenario, opponents: object, folder: Path) -> str:
    """A name for the training method. Runs share it if they differ only in seed and task."""
    chosen = vars(settings) | settings.hyperparameters
    chosen["hyperparameters"] = None

    # Settings that follow from the scenario do not distinguish methods.
    learner = learner_named(settings.learner)
    defaults = {
        "gamma": scenario.discount,
        "episode_slots": learner.episode_slots(scenario),
        "last_action": False,
    }
    if settings.clock == scenario.num_users:
        chosen["clock"] = "a slot a user"
    telling = sorted(pair for pair in chosen.items() if pair not in defaults.items())

    identity = json_text([telling, opponents]).encode()
    if has_python_object(identity):
        # Only its name was stored, so no other run is known to match.
        identity += bytes(folder)
    digest = hashlib.sha256(identity).hexdigest()[:4]
    budget = f"{settings.steps:,} steps"
    return f"{settings.learner}, {settings.observation}, {budget} ({digest})"


def _runs_by_method(path: Path, tasks: list[Task]) -> dict[str, list[_SavedRun]]:
    folders = sorted(found.parent for found in path.rglob("run.json"))
    folders = [folder for folder in folders if folder.suffix not in (".partial", REPLACED)]
    if not folders:
        raise SpecShareError(
            f"{path} holds no run folder. Create one with probe or train and --out."
        )

    methods: dict[str, list[_SavedRun]] = {}
    for folder in folders:
        run = _read_run(folder)
        # On a ranked track, the opponents are a part of the task.
        opponents = None if tasks[0]._rules.is_ranked else run.home.opponents
        method = _method(run.entry.settings, run.home.scenario, opponents, folder)
        methods.setdefault(method, []).append(run)
    return methods


def _can_play(run: _SavedRun, task: Task) -> bool:
    is_same_kind = (run.home.user is None) == (task.user is None)
    return is_same_kind and run.entry.fits(task)


def _was_trained_for(run: _SavedRun, task: Task) -> bool:
    return (
        same_game(run.home.scenario, task.scenario)
        and run.home.user == task.user
        and (task.track != "bits" or run.home.opponents == task.opponents)
    )


def jobs_from_runs(path: Path, tasks: list[Task]) -> Iterator[Job]:
    """If some runs were trained on a task, only those play it. Otherwise all that fit play it."""
    methods = _runs_by_method(path, tasks)
    for method, runs in methods.items():
        label = path.resolve().name
        if len(methods) > 1:
            label += f": {method}"

        for task in tasks:
            able = [run for run in runs if _can_play(run, task)]
            at_home = [run for run in able if _was_trained_for(run, task)]
            if len({run.home.seed for run in at_home}) < len(at_home):
                raise SpecShareError(
                    f"{path} holds several runs of {method} on {task.scenario.name} with one "
                    "seed. Remove the extra runs, or pass each run as a separate entry."
                )
            for run in at_home or able:
                yield Job(label, run.entry, replace(task, seed=run.home.seed))


def view_on(task: Task, asked: Mapping[str, Any]) -> ObservationSpec:
    """What a user's entry observes: the keywords that were passed, and otherwise the task's."""
    view = ObservationSpec(**view_keywords(task) | dict(asked))
    if task.user is None and view.observation == "schedule":  # Only a deviator has opponents.
        return replace(view, observation=task.__game_spec__().view.observation)
    return view


def _zip_on(task: Task, content: bytes, asked: Mapping[str, Any]) -> SavedModels | None:
    """The zip with the task's observation, or else with less of it. None if nothing fits."""
    _, _, rows = zip_facts(content)
    is_team = task.user is None  # Its network takes one row for each user in a slot.
    slots = rows // (task.scenario.num_users if is_team else 1)
    player = "shared-ppo" if is_team else "ppo"  # These play any zip.
    untrained = Settings(learner=player, steps=0, num_envs=0, episode_slots=0, hyperparameters={})

    for less in ({}, {"clock": None}, {"clock": None, "observation": "signal"}):
        view = view_keywords(view_on(task, {**less, **asked}))
        view["last_action"] &= not is_team
        entry = SavedModels((content,), replace(untrained, **view), slots=slots or None)
        if entry.fits(task):
            return entry
    return None


def jobs_from_zip(path: Path, tasks: list[Task], asked: Mapping[str, Any]) -> Iterator[Job]:
    require("train")
    content = path.read_bytes()
    fitting = [(task, entry) for task in tasks if (entry := _zip_on(task, content, asked))]
    tracks = dict.fromkeys(task.track for task in tasks)
    if len(tracks) > 1 or not (fitting or "observation" in asked):
        inputs, _, _ = zip_facts(content)
        noun = "inputs" if inputs > 1 else "input"
        likely = "signal" if inputs == 1 else "schedule, or history with --window"
        raise SpecShareError(
            f"A zip does not record how it was trained. Pass --track ({' or '.join(tracks)}) and, "
            f"as {path.name} has {inputs} {noun}, --observation ({likely})."
        )
    for task, entry in fitting:
        yield Job(path.stem, entry.checked(task, path), task)
