"""The two ways to train: one deviator against a policy, and all users at once."""

import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

from specshare_baselines import FinitePolicy
from specshare_baselines._named_policies import AUTOMATON, HEALING, PolicyOrTeam, make_players
from specshare_baselines._simulation.rollout import check_episodes
from specshare_env import SpecShareError, SpecShareWarning
from specshare_env._arguments.loading import ScenarioLike, load_source
from specshare_env._arguments.resolving import Default, resolve_matchup, resolve_policy
from specshare_env._arguments.teams import is_team
from specshare_env._basics.errors import check_whole
from specshare_env._tasks.specs import GameSpec
from specshare_training._basics.config import TrainingConfig
from specshare_training._basics.counting import budgeted_count
from specshare_training._basics.storage import PathLike, plain
from specshare_training._evaluation.deviation import Probe
from specshare_training._evaluation.sharing import Score
from specshare_training._learners.registry import learner_named, require_learner
from specshare_training._learners.settings import make_settings, view_for
from specshare_training._training.run_folder import Run, check_run_place, load_run, record_result

MAX_SEED = 2**32 - 1


class Fitted(NamedTuple):
    """A trained run, and its evaluation."""

    run: Run
    result: Probe | Score


def learn(config: TrainingConfig, episodes: int | None = None) -> Run:
    """The run has no result yet."""
    scenario = config.scenario
    settings = config.settings
    check_whole("seed", config.seed, 0, MAX_SEED)

    # What the evaluation could not play is refused before the training.
    asked = "random" if config.user is None else config.matchup.opponents
    played = make_players(asked, config.spec)
    check_episodes(scenario.game, played, episodes, scenario.discount, settings.window)

    opponents = None
    if config.user is not None:
        # A run keeps a policy's name where it has one, since a folder can store that.
        opponents = asked if isinstance(asked, str) else played
        config = replace(config, spec=replace(config.matchup, opponents=played))

    learned = learner_named(settings.learner).learn(config)
    return Run(
        scenario=scenario,
        user=config.user,
        opponents=opponents,
        settings=settings,
        seed=config.seed,
        models=learned.models,
        curve=learned.curve,
        slots=learned.slots,
        path=list(learned.path),
        _automaton=cast(FinitePolicy, played) if opponents in (AUTOMATON, HEALING) else None,
    )


def _keep(run: Run, folder: Path, overwrite: bool) -> Path:
    """Save in `folder`, or inside it if another run has come there since training began."""
    if not overwrite and (folder / "run.json").exists():
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=folder))
        message = f"Another run took {folder.parent} meanwhile, so this one is in {folder}."
        warnings.warn(message, SpecShareWarning, stacklevel=3)
    run._write(folder)
    return folder


def resume(folder: Path, episodes: int | None) -> Fitted:
    """A saved run with its result. Scoring it again gives the same, and completes the folder."""
    run = load_run(folder)
    incomplete_folder = None if run.result else folder
    return _scored(run, incomplete_folder, episodes)


def fit(
    config: TrainingConfig, episodes: int | None, out: PathLike | None, overwrite: bool
) -> Fitted:
    """Train, save, and only then score, so that no failure in scoring costs the training."""
    check_run_place(out, overwrite)
    if config.tensorboard and learner_named(config.settings.learner).extra != "train":
        raise SpecShareError(
            f"{config.settings.learner} writes no TensorBoard log; its curve is in the run folder. "
            "Drop --tensorboard."
        )

    run = learn(config, episodes)
    folder = None if out is None else _keep(run, Path(out), overwrite)
    return _scored(run, folder, episodes)


def _scored(run: Run, folder: Path | None, episodes: int | None) -> Fitted:
    """Evaluate the run, and put the result in it and in its folder."""
    try:
        result = run.evaluate(episodes=episodes)
    except BaseException:
        if folder:
            hint = f"The training is saved. To score it: specshare evaluate {folder}"
            print(hint, file=sys.stderr)
        raise

    run.result.update(plain(result))
    if folder:
        record_result(folder, result)
    return Fitted(run, result)


