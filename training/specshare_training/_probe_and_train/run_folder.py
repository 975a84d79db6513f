"""Run folders: trained models with everything needed to evaluate them again.

run.json        format version, track, settings, seed, library versions, and the result;
                against a searched automaton its tables too, which a later search cannot change
scenario.json   an ordinary scenario file
curve.csv       the learning curve
model.zip       the model; model_0.zip, model_1.zip, ... where each user has its own, and
                model.npz, of plain arrays, for our own learners
"""

import csv
import platform
import re
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, cast

from specshare_baselines import FinitePolicy
from specshare_baselines._agents.extraction.extract import extraction_of
from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._basics.files import is_empty, refuse_existing
from specshare_baselines._basics.report import Report, Reported, Table
from specshare_baselines._policies.finite import automaton_tables
from specshare_baselines._policies.named import AUTOMATON, HEALING, PolicyLike
from specshare_env import PublicPolicy, Scenario, SpecShareError, SpecShareWarning, load_scenario
from specshare_env._arguments.resolving import resolve_matchup
from specshare_env._arguments.teams import is_team
from specshare_env._loading.sources import ScenarioLike, load_source
from specshare_env._tasks.specs import GameSpec, HasSpec, Matchup, plain_words
from specshare_training._basics import storage
from specshare_training._basics.config import Curve, Point, Settings, TrainingConfig
from specshare_training._evaluation.deviation import Probe
from specshare_training._evaluation.evaluate import evaluate_on
from specshare_training._evaluation.score import score_for_ranking
from specshare_training._evaluation.sharing import Score
from specshare_training._learners.registry import LEARNERS, learner_named
from specshare_training._learners.settings import few_updates
from specshare_training._learners.stock import IndependentPpo
from specshare_training._probe_and_train.run_report import stored_figures

_RUN_FILES = re.compile(r"run\.json|scenario\.json|curve\.csv|model(_\d+)?\.(zip|npz)")
_LIBRARIES = (
    "specshare-env",
    "numpy",
    "scipy",
    "gymnasium",
    "jax",
    "torch",
    "stable-baselines3",
    "sb3-contrib",
)


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        installed = iter(metadata.distributions(name=name))
        distribution = next(installed, None)
        if distribution:
            found[name] = distribution.version
    return found


def check_run_place(out: storage.PathLike | None, overwrite: bool) -> None:
    """Only a run folder is ever replaced, so a mistake in `out` cannot destroy other files."""
    if out is None:
        return
    folder = Path(out)
    refuse_existing([folder], overwrite)

    is_taken = folder.exists() and not is_empty(folder)
    if is_taken and not (folder / "run.json").is_file():
        raise SpecShareError(f"{out} is not a run folder, so it is kept. Choose another path.")
    if Path.cwd().is_relative_to(folder.resolve()):
        raise SpecShareError(
            f"You are working in {folder.resolve()}, but a run needs its own folder. "
            "Name a new folder, such as runs/first, or start from outside this one."
        )


def _model_names(count: int, settings: Settings) -> list[str]:
    stems = ["model"] if count == 1 else [f"model_{user}" for user in range(count)]
    return [stem + learner_named(settings.learner).suffix for stem in stems]


