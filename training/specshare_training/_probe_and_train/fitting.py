"""The two ways to train: one deviator against a policy, and all users at once."""

import logging
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

from specshare_baselines import FinitePolicy
from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._policies.named import AUTOMATON, HEALING
from specshare_baselines._simulation.rollout import check_episodes
from specshare_env import Scenario, SpecShareError, SpecShareWarning
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup, resolve_policy
from specshare_env._arguments.teams import is_team
from specshare_env._basics.errors import check_whole
from specshare_env._loading.sources import ScenarioLike, load_source
from specshare_env._tasks.specs import GameSpec
from specshare_training._basics.config import TrainingConfig
from specshare_training._basics.counting import budgeted_count
from specshare_training._basics.storage import PathLike, plain
from specshare_training._evaluation.deviation import Probe
from specshare_training._evaluation.sharing import Score
from specshare_training._learners.registry import learner_named, require_learner
from specshare_training._learners.settings import make_settings
from specshare_training._probe_and_train.run_folder import (
    Run,
    check_run_place,
    holds_run,
    load_run,
    record_result,
)

MAX_SEED = 2**32 - 1
Progress: TypeAlias = Callable[[int], None]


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
        mishear=config.spec.mishear,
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


def fit_all(
    plan: Sequence[tuple[TrainingConfig, Path | None]],
    episodes: int | None,
    overwrite: bool,
    watching: Callable[[TrainingConfig], AbstractContextManager[Progress | None]],
) -> Iterator[Fitted]:
    """Train, save and score each run in its folder. `watching` gives a run's progress callback.

    Every folder is checked before the first training. If the same plan was interrupted, the runs
    that it had saved are reused. A run is saved before it is scored, so that a failure in scoring
    does not cost the training.
    """
    is_repeat = overwrite or all(holds_run(config, folder, scored=True) for config, folder in plan)
    saved = [] if is_repeat else [folder for config, folder in plan if holds_run(config, folder)]
    for config, folder in plan:
        if folder not in saved:
            check_run_place(folder, overwrite)
        if config.tensorboard and learner_named(config.settings.learner).extra != "train":
            raise SpecShareError(
                f"{config.settings.learner} writes no TensorBoard log. Its learning curve is in "
                "the run folder. Drop --tensorboard."
            )

    for config, folder in plan:
        with watching(config) as progress:
            if folder and folder in saved:
                trained_at = time.ctime((folder / "curve.csv").stat().st_mtime)
                logging.getLogger("specshare").warning(f"Reused {folder}, from {trained_at}")
                run = load_run(folder)
                fitted = _scored(run, None if run.result else folder, episodes)
            else:
                run = learn(replace(config, progress=progress), episodes)
                fitted = _scored(run, folder and _keep(run, folder, overwrite), episodes)
        yield fitted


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


def _fit_one(
    config: TrainingConfig,
    episodes: int | None,
    out: PathLike | None,
    overwrite: bool,
    progress: Progress | None,
) -> Fitted:
    plan = [(config, None if out is None else Path(out))]
    (fitted,) = fit_all(plan, episodes, overwrite, lambda _: nullcontext(progress))
    # A benchmark entry that trains one of our learners on its `Task` pays for the slots.
    count = budgeted_count(config.spec)
    if count and fitted.run.slots:
        count.add(fitted.run.slots)
    return fitted


def plan_probe(
    source: Scenario | GameSpec,
    user: int | None,
    opponents: PolicyOrTeam,
    algo: str,
    mishear: float,
    **chosen: Any,
) -> TrainingConfig:
    """Resolve the arguments of `probe`. The seed is left for the caller to set."""
    matchup = resolve_matchup(source, user, opponents, mishear=mishear)
    require_learner(algo, self_play=False)
    # A team has no schedule, so against one even a plain scenario shows only the signals.
    shown = matchup if is_team(matchup.opponents) else source
    return TrainingConfig(matchup, make_settings(shown, algo, **chosen), seed=0)


