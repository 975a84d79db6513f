"""`FunctionalAgent`: a pure function from observations and state to actions and the next state."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

from specshare_baselines._agents.errors import MEASURE_EACH_MEMBER, REWARD_IS_NO_OBSERVATION
from specshare_baselines._agents.functional.model_steps import ModelStep
from specshare_baselines._agents.functional.trees import leaves_of, nested
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array

Step: TypeAlias = Callable[[Array, Any], tuple[Any, Any]]


def check_arguments(function: Callable[..., Any], count: int, rule: str) -> None:
    """Raise an error that states `rule` if the function cannot take `count` arguments."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # A compiled function may have no signature.
        return
    try:
        signature.bind(*[None] * count)
    except TypeError:
        reads_reward = any("rew" in name.lower() for name in signature.parameters)
        hint = f" {REWARD_IS_NO_OBSERVATION}" if reads_reward else ""
        names = ", ".join(signature.parameters)
        raise SpecShareError(f"{rule}, but it takes ({names}).{hint}") from None


def _checked_state(state: Any) -> Any:
    """A copy of the initial state in NumPy arrays."""
    if callable(state):
        raise SpecShareError(
            f"initial_state must be a fixed value, not a function. {MEASURE_EACH_MEMBER}"
        )
    try:
        leaves = leaves_of(state, state)
    except ValueError:  # A ragged list.
        leaves = None
    if leaves is None or any(leaf.dtype.kind not in "biuf" for leaf in leaves):
        raise SpecShareError(
            "initial_state must be an array of numbers, nested tuples and dicts of such arrays, "
            f"or None, not {state!r:.60}."
        )
    return nested((leaf.copy() for leaf in leaves), state)


class FunctionalAgent:
    """An agent whose state is passed in and out, so that its exploitability can be measured.

    It is accepted wherever an agent is: as a deviator, as a member of a team, or as an opponent.
    SpecShare samples the actions from the probabilities that `step` returns.

    Args:
        step: `step(observations, state)` returns `(probabilities, state)`, and has no side effects.
            It receives NumPy arrays, and may return NumPy, torch or JAX arrays. `observations` has
            shape (batch, size). `probabilities` has shape (batch, levels), or holds integer power
            levels of shape (batch,) for a deterministic agent. `state` is an array, or nested
            tuples and dicts of arrays, each with the batch as its first axis.
        initial_state: the state at the start of one episode, without a batch axis. None for an
            agent with no memory.

    >>> import numpy as np
    >>> from specshare_baselines import audit
    >>> def step(observations, is_my_turn):
    ...     return 4 * is_my_turn, 1 - is_my_turn
    >>> team = [FunctionalAgent(step, np.array(1)), FunctionalAgent(step, np.array(0))]
    >>> round(audit("default", team).nash_conv.high, 4)
    0.1647
    """

    def __init__(self, step: Step, initial_state: Any = None) -> None:
        if not callable(step):
            raise SpecShareError(
                f"step must be a function of (observations, state), not {step!r:.60}. For a "
                "stable-baselines3 model, use FunctionalAgent.from_model(model)."
            )
        check_arguments(step, 2, "step must take the two arguments (observations, state)")
        self.step = step
        self.initial_state = _checked_state(initial_state)

    @staticmethod
    def from_model(
        model: Any, *, sample: bool = False, takes_user_number: bool | None = None
    ) -> "FunctionalAgent":
        """Wrap a stable-baselines3 or sb3-contrib model, with or without an LSTM.

        Args:
            model: the model. If it has a `VecNormalize`, its observations are normalised.
            sample: whether to sample actions as in training, or to play the most likely action.
                A DQN samples with its current `exploration_rate`.
            takes_user_number: whether the model's last inputs are the one-hot number of the user
                that it plays. By default they are only if the model's training record shows it.

        Returns:
            An agent that can play any user.
        """
        step = ModelStep(model, sample, takes_user_number)
        return FunctionalAgent(step, step.initial_state())

    def __repr__(self) -> str:
        name = getattr(self.step, "__qualname__", type(self.step).__name__)
        return f"FunctionalAgent({name})"
