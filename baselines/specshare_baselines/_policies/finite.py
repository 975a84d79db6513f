"""Public policies given as tables, and the table of a policy over the last few bits."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from specshare_env import Game, PublicPolicy, SpecShareError, load_scenario
from specshare_env.internal import Array, Observer, ScenarioLike, check_memory, check_whole, frozen

MAX_WINDOW = 16


class FinitePolicy(PublicPolicy):
    """A machine with numbered states, which starts in state 0. Each table has a row a state.

    Args:
        plays: level indices (states, users), or probabilities (states, users, levels).
        successors: (states, 2), the next state after quiet and after distress.
        features: (states, features) within [-1, 1]; by default the state, one-hot.
    """

    def __init__(
        self, plays: ArrayLike, successors: ArrayLike, features: ArrayLike | None = None
    ) -> None:
        plays, successors = np.asarray(plays), np.asarray(successors)
        if plays.ndim not in (2, 3):
            raise SpecShareError(
                "plays must have shape (states, users) or (states, users, levels)."
            )
        count = len(plays)
        if successors.shape != (count, 2) or not np.isin(successors, np.arange(count)).all():
            raise SpecShareError(
                f"successors must have shape ({count}, 2), with states from 0 to {count - 1}."
            )
        self._plays: Array = np.moveaxis(plays, 0, -1).copy()
        self._successors = frozen(successors, np.intp)
        self._features: Array | None = None if features is None else frozen(features).T
        if self._features is not None and self._features.shape[1:] != (count,):
            raise SpecShareError(f"features must have shape ({count}, features).")

    def start(self) -> Array:
        return np.zeros(1, dtype=np.intp)

    def play(self, states: Array) -> Array:
        return np.asarray(self._plays.take(states[0], axis=-1))

    def advance(self, states: Array, distress: Array) -> Array:
        return np.asarray(self._successors.take(2 * states + distress))

    def features(self, states: Array) -> Array:
        if self._features is None:
            return np.asarray(states == np.arange(len(self._successors))[:, None], dtype=float)
        return np.asarray(self._features.take(states[0], axis=1))


def check_window_memory(game: Game, window: int) -> None:
    """The table of probabilities is copied as it is built, checked and audited."""
    size = 4 * 8.0 * 2 ** (window + 1) * game.num_users * max(game.num_levels)
    check_memory(size, f"The exact machine of a window of {window} bits", "Shorten the window.")


def window_policy(
    scenario: ScenarioLike, window: int, act: Callable[[int, Array], ArrayLike]
) -> FinitePolicy:
    """The exact machine of a policy that looks at the last `window` bits, from any framework.

    `act(user, histories)` takes "history" observations (batch, window). It returns that user's
    level indices (batch,) or probabilities (batch, its levels), and is called once for each user.
    """
    game = load_scenario(scenario).game
    check_whole("window (an exact machine has 2 ** (window + 1) - 1 states)", window, 1, MAX_WINDOW)
    check_window_memory(game, window)
    # State s stands for the bits after the leading 1 of s + 1, oldest first.
    layers, successors = [], []
    for seen in range(window + 1):
        codes = np.arange(2**seen)
        observer = Observer("history", window)
        observer.reset(len(codes))
        for age in reversed(range(seen)):
            observer.record((codes >> age) & 1)
        layers.append(observer.observe())
        size = 2 ** min(seen + 1, window)
        successors.append(size - 1 + (2 * codes[:, None] + [0, 1]) % size)
    histories = np.concatenate(layers)

    plays = np.zeros((len(histories), game.num_users, max(game.num_levels)))
    for user, count in enumerate(game.num_levels):
        answer = np.asarray(act(user, histories.copy()))
        if answer.shape == (len(histories),) and np.isin(answer, np.arange(count)).all():
            answer = answer[:, None] == np.arange(count)
        if answer.shape != (len(histories), count):
            raise SpecShareError(
                f"act({user}, histories) must return {len(histories)} level indices from 0 to "
                f"{count - 1}, or probabilities of shape {(len(histories), count)}."
            )
        plays[:, user, :count] = answer
    certain = np.isin(plays, (0, 1)).all() and (plays.sum(axis=2) == 1).all()
    table = plays.argmax(axis=2) if certain else plays
    return FinitePolicy(table, np.concatenate(successors), histories)