def plan_training(source: Scenario | GameSpec, algo: str, **chosen: Any) -> TrainingConfig:
    """Resolve the arguments of `train`. The seed is left for the caller to set."""
    spec, _ = resolve_policy(source)
    require_learner(algo, self_play=True)
    all_users = GameSpec(scenario=spec.scenario, hook=spec.hook)  # Even on a single-agent task.
    return TrainingConfig(all_users, make_settings(source, algo, **chosen), seed=0)


def probe(
    scenario: ScenarioLike,
    user: int | None = None,
    *,
    algo: str = "ppo",
    observation: str | None = None,
    opponents: PolicyOrTeam = NOT_PASSED,
    steps: int | None = None,
    window: int | None = None,
    clock: int | None = NOT_PASSED,
    last_action: bool = NOT_PASSED,
    num_envs: int | None = None,
    episode_slots: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    tensorboard: PathLike | None = None,
    progress: Progress | None = None,
    mishear: float = NOT_PASSED,
    **view: Any,
) -> Probe:
    """Train a deviator on its own payoff, and then measure its gain on fresh episodes.

    If `scenario` is an id or an environment, its settings are used for the keywords that you do
    not pass. The result's `saw` says what the learner observed.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        user: the deviator's number, counted from 0.
        algo: "ppo", "dqn", "recurrent-ppo", "history-tree", "recurrent-q" or "recurrent-model".
        observation: "signal", "history" (the last `window` signals) or "schedule". The default is
            "schedule" for "ppo" and "dqn", and "signal" for the other learners. Those two have no
            memory, so if an id or an environment shows only the signal, they observe its history.
        opponents: the policy or the team that the other users follow. The default is "index".
        clock: a period P, to let the learner observe the time slot modulo P, or None for no clock.
        last_action: whether one of the first three learners also observes its previous action.
        steps: the time slots of training, over `num_envs` copies with episodes of `episode_slots`.
        hyperparameters: changes to the learner's defaults, such as the arguments of PPO.
        episodes: the number of evaluation episodes.
        out: a run folder to write, which `load_run` opens. Replacing one needs `overwrite`.
        tensorboard: a folder for TensorBoard logs.
        progress: a function that is called with the number of steps done.
        mishear: the probability that a user hears a signal wrongly. The default is 0.

    Returns:
        The deviator's gain over obeying, beside the certified gain of the best response.
    """
    config = plan_probe(
        load_source(scenario),
        user,
        opponents,
        algo,
        mishear,
        observation=observation,
        window=window,
        clock=clock,
        last_action=last_action,
        steps=steps,
        num_envs=num_envs,
        episode_slots=episode_slots,
        hyperparameters=hyperparameters,
        **view,
    )
    config = replace(config, seed=seed, tensorboard=tensorboard)
    return cast(Probe, _fit_one(config, episodes, out, overwrite, progress).result)


def train(
    scenario: ScenarioLike,
    *,
    algo: str = "independent-ppo",
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    tensorboard: PathLike | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """Train all users at once on the public signals (self-play), and audit the result.

    If `scenario` is an id or an environment, its clock and its history's window are used unless
    you pass those keywords.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        algo: "better-reply", "q-learning", "lola" or "equilibrium", which need no extra; "team"
            or "hardened", which need JAX; or "independent-ppo", "shared-ppo" or
            "shared-recurrent-ppo". The default usually ends in jamming, so try "hardened" next.
        seed: the training's seed. `out`, `overwrite`, `tensorboard` and `progress` are as in
            `probe`.
        **settings: `steps`, `window`, `clock`, `num_envs`, `episode_slots` and `hyperparameters`.

    Returns:
        The run. Its `policy` is the learned joint policy, and its `result` holds the `Score`.
    """
    config = plan_training(load_source(scenario), algo, **settings)
    config = replace(config, seed=seed, tensorboard=tensorboard)
    return _fit_one(config, None, out, overwrite, progress).run
