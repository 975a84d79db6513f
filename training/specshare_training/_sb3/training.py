"""Training stable-baselines3 models. This module imports torch, so import it only when needed."""

import inspect
import random
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from specshare_env import SpecShareError
from specshare_env.internal import Array, EpisodeShare, check_choice
from specshare_training._basics.config import Learned, Settings, TrainingConfig, view_of
from specshare_training._basics.extras import require
from specshare_training._basics.storage import PathLike
from specshare_training._sb3.adapters import DeviatorVecEnv, SharedPolicyVecEnv
from specshare_training._sb3.rounds import count_rounds, round_slots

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
_global_generators = threading.RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    """Small networks run fastest on one thread, and then round alike on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def isolated() -> Iterator[None]:
    """Leave the global generators, which stable-baselines3 seeds and draws from, as they were.

    Threads take turns, since they would draw from each other's seeds.
    """
    with _global_generators, one_thread(), torch.random.fork_rng(devices=[]):
        python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
        try:
            yield
        finally:
            random.setstate(python)
            np.random.set_state(numpy)  # noqa: NPY002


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
        self._episode, self._logger, self._progress = EpisodeShare(discount), logger, progress
        self.curve: list[tuple[int, float]] = []
        self.slots = 0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        shares = rewards * self._scale
        self.slots += self._games
        self._episode.add(shares.sum() / self._games)
        if dones[0]:
            self.curve.append((self.slots, self._episode.finish()))
            self._logger.record("rollout/discounted_share", self.curve[-1][1])
            self._logger.dump(self.slots)
        if self._progress:
            self._progress(self.slots)
        return observations, shares.astype(np.float32), dones, infos


def _whole_rounds(settings: Settings) -> int:
    return count_rounds(settings) * round_slots(settings)


def _schedules(settings: Settings) -> dict[str, Any]:
    """stable-baselines3 counts a round as done before it trains on it, which would give the last
    round a rate of 0. So every schedule is read at the start of the round instead."""
    chosen, rounds = settings.hyperparameters, count_rounds(settings)
    schedules: dict[str, Any] = {
        name: lambda left, given=chosen[name]: given(min(left + 1 / rounds, 1.0))
        for name in ("learning_rate", "clip_range", "clip_range_vf")
        if callable(chosen.get(name))
    }
    if not callable(rate := chosen["learning_rate"]):
        schedules["learning_rate"] = LinearSchedule(rate * (1 + 1 / rounds), rate / rounds, 1.0)
    return schedules


@contextmanager
def _must_learn(models: list[Any]) -> Iterator[None]:
    def weights(model: Any) -> torch.Tensor:
        return torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach()

    before = [weights(model) for model in models]
    with _blaming_hyperparameters():
        yield
    if any(torch.equal(weights(model), old) for model, old in zip(models, before, strict=True)):
        raise SpecShareError(
            "Training left the network as it began, so there is no learner to measure. Check "
            "learning_rate, and raise steps."
        )


def build_model(kind: str, settings: Settings, env: VecEnv, seed: int, logger: Logger) -> Any:
    algorithm = ALGORITHMS[kind]
    known = [name for name in inspect.signature(algorithm).parameters if name not in _OURS_TO_SET]
    for name in settings.hyperparameters:
        check_choice(f"{algorithm.__name__} hyperparameter", name, known)
    options: dict[str, Any] = {"device": "cpu"} | settings.hyperparameters | _schedules(settings)
    shape: Any = options.get("policy_kwargs")
    if isinstance(shape, dict):  # stable-baselines3 writes into the dict that it is given.
        options["policy_kwargs"] = shape = dict(shape)
        if isinstance(shape.get("activation_fn"), str):
            check_choice("activation_fn", shape["activation_fn"], _ACTIVATIONS)
            shape["activation_fn"] = getattr(torch.nn, shape["activation_fn"])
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
        cause = " ".join(str(error).split())[:300]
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
    return view_of(settings) | {"max_cycles": settings.episode_slots}


def learn_deviator(config: TrainingConfig, kind: str) -> Learned:
    scenario, settings = config.scenario, config.settings
    task = {"user": config.user, "opponents": config.opponents}
    env = DeviatorVecEnv(scenario, settings.num_envs, **task, **_view(settings))
    with _training(config.tensorboard) as logger:
        max_payoff = np.atleast_1d(scenario.game.max_payoffs[config.user])
        recorder = Recorder(env, max_payoff, scenario.discount, logger, config.progress)
        model = build_model(kind, settings, recorder, config.seed, logger)
        with _must_learn([model]):
            model.learn(_whole_rounds(settings), log_interval=None)
    return Learned([model], recorder.curve, slots=recorder.slots)


def learn_together(
    config: TrainingConfig, kind: str, shared: bool, watch: Callable[[int, list[Any]], None]
) -> Learned:
    """Self-play: one shared model or one for each user, and the curve of the sum of shares.

    `watch(steps, models)` is called before each update.
    """
    scenario, settings, seed = config.scenario, config.settings, config.seed
    env = SharedPolicyVecEnv(scenario, settings.num_envs, **_view(settings))
    models: list[Any] = []

    def progress(steps: int) -> None:
        if steps % round_slots(settings) == 0:
            watch(steps, models)
        if config.progress:
            config.progress(steps)

    with _training(config.tensorboard) as logger:
        recorder = Recorder(env, scenario.game.max_payoffs, scenario.discount, logger, progress)
        if shared:
            models.append(build_model(kind, settings, recorder, seed, logger))
            with _must_learn(models):
                models[0].learn(_whole_rounds(settings) * scenario.num_users, log_interval=None)
            return Learned(models, recorder.curve, slots=recorder.slots)
        # Each model is built on its user's own spaces; the environment given to it is never run.
        alone = {"opponents": "top-power", **_view(settings)}
        for user, own in enumerate(np.random.SeedSequence(seed).generate_state(scenario.num_users)):
            spaces = DeviatorVecEnv(scenario, settings.num_envs, user=user, **alone)
            models.append(build_model(kind, settings, spaces, int(own), logger))
        recorder.seed(seed)
        with _must_learn(models):
            _learn_independently(models, recorder, settings)
    return Learned(models, recorder.curve, slots=recorder.slots)


def _learn_independently(models: list[Any], env: VecEnv, settings: Settings) -> None:
    """Step all learners through the same slots, then let each update on its own rollout."""
    users, games = len(models), settings.num_envs

    def public(rows: Any) -> torch.Tensor:
        """All users see the same bits, so the first user's row, less its id, serves for each."""
        return torch.as_tensor(np.asarray(rows)[::users, :-users]).to(models[0].device)

    seen, starts, done = public(env.reset()), np.ones(games, dtype=bool), 0
    while done < settings.steps:
        with torch.no_grad():
            for model in models:
                model.policy.set_training_mode(False)
                model.rollout_buffer.reset()
            for _ in range(models[0].n_steps):
                choices = [model.policy(seen) for model in models]
                actions = np.column_stack([choice[0].cpu().numpy() for choice in choices])
                rows, rewards, dones, infos = env.step(actions.ravel())
                last = public([i["terminal_observation"] for i in infos]) if dones[0] else None
                for user, model in enumerate(models):
                    _, values, log_probs = choices[user]
                    reward = rewards[user::users]
                    if last is not None:  # The game goes on past a truncation.
                        beyond = model.policy.predict_values(last).cpu().numpy().ravel()
                        reward = reward + model.gamma * beyond
                    model.rollout_buffer.add(
                        seen.cpu().numpy(), actions[:, user], reward, starts, values, log_probs
                    )
                seen, starts, done = public(rows), dones[::users], done + games
            for model in models:
                values = model.policy.predict_values(seen)
                model.rollout_buffer.compute_returns_and_advantage(values, starts)
        for model in models:
            model.num_timesteps = done
            model._current_progress_remaining = 1 - done / _whole_rounds(settings)
            model.train()