@dataclass(frozen=True, eq=False, repr=False)
class Run(HasSpec, Reported):
    """A trained deviator (`user` is its number) or a self-play population (`user` is None).

    Attributes:
        models: the learner's models: one, or one for each user.
        curve: (steps, mean discounted share in training), summed over users in self-play.
        result: the evaluation made when training ended, as JSON data; empty if that was cut short.
        slots: the number of training slots, or None for a learner that plans with the model.
        path: in self-play, (steps, efficiency, NashConv) along the training, where that was cheap.
        mishear: the probability that a user heard a signal wrongly in a deviator's training.
    """

    scenario: Scenario
    user: int | None
    opponents: PolicyOrTeam | None
    settings: Settings
    seed: int
    models: list[Any]
    curve: list[tuple[int, float]]
    versions: dict[str, str] = field(default_factory=versions)
    result: dict[str, Any] = field(default_factory=dict)
    slots: int | None = None
    path: list[Point] = field(default_factory=list)
    _automaton: FinitePolicy | None = field(default=None, repr=False)
    mishear: float = 0.0

    def __game_spec__(self) -> GameSpec:
        if self.user is None:
            return GameSpec(scenario=self.scenario, view=self.settings.view)
        return Matchup(
            scenario=self.scenario,
            view=self.settings.view,
            mishear=self.mishear,
            user=self.user,
            opponents=self.opponents,
        )

    def __report__(self) -> Report:
        who = "all users" if self.user is None else f"user {self.user}"
        rows = {"Observation": plain_words(self.settings.in_words())}
        if self.mishear:
            rows["Mishear"] = f"{self.mishear:g}"
        if self.slots:
            rows["Training slots"] = f"{self.slots:,}"
        rows |= stored_figures(self.result)
        return Report(
            f"{self.scenario.name}: {self.settings.learner} for {who}, seed {self.seed}",
            [Table(list(rows.items()), has_header=False, is_prose=True)],
        )

    @cached_property
    def policy(self) -> PublicPolicy:
        """A self-play run's models as a public policy.

        For `team` and `hardened` it is an inferred automaton, which only approximates the network.
        `evaluate` measures the network itself.
        """
        players = self._learned_players
        if not is_team(players):
            return cast(PublicPolicy, players)
        learner = learner_named(self.settings.learner)
        if isinstance(learner, IndependentPpo):
            return learner.public_policy(self.scenario, self.models, self.settings)
        team = make_players(players, self.__game_spec__())
        return extraction_of(self.scenario, team, self.seed).policy

    @cached_property
    def _learned_players(self) -> PolicyOrTeam:
        if self.user is not None:
            raise SpecShareError("This run trained one deviator. Only a self-play run is a policy.")
        learner = learner_named(self.settings.learner)
        return learner.policy(self.scenario, self.models, self.settings)

    def evaluate(self, *, episodes: int | None = None, seed: int | None = None) -> Probe | Score:
        """Evaluate on episodes that were not used in training. The default seed is the run's."""
        seed = self.seed if seed is None else seed
        if warning := few_updates(self.settings):
            warnings.warn(warning, SpecShareWarning, stacklevel=2)

        if self.user is None:
            result = score_for_ranking(self.__game_spec__(), self._learned_players, episodes, seed)
            learner = learner_named(self.settings.learner)
            for warning in learner.unmet(self.scenario, result.shares):
                warnings.warn(warning, SpecShareWarning, stacklevel=2)
            return result

        if self.opponents is None:
            raise SpecShareError(
                "This run's opponents were a Python object, which a run folder does not store. "
                "Pass them again: load_run(folder, opponents=...), or --opponents."
            )
        matchup = cast(Matchup, self.__game_spec__())
        if self.opponents in (AUTOMATON, HEALING) and self._automaton:
            matchup = replace(matchup, opponents=self._automaton)
        return evaluate_on(matchup, self.models[0], episodes, seed)

    def save(self, folder: storage.PathLike, *, overwrite: bool = False) -> None:
        """Write a run folder. `overwrite` replaces an earlier run's files, and keeps any others."""
        check_run_place(folder, overwrite)
        self._write(Path(folder))

    def _write(self, folder: Path) -> None:
        about = {
            "track": "self-play" if self.user is None else "deviator",
            "user": self.user,
            "opponents": self.opponents if isinstance(self.opponents, str) else None,
            "automaton": self._automaton and automaton_tables(self._automaton),
            "mishear": self.mishear,
            "settings": self.settings,
            "seed": self.seed,
            "models": len(self.models),
            "versions": self.versions,
            "slots": self.slots,
            "path": self.path,
            "result": self.result,
        }
        curve = [{"steps": steps, "discounted_share": share} for steps, share in self.curve]
        learner = learner_named(self.settings.learner)
        names = _model_names(len(self.models), self.settings)

        with storage.new_folder(folder, last="run.json", stale=_RUN_FILES.fullmatch) as scratch:
            storage.write_versioned(scratch / "run.json", "run", about)
            scenario_text = storage.json_text(self.scenario.to_dict())
            (scratch / "scenario.json").write_text(scenario_text)
            (scratch / "curve.csv").write_text(storage.csv_text(curve))
            for model, name in zip(self.models, names, strict=True):
                learner.save(model, scratch / name)


def record_result(folder: Path, result: Any) -> None:
    """Complete a run folder that was saved before it was scored."""
    about = storage.read_versioned(folder / "run.json", "run")
    about["result"] = result
    storage.write_versioned(folder / "run.json", "run", about)


def stored_scenario(folder: Path) -> Scenario:
    path = folder / "scenario.json"
    if path.is_file() and storage.has_python_object(path.read_bytes()):
        raise SpecShareError(
            f"{folder} was trained on a scenario with a Python function or distribution, which a "
            "run folder does not store. Pass it again: load_run(folder, scenario=...)."
        )
    return load_scenario(path)


