"""Training stable-baselines3 models. This module imports torch, so import it only when needed."""

import inspect
import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from specshare_baselines._agents.models import one_thread
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareError, check_choice
from specshare_env._tasks.specs import view_keywords
from specshare_training._basics.config import Learned, Settings, TrainingConfig
from specshare_training._basics.counting import EpisodeShare
from specshare_training._basics.extras import require
from specshare_training._basics.storage import PathLike
from specshare_training._sb3.adapters import DeviatorVecEnv, SharedPolicyVecEnv
from specshare_training._sb3.independent import learn_independently
from specshare_training._sb3.rounds import count_rounds, round_slots, whole_round_slots

# isort: split
# The adapters come first: they name the missing extra where these imports would only fail.
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "dqn": DQN, "recurrent-ppo": RecurrentPPO}
_ACTIVATIONS = ("Tanh", "ReLU", "LeakyReLU", "ELU", "GELU", "SiLU")
_OURS_TO_SET = {"policy", "env", "seed", "tensorboard_log", "_init_setup_model"}
_LONGEST_CAUSE = 300  # Characters of an error that are passed on.
_global_generators = threading.RLock()


@contextmanager
def isolated() -> Iterator[None]:
    """Leave the global generators, which stable-baselines3 seeds and draws from, as they were.

    Threads take turns, since they would draw from each other's seeds.
    """
    with _global_generators, one_thread(), torch.random.fork_rng(devices=[]):
        python_state = random.getstate()
        numpy_state = np.random.get_state()  # noqa: NPY002
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002


class Recorder(VecEnvWrapper):
    """Gives rewards as shares, so that no setting depends on the payoff's unit, and keeps the
    learning curve: the mean discounted share of each training episode, summed over the learners."""

    def __init__(
        self,
        venv: VecEnv,
        max_payoffs: Array,
        discount: float,
        logger: Logger,
        progress: Callable[[int], None] | None,
    ) -> None:
        super().__init__(venv)
        self._games = venv.num_envs // len(max_payoffs)
        self._scale = np.tile(1 / max_payoffs, self._games)
        self._episode = EpisodeShare(discount)
        self._logger = logger
        self._progress = progress
        self.curve: list[tuple[int, float]] = []
        self.slots = 0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        shares = rewards * self._scale
        self.slots += self._games
        self._episode.add(shares.sum() / self._games)
        if dones[0]:  # All copies end in the same slot.
            episode_share = self._episode.finish()
            self.curve.append((self.slots, episode_share))
            self._logger.record("rollout/discounted_share", episode_share)
            self._logger.dump(self.slots)
        if self._progress:
            self._progress(self.slots)
        return observations, shares.astype(np.float32), dones, infos


def _schedules(settings: Settings) -> dict[str, Any]:
    """stable-baselines3 counts a round as done before it trains on it, which would give the last
    round a rate of 0. So every schedule is read at the start of the round instead."""
    chosen = settings.hyperparameters
    rounds = count_rounds(settings)

    def one_round_earlier(schedule: Callable[[float], float]) -> Callable[[float], float]:
        return lambda remaining: schedule(min(remaining + 1 / rounds, 1.0))

    schedules: dict[str, Any] = {}
    for name in ("learning_rate", "clip_range", "clip_range_vf"):
        if callable(chosen.get(name)):
            schedules[name] = one_round_earlier(chosen[name])

    rate = chosen["learning_rate"]
    if not callable(rate):
        first = rate * (1 + 1 / rounds)
        last = rate / rounds
        schedules["learning_rate"] = LinearSchedule(first, last, end_fraction=1.0)
    return schedules


@contextmanager
def _must_learn(models: list[Any]) -> Iterator[None]:
    """Raise an error if training leaves any model's weights unchanged."""

    def weights(model: Any) -> torch.Tensor:
        return torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach()

    before = [weights(model) for model in models]
    with _blaming_hyperparameters():
        yield
    after = [weights(model) for model in models]
    if any(map(torch.equal, before, after)):
        raise SpecShareError(
            "Training left the network as it began, so there is no learner to measure. Check "
            "learning_rate, and raise steps."
        )


def _policy_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """A copy, since stable-baselines3 writes into it, with the activation as a class."""
    keywords = dict(given)
    activation = keywords.get("activation_fn")
    if isinstance(activation, str):
        check_choice("activation_fn", activation, _ACTIVATIONS)
        keywords["activation_fn"] = getattr(torch.nn, activation)
    return keywords


