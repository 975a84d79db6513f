"""The fixed benchmark suite. A change to its tasks or scores needs a new id."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from specshare_env import PRESETS, Scenario, SpecShareError, load_scenario
from specshare_env.internal import (
    DEFAULT_WINDOW,
    OBSERVATIONS,
    check_choice,
    check_whole,
    suggestion,
)
from specshare_training._basics.extras import require
from specshare_training._basics.lesson import Settings
from specshare_training._basics.storage import PathLike, has_python_object, json_text
from specshare_training._jobs.entries import Factory, Reference, SavedModels, Training, model_sizes
from specshare_training._jobs.job import TRACKS, Job, Task
from specshare_training._jobs.references import is_reference
from specshare_training._learners.registry import LEARNERS, require_learner
from specshare_training._learners.settings import make_settings
from specshare_training._reports.collecting import collect
from specshare_training._reports.results import Results
from specshare_training._runs.folder import read_run_files, same_game, stored_scenario

SUITE = "specshare-suite-v1"
_Entrant: TypeAlias = PathLike | Callable[[Task], Any]
_Slot: TypeAlias = tuple[Scenario, int | None]

_ASYMMETRIC: dict[str, Any] = {
    "gains": [[1, 3], [1.5, 0.8]],
    "server_gains": [1, 1.25],
    "noise": [1, 0.5],
    "discount": 0.85,
    "target": [0.6, 0.4],
}
_REFERENCES = {
    "deviator": ("best-response", "index", "top-power", "random"),
    "self-play": (
        "index",
        "punish-forgive",
        "grim-trigger",
        "stationary",
        "round-robin",
        "top-power",
        "random",
    ),
}


def _suite(track: str) -> list[_Slot]:
    asymmetric = Scenario(name="asymmetric", **_ASYMMETRIC)
    if track == "self-play":
        names = ("default", "three-users", "five-users", "weak-interference")
        return [(scenario, None) for scenario in (*map(load_scenario, names), asymmetric)]
    failing = [
        asymmetric.replace(name="asymmetric-overshoot", power_levels=range(11)),
        load_scenario("five-users").replace(name="five-overshoot", power_levels=range(0, 11, 2)),
    ]
    return [(scenario, 1) for scenario in (*map(load_scenario, PRESETS), asymmetric, *failing)]


def _method(settings: Settings, scenario: Scenario, opponents: str | None, folder: Path) -> str:
    """A name that runs share only if they differ in nothing but seed and scenario."""
    usual = make_settings(scenario, settings.learner, window=1)
    chosen = settings.hyperparameters | {"episode_slots": settings.episode_slots}
    for key, value in (("gamma", scenario.discount), ("episode_slots", usual.episode_slots)):
        if chosen.get(key) == value:
            del chosen[key]
    rest = json_text(
        [settings.window, settings.num_envs, sorted(chosen.items()), opponents]
    ).encode()
    if has_python_object(rest):  # Only its name was stored, so no other run is known to match.
        rest += bytes(folder)
    digest = hashlib.sha256(rest).hexdigest()[:4]
    return f"{settings.learner}, {settings.observation}, {settings.steps:,} steps ({digest})"


def _from_runs(path: Path, slots: list[_Slot]) -> Iterator[Job]:
    """Where some of the runs were trained for a task, only those play it; else all that fit."""
    folders = sorted(found.parent for found in path.rglob("run.json"))
    folders = [folder for folder in folders if not folder.name.endswith(".partial")]
    if not folders:
        raise SpecShareError(f"{path} holds no run folder. Make one with probe or train and --out.")
    learners: dict[str, list[tuple[_Slot, int, SavedModels]]] = {}
    for folder in folders:
        about, settings, curve, files = read_run_files(folder)
        zips = tuple(file.read_bytes() for file in files)
        entry = SavedModels(zips, settings.observation, settings.window, tuple(curve))
        home = stored_scenario(folder)
        run = (home, about["user"]), about["seed"], entry
        learners.setdefault(_method(settings, home, about["opponents"], folder), []).append(run)
    for learner, runs in learners.items():
        label = path.resolve().name + (f": {learner}" if len(learners) > 1 else "")
        for scenario, user in slots:
            able = [
                (same_game(home, scenario) and own == user, seed, entry)
                for (home, own), seed, entry in runs
                if (own is None) == (user is None) and entry.fits(Task(scenario, user, seed))
            ]
            at_home = [run for run in able if run[0]]
            if len({seed for _, seed, _ in at_home}) < len(at_home):
                raise SpecShareError(
                    f"{path} holds several runs of {learner} on {scenario.name} with one seed. "
                    "Move those that you do not mean, or give each as an entry of its own."
                )
            for _, seed, entry in at_home or able:
                yield Job(label, entry, Task(scenario, user, seed))


def _from_zip(
    path: Path, slots: list[_Slot], seed: int, observation: str | None, window: int
) -> Iterator[Job]:
    content = path.read_bytes()
    inputs, _ = model_sizes(content)
    if len({user is None for _, user in slots}) > 1 or (observation is None and inputs > 1):
        raise SpecShareError(
            f"A zip does not say how it was trained. Give --track (deviator or self-play) and, "
            f"as {path.name} has {inputs} input{'s' * (inputs > 1)}, --observation "
            f"({'signal' if inputs == 1 else 'schedule, or history with --window'})."
        )
    beside = sorted([*path.parent.glob("*.pkl"), *path.parent.glob("*/vecnormalize.pkl")])
    statistics = tuple(file.read_bytes() for file in beside if "norm" in file.name.lower())
    entry = SavedModels((content,), observation or "signal", window, statistics=statistics)
    tasks = (Task(scenario, user, seed) for scenario, user in slots)
    fitting = [task for task in tasks if entry.fits(task)]
    if fitting:
        entry.check(fitting[0], path)
    yield from (Job(path.stem, entry, task) for task in fitting)


def _entrant_jobs(
    entrant: _Entrant, slots: list[_Slot], seeds: range, observation: str | None, window: int | None
) -> Iterator[Job]:
    if isinstance(entrant, str) and entrant in LEARNERS:
        require_learner(entrant)
        for scenario, user in slots:
            if (user is None) == LEARNERS[entrant].self_play:
                seen = None if user is None else observation
                entry = Training(make_settings(scenario, entrant, observation=seen, window=window))
                yield from (Job(entrant, entry, Task(scenario, user, seed)) for seed in seeds)
        return
    window = check_whole("window", DEFAULT_WINDOW if window is None else window)
    if callable(entrant) or (isinstance(entrant, str) and is_reference(entrant)):
        factory = Factory(entrant, observation or "schedule", window)
        factory.check()
        label = factory.name
        yield from (Job(label, factory, Task(*slot, seed)) for slot in slots for seed in seeds)
    elif Path(entrant).is_dir():
        require("train")
        yield from _from_runs(Path(entrant), slots)
    elif Path(entrant).is_file():
        require("train")
        yield from _from_zip(Path(entrant), slots, seeds[0], observation, window)
    else:
        raise SpecShareError(
            f"{str(entrant)!r} is no run folder, zip, module:factory or learner. "
            + suggestion(entrant, LEARNERS)
        )


def benchmark(
    entries: _Entrant | Sequence[_Entrant] = (),
    out: PathLike | None = None,
    *,
    track: str | None = None,
    seeds: int = 5,
    seed: int = 0,
    observation: str | None = None,
    window: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Score entries on the suite, beside the paper's policies.

    An entry is a function of a `Task` (or its `module:factory`), one of our learners by name, a
    folder of runs, or a stable-baselines3 zip. The first two run with `seeds` seeds from `seed`
    on. Saved models play the tasks that their networks fit; loading them runs pickled code.
    `observation` and `window` say what a deviator sees. The rest is as in `sweep`, except that
    jobs run in this process unless `workers` is raised.
    """
    if track is not None:
        check_choice("track", track, TRACKS)
    if observation is not None:
        check_choice("observation", observation, OBSERVATIONS)
    numbers = range(check_whole("seed", seed, 0), seed + check_whole("seeds", seeds))
    slots = [slot for name in TRACKS if track in (None, name) for slot in _suite(name)]
    jobs: list[Job] = []
    for entrant in (
        [entries] if isinstance(entries, str) or not isinstance(entries, Sequence) else entries
    ):
        own = list(_entrant_jobs(entrant, slots, numbers, observation, window))
        if not own:
            raise SpecShareError(
                f"{entrant} fits no task of the suite. Check --track, and that its observation and "
                "number of levels are those of a suite scenario."
            )
        taken = {job.label for job in jobs}.union(*_REFERENCES.values())
        if clash := taken & {job.label for job in own}:
            raise SpecShareError(f"Two entries are called {min(clash)!r}. Rename one.")
        jobs += own
    played = {job.task.track for job in jobs} or set(TRACKS)
    references = [
        Job(name, Reference(name), task, reference=True)
        for task in (Task(*slot, seed) for slot in slots)
        if task.track in played
        for name in _REFERENCES[task.track]
    ]
    return collect(jobs + references, SUITE, out, overwrite, workers, scheduler, progress)
