"""A stable-baselines3 model as a step function. We only call the model, and import no torch."""

import copy
import sys
from typing import Any

import numpy as np

from specshare_baselines._agents.functional.trees import to_numpy
from specshare_baselines._agents.models import as_trained, is_sb3_model, with_user_number
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array


def _swapped(memory: Any) -> tuple[Array, ...]:
    """An LSTM has its layers on the first axis, and a functional agent has the batch there."""
    return tuple(np.ascontiguousarray(to_numpy(part).swapaxes(0, 1)) for part in memory)


def _check_switch(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise SpecShareError(f"{name} must be True or False, not {value!r:.60}.")


class ModelStep:
    """The step function of a model. It appends a user's number only after `for_user`."""

    def __init__(self, model: Any, sample: bool, takes_user_number: bool | None) -> None:
        if not is_sb3_model(model):
            raise SpecShareError(
                f"from_model takes a stable-baselines3 or sb3-contrib model, not {model!r:.60}. "
                "For any other network, use FunctionalAgent(step, initial_state)."
            )
        _check_switch("sample", sample)
        if takes_user_number is not None:
            _check_switch("takes_user_number", takes_user_number)
        can_sample = hasattr(model.policy, "get_distribution") or hasattr(model, "exploration_rate")
        if sample and not can_sample:
            raise SpecShareError(
                f"A {type(model).__name__} model has no action probabilities. Pass sample=False."
            )
        self.model = model
        self.sample = sample
        self.takes_user_number = takes_user_number
        self._seat: tuple[int, int] | None = None

    def for_user(self, user: int, users: int) -> "ModelStep":
        """Call this after `check_model`, which decides whether extra inputs are that number."""
        seated = copy.copy(self)
        seated._seat = user, users
        return seated

    def initial_state(self) -> tuple[Array, Array] | None:
        """An LSTM's hidden state and cell state."""
        shape = getattr(self.model.policy, "lstm_hidden_state_shape", None)
        if shape is None:
            return None
        layers, _, units = shape
        return np.zeros((layers, units), np.float32), np.zeros((layers, units), np.float32)

    def __call__(self, observations: Array, state: Any) -> tuple[Any, Any]:
        if self._seat:
            observations = with_user_number(observations, *self._seat, self.model)
        inputs = as_trained(self.model, observations)
        memory = None if state is None else _swapped(state)
        if self.sample and hasattr(self.model.policy, "get_distribution"):
            answer, memory = self._distribution(inputs, memory)
        else:
            answer, memory = self.model.predict(inputs, memory, deterministic=True)
            if self.sample:
                answer = self._epsilon_greedy(answer)
        return answer, None if state is None else _swapped(memory)

    def _distribution(self, inputs: Array, memory: tuple[Array, ...] | None) -> tuple[Any, Any]:
        torch = sys.modules["torch"]
        policy = self.model.policy
        if policy.training:
            policy.set_training_mode(False)  # As `predict` does.
        tensor, _ = policy.obs_to_tensor(inputs)
        if memory is None:
            return policy.get_distribution(tensor).distribution.probs, None

        lstm_state = tuple(torch.as_tensor(part, device=policy.device) for part in memory)
        episode_starts = torch.zeros(len(inputs), device=policy.device)
        actions, lstm_state = policy.get_distribution(tensor, lstm_state, episode_starts)
        return actions.distribution.probs, lstm_state

    def _epsilon_greedy(self, actions: Array) -> Array:
        count = int(self.model.action_space.n)
        rate = self.model.exploration_rate
        return np.asarray((1 - rate) * np.eye(count)[actions] + rate / count)
