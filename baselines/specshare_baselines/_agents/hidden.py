"""Agents that are plain functions of the observations, or that keep their own hidden state."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from specshare_baselines._agents.declarations import declared
from specshare_baselines._agents.functional.agent import check_arguments
from specshare_baselines._agents.functional.stepper import Role
from specshare_baselines._agents.functional.trees import to_numpy
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array


def has_reset(agent: Any) -> bool:
    return declared(agent, "reset", Callable) is not None


def reset_agent(agent: Any, who: str) -> None:
    """Call the agent's `reset()`, if it has one."""
    reset = declared(agent, "reset", Callable)
    if reset is None:
        return
    try:
        inspect.signature(reset).bind()
    except TypeError:
        raise SpecShareError(
            f"{who}'s reset() must take no argument. It should clear the memory, and the next "
            "call should create a new memory for the size of its batch."
        ) from None
    reset()


def check_callable(agent: Any, role: Role) -> None:
    if not callable(agent):
        raise SpecShareError(
            f"{role.who} must be a stable-baselines3 model, a FunctionalAgent, or a function from "
            f"observations to levels, such as agent.act, not {agent!r:.60}."
        )
    check_arguments(
        agent, 1, f"{role.who} must take the observations alone, or be a FunctionalAgent"
    )


def check_num_levels(agent: Any, role: Role) -> None:
    """Our own learners' agents state how many levels they were trained for."""
    expected = role.most_actions if role.equal_spaces else role.num_levels
    own_levels = getattr(agent, "num_levels", expected)
    if isinstance(own_levels, int) and own_levels != expected:
        raise SpecShareError(
            f"{role.who} chooses among {own_levels} levels, but this user has {expected}. "
            "Pass the scenario and the user that it was trained for."
        )


def checked_answer(answer: Any, batch_size: int, role: Role) -> Array:
    """An agent's answer as one power level for each observation."""
    is_pair = isinstance(answer, tuple) and len(answer) == 2
    if is_pair and to_numpy(answer[0]).ndim:
        raise SpecShareError(
            f"{role.who} returned a pair, such as (actions, state). To pass the state in and out, "
            "use FunctionalAgent(step, initial_state). For a stable-baselines3 model, pass the "
            "model itself and not its predict."
        )

    actions = to_numpy(answer)
    if actions.shape != (batch_size,):
        raise SpecShareError(
            f"{role.who} returned shape {actions.shape} for {batch_size} observations. It must "
            f"return one level index for each, as shape ({batch_size},). To return probabilities, "
            "use FunctionalAgent. An observation is a row, so the last bit is "
            "`observations[:, 0]`. To choose what a row holds, pass --observation and --window, "
            "or those keywords in Python."
        )
    return role.checked_levels(actions)


@dataclass(frozen=True)
class HiddenAgent:
    """Such an agent playing one user. Its exceptions become errors that name the user."""

    agent: Any
    role: Role

    def reset(self) -> None:
        try:
            reset_agent(self.agent, self.role.who)
        except SpecShareError:
            raise
        except Exception as error:
            raise SpecShareError(f"{self.role.who} raised {error!r} in its reset().") from error

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        """Such an agent draws any random numbers itself, so `rng` is not used."""
        try:
            answer = self.agent(observations)
        except Exception as error:
            raise self.role.failure(error, observations) from error
        return checked_answer(answer, len(observations), self.role)