def same_game(first: Scenario, second: Scenario) -> bool:
    """Whether they differ at most in their names and in the unit that shows powers."""
    blanks = {"name": "", "power_unit": ""}
    return (first.to_dict() | blanks) == (second.to_dict() | blanks)


class RunFiles(NamedTuple):
    """`about` holds the other fields of a `Run`, by name."""

    about: dict[str, Any]
    settings: Settings
    curve: Curve
    model_files: list[Path]


def _read_curve(path: Path) -> Curve:
    with path.open(encoding="utf-8-sig") as file:
        rows = csv.DictReader(file)
        return [(int(row["steps"]), float(row["discounted_share"])) for row in rows]


def _run_fields(stored: dict[str, Any]) -> dict[str, Any]:
    required = ("user", "opponents", "seed", "versions", "result")
    about = {key: stored[key] for key in required}

    # Older folders lack these.
    tables = stored.get("automaton")
    about["_automaton"] = tables and FinitePolicy(**tables)
    about["slots"] = stored.get("slots")
    about["mishear"] = stored.get("mishear", 0.0)
    about["path"] = [
        (int(steps), float(efficiency), float(nash_conv))
        for steps, efficiency, nash_conv in stored.get("path", ())
    ]
    return about


def _check_learner(stored: dict[str, Any], folder: Path) -> None:
    """A folder is not damaged just because another program registered its learner."""
    settings = stored.get("settings")
    name = settings.get("learner") if isinstance(settings, dict) else None
    if isinstance(name, str) and name not in LEARNERS:
        raise SpecShareError(
            f"{folder} was trained by the learner {name!r:.40}, which this program does not know. "
            "Open it where that learner is registered, or restore run.json if it is damaged."
        )


def read_run_files(folder: Path) -> RunFiles:
    """All of a run but its scenario, with the model files named and not yet opened."""
    if not (folder / "run.json").exists():
        inner = sorted(folder.glob("*/run.json"))
        if inner:
            example = inner[0].parent
            raise SpecShareError(f"{folder} holds several runs. Name one, such as {example}.")

    stored = storage.read_versioned(folder / "run.json", "run")
    _check_learner(stored, folder)
    try:
        curve = _read_curve(folder / "curve.csv")
        settings = Settings(**stored["settings"])
        files = [folder / name for name in _model_names(stored["models"], settings)]
        for file in files:
            file.stat()  # Raises if it is missing.
        return RunFiles(_run_fields(stored), settings, curve, files)
    except (KeyError, TypeError, ValueError, OSError) as error:
        raise SpecShareError(
            f"{folder} is damaged ({error}). Restore it, or train again."
        ) from None


def holds_run(config: TrainingConfig, folder: Path | None, scored: bool = False) -> bool:
    """Whether the folder has this very training from these libraries, if `scored` with a result."""
    if not (folder and (folder / "run.json").is_file()):
        return False
    stored = read_run_files(folder)
    about = stored.about
    if scored and not about["result"]:
        return False

    opponents = None if config.user is None else config.matchup.opponents
    return (
        about["user"] == config.user
        and about["opponents"] == opponents
        and about["mishear"] == config.spec.mishear
        and about["seed"] == config.seed
        and about["versions"] == versions()
        and storage.plain(stored.settings) == storage.plain(config.settings)
        and not storage.has_python_object((folder / "scenario.json").read_bytes())
        and stored_scenario(folder) == config.scenario
    )


def load_run(
    folder: storage.PathLike,
    *,
    scenario: ScenarioLike | None = None,
    opponents: PolicyLike | None = None,
) -> Run:
    """Open a run folder. A `.zip` model holds pickled code, so load only those that you trust.

    Args:
        folder: what `probe` or `train` wrote to `out`.
        scenario: replaces the stored scenario, which cannot hold a Python function.
        opponents: replaces the stored opponents in the same way.

    Returns:
        The models with their settings, curve and result.
    """
    folder = Path(folder)
    about, settings, curve, files = read_run_files(folder)
    source = stored_scenario(folder) if scenario is None else load_source(scenario)
    loaded = load_scenario(source)
    if isinstance(source, Matchup) and about["user"] is not None:
        opponents = resolve_matchup(source, about["user"], opponents).opponents
    if opponents is not None:
        about["opponents"] = opponents
    models = [learner_named(settings.learner).load(file) for file in files]
    return Run(scenario=loaded, settings=settings, models=models, curve=curve, **about)
