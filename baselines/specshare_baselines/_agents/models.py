"""Checking that a stable-baselines3 model fits a task. This module does not import torch."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from specshare_baselines._agents.errors import REWARD_IS_NO_OBSERVATION
from specshare_env import SpecShareError, SpecShareWarning
from specshare_env._basics.arrays import Array
from specshare_env._environments.observations import Observer

STATISTICS_ADVICE = (
    "Put the .pkl file from model.get_vec_normalize_env().save(), written at the same "
    "step, next to the zip. Alternatively, load the model as PPO.load(zip, "
    "env=VecNormalize.load(file, envs)) and pass that model, or pass a function that normalises "
    "the observations and predicts."
)
_SHARED_MARK = "specshare_shared_policy"
_NORMALISED = (
    "The model was trained under VecNormalize or on otherwise transformed observations, but "
    f"its statistics are missing. {STATISTICS_ADVICE}"
)
_MAYBE_NORMALISED = (
    "The model was trained under VecNormalize, but loaded with an environment that has none, so it "
    "is played on raw observations. That is right only if its training used norm_obs=False. Load "
    "it without env, or with force_reset=False, to have this checked."
)


@contextmanager
def one_thread() -> Iterator[None]:
    """Use one torch thread, which is fastest for small networks and makes rounding reproducible."""
    torch = sys.modules.get("torch")  # Whoever has a network has imported it.
    if torch is None:
        yield
        return
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _normaliser(model: Any) -> Any:
    return getattr(model, "_vec_normalize_env", None)


def as_trained(model: Any, observations: Array) -> Array:
    """The observations, normalised if the model's were."""
    scaler = _normaliser(model)
    if scaler is None:
        return observations
    return np.asarray(scaler.normalize_obs(observations))


def is_off_policy(model: Any) -> bool:
    """Such a model keeps its last raw observations. Others keep those of their last reset, and only
    under VecNormalize."""
    return hasattr(model, "replay_buffer")


def is_whole(values: Array) -> Array:
    return np.asarray(values == values.round())


def is_plainly_raw(seen: Array) -> bool:
    """Whether these cannot be normalised observations. Zeros alone can, and so can clipped ones."""
    if seen.min() >= 0:
        return 0 in seen and 1 in seen
    has_begun = seen[:, 0].all()
    return bool(has_begun and is_whole(seen).all())  # A history.


def _last_raw_observations(model: Any) -> Array | None:
    """The last observations of the model's training, if it kept them.

    Raises an error if they may have been normalised and the statistics are missing.
    """
    scaler = _normaliser(model)
    seen: Array | None = getattr(model, "_last_obs", None)
    raw: Array | None = getattr(model, "_last_original_obs", None)
    if scaler is not None and scaler.norm_obs:
        return raw

    has_lost_its_normaliser = scaler is None and raw is not None and not is_off_policy(model)
    if has_lost_its_normaliser and seen is None and getattr(model, "env", None) is not None:
        # Loading with an environment erases the only evidence of what was normalised.
        warnings.warn(_MAYBE_NORMALISED, SpecShareWarning, stacklevel=2)
    elif has_lost_its_normaliser and (seen is None or not is_plainly_raw(seen)):
        raise SpecShareError(_NORMALISED)
    if seen is not None and not is_whole(seen[:, 0]).all():
        raise SpecShareError(_NORMALISED)
    return seen


def mark_as_shared(space: Box) -> None:
    """Record that these observations end with the user's number, and that the actions are those of
    `equal_spaces`. A model keeps its observation space, in its zip too, and so keeps this mark."""
    vars(space)[_SHARED_MARK] = True


def is_marked_as_shared(model: Any) -> bool:
    owners = model, getattr(model, "env", None)
    spaces = [getattr(owner, "observation_space", None) for owner in owners]
    return any(getattr(space, _SHARED_MARK, False) for space in spaces)