def _charge(spec: GameSpec, run: Run) -> None:
    """An entry that trains one of our learners on its `Task` pays for that."""
    count = budgeted_count(spec)
    if count and run.slots:
        count.add(run.slots)


def probe(
    scenario: ScenarioLike,
    user: int | None = None,
    *,
    algo: str = "ppo",
    observation: str | None = None,
    opponents: PolicyOrTeam = Default.POLICY,
    steps: int | None = None,
    window: int | None = None,
    clock: int | None = None,
    last_action: bool = False,
    num_envs: int | None = None,
    episode_slots: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    tensorboard: PathLike | None = None,
    progress: Callable[[int], None] | None = None,
    **view: Any,
) -> Probe:
    """Train a deviator on its plain payoff, then measure its gain on fresh episodes.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        user: the deviator's number, from 0. The others follow `opponents`.
        algo: "ppo", "dqn", "recurrent-ppo", "history-tree", "recurrent-q" or "recurrent-model".
        observation: "signal", "history" (the last `window` bits) or "schedule". The default is
            "schedule" for the first two, and otherwise "signal". On a task, those two see the
            history. On an environment, the first three also see whatever more it shows.
        clock: a period P, to show the learner the slot's number modulo P as well.
        last_action: show one of the first three learners its own last level as well.
        steps: slots of training, over `num_envs` copies with episodes of `episode_slots`.
        hyperparameters: over the learner's defaults, such as the arguments of PPO.
        episodes: how many to evaluate on.
        out: a run folder to write, for `load_run`. An existing one needs `overwrite`.
        tensorboard: a folder for TensorBoard logs.
        progress: called with the number of steps done.

    Returns:
        Its gain over obeying, beside the certified gain of the best response.
    """
    source = load_source(scenario)
    matchup = resolve_matchup(source, user, opponents)
    require_learner(algo, self_play=False)
    view |= {
        "observation": observation,
        "window": window,
        "clock": clock,
        "last_action": last_action,
    }
    settings = make_settings(
        matchup.scenario,
        algo,
        **view_for(algo, matchup if is_team(matchup.opponents) else source, view),
        steps=steps,
        num_envs=num_envs,
        episode_slots=episode_slots,
        hyperparameters=hyperparameters,
    )
    config = TrainingConfig(matchup, settings, seed, tensorboard, progress)
    fitted = fit(config, episodes, out, overwrite)
    _charge(matchup, fitted.run)
    return cast(Probe, fitted.result)


def train(
    scenario: ScenarioLike,
    *,
    algo: str = "independent-ppo",
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    tensorboard: PathLike | None = None,
    progress: Callable[[int], None] | None = None,
    **settings: Any,
) -> Run:
    """Let all users learn at once from the public bits (self-play), and audit the result.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        algo: "better-reply", "q-learning", "lola" or "equilibrium", which need no extra; "team"
            or "hardened", which need JAX; or "independent-ppo", "shared-ppo" or
            "shared-recurrent-ppo". The default mostly ends in jamming, so try "hardened" next.
        seed: of the training. `out`, `overwrite`, `tensorboard` and `progress` are as in `probe`.
        **settings: `steps`, `window`, `clock`, `num_envs`, `episode_slots` and `hyperparameters`.

    Returns:
        The run. Its `policy` is what the users ended at, and its `result` holds their `Score`.
    """
    spec, _ = resolve_policy(scenario, None)
    require_learner(algo, self_play=True)
    chosen = make_settings(spec.scenario, algo, **settings)
    all_users = GameSpec(scenario=spec.scenario)  # Even on a task of one user.
    config = TrainingConfig(all_users, chosen, seed, tensorboard, progress)
    fitted = fit(config, None, out, overwrite)
    _charge(spec, fitted.run)
    return fitted.run
