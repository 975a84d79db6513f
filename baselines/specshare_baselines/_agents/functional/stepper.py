"""A functional agent playing one user, with every answer checked."""

import sys
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines._agents.functional.agent import FunctionalAgent
from specshare_baselines._agents.functional.trees import NestingError, leaves_of, nested, to_numpy
from specshare_baselines._agents.models import one_thread
from specshare_baselines._policies.following import draw_levels
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._environments.observations import Observer
from specshare_env._game.stage import StageGame
from specshare_env._tasks.specs import ObservationSpec, plain_words

_SUM_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Role:
    """The user that an agent plays, and what the agent observes.

    Attributes:
        who: names the agent in error messages.
        own_levels: the length of the one-hot last action, if the agent observes it.
        equal_spaces: whether an action above the user's top level means its top level.
        may_be_padded: whether the agent may have as many actions as the user with most levels.
    """

    game: StageGame
    user: int
    who: str
    view: ObservationSpec
    own_levels: int
    equal_spaces: bool = False
    may_be_padded: bool = False

    @property
    def num_levels(self) -> int:
        return self.game.num_levels[self.user]

    @property
    def most_actions(self) -> int:
        return max(self.game.num_levels) if self.may_be_padded else self.num_levels

    def observer(self) -> Observer:
        return Observer(self.view, self.own_levels)

    def what_it_observes(self) -> str:
        return (
            f"Here it observes {plain_words(self.view.in_words())}. To give an agent the "
            "observations of its training, pass that environment instead of the scenario."
        )

    def failure(self, error: Exception, observations: Array) -> SpecShareError:
        return SpecShareError(
            f"{self.who} raised {error!r} on observations of shape {observations.shape}. "
            + self.what_it_observes()
        )

    def _check_padding(self, action: int) -> None:
        if not self.equal_spaces:
            raise SpecShareError(
                f"{self.who} can play the action {action}, but this user has only the levels 0 to "
                f"{self.num_levels - 1}. Such a padded action is silence under PettingZoo's and "
                "SuperSuit's padding, and the top level under our equal_spaces=True. Pass an "
                "environment with equal_spaces=True, or map the action to a level in the agent."
            )

    def checked_levels(self, actions: Array) -> Array:
        top = self.num_levels - 1
        most = self.most_actions
        if self.num_levels < most and actions.dtype.kind in "iu":
            is_padded = (actions > top) & (actions < most)
            if is_padded.any():
                self._check_padding(int(actions[is_padded][0]))
                actions = np.where(is_padded, top, actions)
        return self.game._channel.check_own(actions, self.user, self.who)

    def checked_probabilities(self, answer: Array) -> Array:
        """As (batch, the user's levels) in double precision."""
        probabilities = answer.astype(float)
        totals = probabilities.sum(axis=1, keepdims=True)
        if not np.isfinite(totals).all():
            raise SpecShareError(
                f"{self.who} returned probabilities that are not finite (NaN or infinity). Check "
                "the network's weights and its state."
            )
        rounding = 8 * float(np.finfo(answer.dtype).eps) if answer.dtype.kind == "f" else 0
        errors = np.abs(totals - 1)
        if probabilities.min() < 0 or errors.max() > max(_SUM_TOLERANCE, rounding):
            raise SpecShareError(
                f"{self.who} returned probabilities that are negative or do not sum to 1: a row "
                f"sums to {totals.flat[errors.argmax()]:.6g}, and the smallest entry is "
                f"{probabilities.min():.6g}. If these are logits, apply softmax to them."
            )
        probabilities /= totals

        own, padded = probabilities[:, : self.num_levels], probabilities[:, self.num_levels :]
        if padded.any():
            self._check_padding(self.num_levels + int(padded.sum(axis=0).argmax()))
            own[:, -1] += padded.sum(axis=1)
        return own


class Stepped(NamedTuple):
    """`play` holds levels (batch,) or probabilities (batch, levels). `state` holds the leaves."""

    play: Array
    state: list[Array]


def is_random(play: Array) -> bool:
    """Whether any row of these probabilities leaves the action to chance."""
    return play.ndim == 2 and int(np.count_nonzero(play)) > len(play)


class Stepper:
    """Calls a functional agent's `step` on the leaves of its state.

    Attributes:
        initial: the leaves of one episode's initial state.
    """

    def __init__(self, agent: FunctionalAgent, role: Role) -> None:
        self.role = role
        self.agent = agent
        self.initial = leaves_of(agent.initial_state, agent.initial_state)

    def start(self, count: int) -> list[Array]:
        return [np.repeat(leaf[None], count, axis=0) for leaf in self.initial]

    def __call__(self, observations: Array, state: list[Array]) -> Stepped:
        torch = sys.modules.get("torch")  # Whoever has a torch network has imported it.
        with one_thread(), torch.no_grad() if torch else nullcontext():
            try:
                answer = self.agent.step(
                    observations, nested(iter(state), self.agent.initial_state)
                )
            except Exception as error:
                raise self.role.failure(error, observations) from error

        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise SpecShareError(
                f"{self.role.who} must return the pair (probabilities, state) from its step, not "
                f"{type(answer).__name__}. An agent with no memory returns None as its state."
            )
        count = len(observations)
        return Stepped(self._checked_play(answer[0], count), self._checked_state(answer[1], count))

    def _checked_play(self, answer: Any, count: int) -> Array:
        role = self.role
        play = to_numpy(answer)
        if play.shape == (count,):
            return role.checked_levels(play)
        widths = role.num_levels, max(role.game.num_levels)
        if play.ndim == 2 and len(play) == count and play.shape[1] in widths:
            return role.checked_probabilities(play)
        found = f"a {type(answer).__name__}" if play.dtype.hasobject else f"shape {play.shape}"
        raise SpecShareError(
            f"{role.who} returned {found} for {count} observations. Its step must return "
            f"probabilities of shape {(count, role.num_levels)}, or integer levels of shape "
            f"({count},)."
        )

    def _checked_state(self, state: Any, count: int) -> list[Array]:
        who = self.role.who
        try:
            leaves = leaves_of(state, self.agent.initial_state)
        except NestingError as error:
            raise SpecShareError(
                f"{who} returned a state that changes its structure or shape: it has {error}. "
                "Pass an initial_state that is nested like the state that step returns."
            ) from None

        for leaf, initial in zip(leaves, self.initial, strict=True):
            expected = (count, *initial.shape)
            if leaf.shape != expected or leaf.dtype.kind not in "biuf":
                raise SpecShareError(
                    f"{who} returned a state that changes shape: step received an array of shape "
                    f"{expected}, and returned {leaf.dtype} of shape {leaf.shape}. A state keeps "
                    "its shape, with the batch first, and initial_state has no batch axis."
                )
        # JAX's arrays are read-only in NumPy, which torch warns about.
        return [leaf if leaf.flags.writeable else leaf.copy() for leaf in leaves]


class SteppingActor:
    """Plays a functional agent from the start of a batch of episodes, one slot a call."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self.state: list[Array] | None = None
        self.samples = False

    def __call__(self, observations: Array, rng: np.random.Generator | None) -> Array:
        state = self._stepper.start(len(observations)) if self.state is None else self.state
        play, self.state = self._stepper(observations, state)
        if play.ndim == 1:
            return play
        if not is_random(play):
            return np.asarray(play.argmax(axis=1))
        self.samples = True
        return np.asarray(draw_levels(play.T[None], rng)[0])