def _records_user_number(model: Any, users: int) -> bool:
    """A batch of whole games has a row for each user, in order. A clock is equal in such rows."""
    if is_marked_as_shared(model):
        return True
    last = _last_raw_observations(model)
    if last is None or len(last) % users:
        return False
    return bool((last[:, -users:].reshape(-1, users, users) == np.eye(users)).all())


def _check_inputs(model: Any, observer: Observer, users: int, takes_number: bool | None) -> None:
    shape = model.observation_space.shape
    (size,) = observer.space.shape
    sizes = {None: (size, size + users), True: (size + users,), False: (size,)}[takes_number]
    if not isinstance(model.observation_space, Box) or shape not in [(one,) for one in sizes]:
        number = f" and a user's number of length {users}" if takes_number else ""
        hint = f" {REWARD_IS_NO_OBSERVATION}" if shape == (size + 1,) else ""
        raise SpecShareError(
            f"The model takes observations of shape {shape}, but these have shape {(size,)}"
            f"{number}. Pass the observation, window, clock, last_action and opponents that it "
            f"was trained with.{hint}"
        )
    if shape != (size,) and takes_number is None and not _records_user_number(model, users):
        raise SpecShareError(
            f"The model takes observations of shape {shape}, but these have shape {(size,)}, and "
            f"its training record does not show that the other {users} inputs are its user's "
            "number. If they are, pass FunctionalAgent.from_model(model, takes_user_number=True). "
            "If they are a clock or stacked frames, pass the observations that it was trained with."
        )


def check_model(
    model: Any, observer: Observer, levels: int, users: int = 0, takes_number: bool | None = None
) -> None:
    """Raise an error if the model's inputs or actions are not those of the task.

    With `users`, its last inputs may be the one-hot number of its user. They are if `takes_number`
    says so, or if that is None and the model's own record says so.
    """
    _check_inputs(model, observer, users, takes_number)
    ours = observer.space
    theirs = model.observation_space
    size = ours.shape[0]
    if model.action_space != Discrete(levels):
        raise SpecShareError(
            f"The model's action space is {model.action_space}, but this user's is "
            f"Discrete({levels}). Pass the scenario and the user that it was trained for."
        )

    # Observations of the same shape may mean something else, which the last ones can reveal.
    last = _last_raw_observations(model)
    has_our_bounds = theirs.low[0] == ours.low[0] and theirs.high[0] == 1
    if not has_our_bounds or (last is not None and not observer.could_give(last[:, :size])):
        raise SpecShareError(
            f"The model was trained on other observations than these: its observation space is "
            f"{theirs}, and the task's {ours}, with another meaning. Pass the observation that it "
            "was trained with, or a function that stacks or normalises as its wrappers did."
        )


def with_user_number(observations: Array, user: int, users: int, model: Any) -> Array:
    """Append the user's one-hot number, if the network has inputs left for it."""
    rows, size = observations.shape
    if model.observation_space.shape[0] == size:
        return observations
    one_hot = np.eye(users, dtype=np.float32)[user]
    return np.hstack([observations, np.tile(one_hot, (rows, 1))])


class ModelLikeAgent:
    """An object that only has a model's `predict`, as an agent that keeps its own state."""

    def __init__(self, model: Any, user: int, users: int) -> None:
        self._model = model
        self._user = user
        self._users = users
        self.reset()

    def reset(self) -> None:
        self._memory = None

    def __call__(self, observations: Array) -> Array:
        rows = with_user_number(observations, self._user, self._users, self._model)
        with one_thread():
            seen = as_trained(self._model, rows)
            actions, self._memory = self._model.predict(seen, self._memory, deterministic=True)
        return np.asarray(actions)


def is_sb3_model(agent: Any) -> bool:
    """Whether it is a stable-baselines3 model, and not only an object with the same `predict`."""
    library = sys.modules.get("stable_baselines3.common.base_class")
    return library is not None and isinstance(agent, library.BaseAlgorithm)