def build_model(kind: str, settings: Settings, env: VecEnv, seed: int, logger: Logger) -> Any:
    algorithm = ALGORITHMS[kind]
    parameters = inspect.signature(algorithm).parameters
    known = [name for name in parameters if name not in _OURS_TO_SET]
    for name in settings.hyperparameters:
        check_choice(f"{algorithm.__name__} hyperparameter", name, known)

    options: dict[str, Any] = {"device": "cpu"}
    options.update(settings.hyperparameters)
    options.update(_schedules(settings))
    if isinstance(options.get("policy_kwargs"), dict):
        options["policy_kwargs"] = _policy_keywords(options["policy_kwargs"])

    network = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    with _blaming_hyperparameters(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        model = algorithm(network, env, seed=seed, **options)
    model.set_logger(logger)
    return model


@contextmanager
def _blaming_hyperparameters() -> Iterator[None]:
    try:
        yield
    except SpecShareError:
        raise
    except (AssertionError, TypeError, ValueError) as error:
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE]
        raise SpecShareError(
            f"stable-baselines3 stopped: {cause}. Check the hyperparameters."
        ) from error


@contextmanager
def _training(tensorboard: PathLike | None) -> Iterator[Logger]:
    writers: list[Any] = []
    if tensorboard is not None:
        require("tensorboard")
        writers.append(TensorBoardOutputFormat(str(tensorboard)))
    logger = Logger(None, writers)
    try:
        with isolated():
            yield logger
    finally:
        logger.close()


def _view(settings: Settings) -> dict[str, Any]:
    return view_keywords(settings) | {"max_cycles": settings.episode_slots}


def learn_deviator(config: TrainingConfig, kind: str) -> Learned:
    scenario = config.scenario
    settings = config.settings
    env = DeviatorVecEnv(config.matchup, settings.num_envs, **_view(settings))
    with _training(config.tensorboard) as logger:
        max_payoff = np.atleast_1d(scenario.game.max_payoffs[config.user])
        recorder = Recorder(env, max_payoff, scenario.discount, logger, config.progress)
        model = build_model(kind, settings, recorder, config.seed, logger)
        with _must_learn([model]):
            model.learn(whole_round_slots(settings), log_interval=None)
    return Learned([model], recorder.curve, slots=recorder.slots)


def learn_together(
    config: TrainingConfig, kind: str, shared: bool, watch: Callable[[int, list[Any]], None]
) -> Learned:
    """Self-play: one shared model or one for each user, and the curve of the sum of shares.

    `watch(steps, models)` is called before each update.
    """
    scenario = config.scenario
    settings = config.settings
    env = SharedPolicyVecEnv(scenario, settings.num_envs, **_view(settings))
    models: list[Any] = []

    def progress(steps: int) -> None:
        if steps % round_slots(settings) == 0:
            watch(steps, models)
        if config.progress:
            config.progress(steps)

    with _training(config.tensorboard) as logger:
        max_payoffs = scenario.game.max_payoffs
        recorder = Recorder(env, max_payoffs, scenario.discount, logger, progress)
        if shared:
            model = build_model(kind, settings, recorder, config.seed, logger)
            models.append(model)
            rows = whole_round_slots(settings) * scenario.num_users  # It counts each user's.
            with _must_learn(models):
                model.learn(rows, log_interval=None)
        else:
            models.extend(_build_for_each_user(config, kind, logger))
            recorder.seed(config.seed)
            with _must_learn(models):
                learn_independently(models, recorder, settings)
    return Learned(models, recorder.curve, slots=recorder.slots)


def _build_for_each_user(config: TrainingConfig, kind: str, logger: Logger) -> list[Any]:
    scenario = config.scenario
    settings = config.settings
    seeds = np.random.SeedSequence(config.seed).generate_state(scenario.num_users)
    models = []
    for user, seed in enumerate(seeds):
        # This environment only gives the model its user's spaces, and is never run.
        spaces = DeviatorVecEnv(
            scenario,
            settings.num_envs,
            user=user,
            opponents="top-power",
            **_view(settings),
        )
        models.append(build_model(kind, settings, spaces, int(seed), logger))
    return models
