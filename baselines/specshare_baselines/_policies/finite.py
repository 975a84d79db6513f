"""Public policies given as tables, and the table of a policy over the last few bits."""

import json
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from specshare_baselines._basics.files import read_format, refuse_existing, write_file
from specshare_env import PublicPolicy, SpecShareError, load_scenario
from specshare_env._basics.arrays import Array, frozen
from specshare_env._basics.errors import TooLargeError, check_choice, check_whole
from specshare_env._basics.memory import check_memory
from specshare_env._environments.observations import Observer
from specshare_env._game.stage import StageGame
from specshare_env._loading.sources import ScenarioLike
from specshare_env._tasks.specs import ObservationSpec

MAX_WINDOW = 16
_FORMAT_VERSION = 1
_FILE_KEYS = ("format", "format_version", "plays", "successors", "features")


def _table(name: str, rows: ArrayLike) -> Array:
    advice = f"{name} must be a table of finite numbers, with rows of equal length."
    try:
        table = np.asarray(rows)
    except ValueError:
        raise SpecShareError(advice) from None
    if table.dtype.kind not in "biufc" or not np.isfinite(table).all():
        raise SpecShareError(advice)
    return table


class FinitePolicy(PublicPolicy):
    """An automaton with numbered states, which starts in state 0. Each table has a row a state.

    Args:
        plays: level indices (states, users), or probabilities (states, users, levels).
        successors: (states, 2), the next state after quiet and after distress.
        features: (states, features) within [-1, 1]; by default the state, one-hot.
    """

    def __init__(
        self, plays: ArrayLike, successors: ArrayLike, features: ArrayLike | None = None
    ) -> None:
        plays = _table("plays", plays)
        successors = _table("successors", successors)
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

    @property
    def plays(self) -> Array:
        """The `plays` table, read-only."""
        return frozen(np.moveaxis(self._plays, -1, 0), self._plays.dtype)

    @property
    def successors(self) -> Array:
        """The `successors` table, read-only."""
        return self._successors

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables as a JSON file, which any program can read to deploy the policy."""
        if Path(path).is_dir():
            raise SpecShareError(
                f"{path} is a folder. Pass a file's name, such as {Path(path, 'policy.json')}."
            )
        refuse_existing([Path(path)], overwrite)
        data = {
            "format": "specshare-policy",
            "format_version": _FORMAT_VERSION,
            "plays": self.plays.tolist(),
            "successors": self.successors.tolist(),
            "features": None if self._features is None else self._features.T.tolist(),
        }
        write_file(Path(path), json.dumps(data) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "FinitePolicy":
        """Read a file that `save` wrote. Loading runs no code."""
        try:
            data = read_format(Path(path), "policy", _FORMAT_VERSION)
        except SpecShareError as error:
            if "not a SpecShare policy file" not in str(error):
                raise
            raise SpecShareError(
                f'{error} A policy file has the key "format" with the value "specshare-policy".'
            ) from None
        for key in data:
            check_choice(f"key in {path}:", key, _FILE_KEYS)
        try:
            return cls(data["plays"], data["successors"], data.get("features"))
        except KeyError as error:
            raise SpecShareError(f"{path} lacks {error}. Restore it, or save it again.") from None
        except (TypeError, ValueError) as error:
            raise SpecShareError(
                f"{path} is damaged. Restore it, or save it again. ({error})"
            ) from None

    def start(self) -> Array:
        return np.zeros(1, dtype=np.intp)

    def play(self, states: Array) -> Array:
        return np.asarray(self._plays.take(states[0], axis=-1))

    def advance(self, states: Array, distress: Array) -> Array:
        return np.asarray(self._successors.take(2 * states + distress))

    def features(self, states: Array) -> Array:
        if self._features is None:
            numbers = np.arange(len(self._successors))
            return np.asarray(states == numbers[:, None], dtype=float)
        return np.asarray(self._features.take(states[0], axis=1))


def with_plays(policy: FinitePolicy, plays: Array) -> FinitePolicy:
    """The same states, successors and features, with other plays."""
    features = None if policy._features is None else policy._features.T
    return FinitePolicy(plays, policy.successors, features)


def tables_of(policy: FinitePolicy) -> dict[str, Array]:
    """The constructor's arguments for this policy."""
    features = policy.features(np.arange(len(policy._successors))[None]).T
    return automaton_tables(policy) | {"features": features}


def automaton_tables(policy: FinitePolicy) -> dict[str, Array]:
    """`tables_of` without the features, for a policy that has the default ones."""
    return {"plays": policy.plays, "successors": policy.successors}


def count_window_states(window: int, clock: int | None) -> int:
    return int(((clock or 1) + 1) * 2**window - 1)


def check_window(game: StageGame, window: int, clock: int | None) -> None:
    """Raise an error if the audit could not solve the automaton exactly, or it would not fit."""
    check_whole(
        "window (an exact automaton has 2 ** (window + 1) - 1 states)", window, 1, MAX_WINDOW
    )
    states = count_window_states(window, ObservationSpec(clock=clock).clock)
    if states >= 2 ** (MAX_WINDOW + 1):
        raise TooLargeError(
            f"A window of {window} bits with a clock of {clock} makes {states:,} states, over the "
            f"{2 ** (MAX_WINDOW + 1) - 1:,} that are audited exactly. Shorten the window or clock."
        )
    # The table of probabilities is copied as it is built, checked and audited.
    probabilities = game.num_users * max(game.num_levels)
    features = window + (clock or 0)
    size = 8.0 * states * (4 * probabilities + 2 * features)
    check_memory(size, f"The exact automaton of a window of {window} bits", "Shorten the window.")


def window_states(window: int, clock: int | None, first: int = 0) -> tuple[Array, Array]:
    """The "history" observation in each state, and the state's successors.

    There is a layer of states for each slot from `first` on, until the window is full and the clock
    has gone round once more. In a layer, a state's number spells its bits, the oldest first.
    """
    slots = range(first, window + (clock or 1))
    starts = np.cumsum([0, *(2 ** min(slot, window) for slot in slots)])
    layers = []
    successors = []
    for slot in slots:
        seen = min(slot, window)
        codes = np.arange(2**seen)
        observer = Observer(ObservationSpec(observation="history", window=window, clock=clock))
        observer.reset(len(codes), slot - seen - first)
        for age in reversed(range(seen)):
            observer.record((codes >> age) & 1)
        layers.append(observer.observe())
        following = slot + 1 if slot + 1 in slots else window
        next_codes = (2 * codes[:, None] + [0, 1]) % 2**window
        successors.append(starts[following - first] + next_codes)
    return np.concatenate(layers), np.concatenate(successors)


def window_policy(
    scenario: ScenarioLike,
    window: int,
    act: Callable[[int, Array], ArrayLike],
    *,
    clock: int | None = None,
) -> FinitePolicy:
    """The exact finite-state form of a policy that looks at the last bits, from any framework.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        window: the number of past distress signals that the policy observes.
        act: called once for each user, as `act(user, histories)`, with "history" observations
            (batch, size). It returns level indices (batch,) or probabilities (batch, its levels).
        clock: the period of the clock that follows the bits, if there is one.

    Returns:
        A policy that the audit solves exactly.
    """
    return window_tables(load_scenario(scenario).game, window, act, clock)


def window_tables(
    game: StageGame, window: int, act: Callable[[int, Array], ArrayLike], clock: int | None
) -> FinitePolicy:
    check_window(game, window, clock)
    histories, successors = window_states(window, clock)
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
    return FinitePolicy(table, successors, histories)
