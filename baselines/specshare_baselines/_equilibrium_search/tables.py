"""Many table policies at once, with exact values and their gradients.

A table gives each user's probabilities in each state, a phase of the clock with the last few bits.
Bits before the start count as quiet. A batch of tables has shape (users, levels, tables, states).

For a user whose choices are sigma, the value is V = (1 - d) (1 - d P)^-1 r, and a change of r or P
moves V(start) by the visits (1 - d P)^-T e(start) times the change in the Bellman equation. Nothing
here takes an absolute value, so complex tables give second derivatives exactly.
"""

from typing import NamedTuple

import numpy as np

from specshare_baselines._markov.choices import Choices
from specshare_baselines._markov.values import value_system
from specshare_baselines._policies.finite import FinitePolicy, window_states
from specshare_baselines._theory.mixing import BROKEN, DISTRESS, OUTCOME_ROWS, SHARE, Mixing
from specshare_env import Scenario
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import TooLargeError, check_whole
from specshare_env._basics.memory import check_memory
from specshare_env._tasks.specs import ObservationSpec

MAX_TABLE_STATES = 256
MAX_WORK = 2_000_000  # States times the users' cases, for one table.
_FIRST_SPREAD = 0.5  # The standard deviation of random logits.
_LEAST_IMPROVEMENT = 1e-12  # Policy iteration ignores less, which is rounding error.


class Layout:
    """The states of a table, and the levels that each user has."""

    def __init__(self, scenario: Scenario, window: int, clock: int | None) -> None:
        checked_window = check_whole("window", window, 1, 64)
        period = ObservationSpec(window=checked_window, clock=clock).clock
        self.states = (period or 1) * 2 ** int(window)
        if self.states > MAX_TABLE_STATES:
            raise TooLargeError(
                f"A table has clock * 2 ** window states, at most {MAX_TABLE_STATES}, but this one "
                f"would have {self.states:,}. Use a shorter window or clock."
            )
        self.features, self.successors = window_states(window, clock, first=window)
        self.phases, self.bits = np.divmod(np.arange(self.states), 2**window)
        counts = np.array(scenario.game.num_levels)
        self.allowed = np.arange(counts.max()) < counts[:, None]

    def random_logits(self, tables: int, rng: np.random.Generator) -> Array:
        return rng.normal(0, _FIRST_SPREAD, (*self.allowed.shape, tables, self.states))

    def softmax(self, logits: Array) -> Array:
        logits = np.where(self.allowed[..., None, None], logits, -np.inf)
        weights = np.exp(logits - logits.real.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def policy(self, table: Array) -> FinitePolicy:
        """From levels (users, states) or probabilities (users, levels, states)."""
        return FinitePolicy(np.moveaxis(table, -1, 0), self.successors, self.features)


def through_softmax(tables: Array, gradient: Array) -> Array:
    """A gradient by the probabilities, as one by their logits."""
    mean = (tables * gradient).sum(axis=1, keepdims=True)
    return np.asarray(tables * (gradient - mean))


class Value(NamedTuple):
    """A discounted mean for each user and table, and what its gradient needs.

    `visits` and `swing`, the worth of distress over quiet, are (users, tables, states). `choices`
    and `options`, the value of each level, have the shape of the tables.
    """

    start: Array
    visits: Array
    swing: Array
    choices: Array
    options: Array


class Model:
    """The true game on a layout's states. Raises an error if that many `tables` would not fit."""

    def __init__(self, scenario: Scenario, window: int, clock: int | None, tables: int = 1) -> None:
        self.layout = Layout(scenario, window, clock)
        self.discount = scenario.discount
        users = scenario.num_users
        states = self.layout.states

        most_cases = MAX_WORK // (states * users)
        self.mixings = [Mixing(scenario.game, user, most_cases) for user in range(users)]
        self.work = states * sum(mixing.size for mixing in self.mixings)
        numbers_per_state = 4 * users * states + 24 * self.layout.allowed.size
        size = 8.0 * tables * (3 * self.work + states * numbers_per_state)
        check_memory(size, "The tables", "Use fewer restarts or a shorter window.")


class Valuation:
    """A batch of tables in a model. `obey` is each user's value when all follow the table."""

    def __init__(self, model: Model, tables: Array) -> None:
        self._model = model
        self._tables = tables
        users, levels = tables.shape[:2]
        self._flat = tables.reshape(users, levels, -1)  # Tables and states as one batch.
        self._chances = [mixing.chances(self._flat) for mixing in model.mixings]

        # What each level of each user brings, on average over the others' levels.
        outcomes = np.zeros((len(OUTCOME_ROWS), *self._flat.shape), tables.dtype)
        for user, mixing in enumerate(model.mixings):
            own_levels = mixing.outcomes.shape[1]
            outcomes[:, user, :own_levels] = mixing.outcomes @ self._chances[user][-1]
        self._shares, self._distress, self._broken = outcomes.reshape(-1, *tables.shape)

        # While all obey, the states move alike for everyone, so one user's inverse serves all.
        self._inverse = self._invert(tables[:1])
        self.obey = self._value(tables, self._shares, self._inverse)

    def _invert(self, choices: Array) -> Array:
        """(1 - d P)^-1 for each user of `choices` and each table."""
        distress = (choices * self._distress[: len(choices)]).sum(axis=1)
        system = value_system(self._model.layout.successors, distress, self._model.discount)
        return np.linalg.inv(system)

    def _value(self, choices: Array, rewards: Array, inverse: Array) -> Value:
        discount = self._model.discount
        mean_rewards = (choices * rewards).sum(axis=1)
        values = (1 - discount) * (inverse @ mean_rewards[..., None])[..., 0]

        after_quiet, after_distress = self._model.layout.successors.T
        quiet = values[:, None, :, after_quiet]
        loud = values[:, None, :, after_distress]
        return Value(
            start=values[..., 0],
            visits=inverse[..., 0, :],
            swing=(loud - quiet)[:, 0],
            choices=choices,
            options=Choices(rewards, self._distress).values(discount, quiet, loud),
        )

    def broken(self) -> Value:
        """The rate of slots over the limit, the same for every user."""
        return self._value(self._tables, self._broken, self._inverse)

    def best(self, guess: Value | None = None) -> Value:
        """Each user's best response, by policy iteration from an earlier one."""
        allowed = self._model.layout.allowed[..., None, None]
        levels = np.arange(allowed.shape[1])[:, None, None]
        value = guess or self.obey
        chosen = np.where(allowed, value.options, -np.inf).argmax(axis=1, keepdims=True)
        while True:
            choices = (levels == chosen).astype(float)
            value = self._value(choices, self._shares, self._invert(choices))

            options = np.where(allowed, value.options, -np.inf)
            current = np.take_along_axis(options, chosen, axis=1)
            better = options.max(axis=1, keepdims=True) > current + _LEAST_IMPROVEMENT
            if not better.any():
                return value
            chosen = np.where(better, options.argmax(axis=1, keepdims=True), chosen)

    def gradient(
        self,
        obey: Array,
        best: tuple[Array, Value] | None = None,
        broken: tuple[Array, Value] | None = None,
    ) -> Array:
        """By the probabilities, of the sum of the values with these weights (users, tables).

        A best response is held fixed, which by the envelope theorem loses nothing.
        """
        discount = self._model.discount
        tables = self._tables
        terms = [(SHARE, obey, self.obey)]
        if best:
            terms.append((SHARE, *best))
        if broken:
            terms.append((BROKEN, *broken))

        # A user's probabilities move its own values directly. `worth` is the gradient by the
        # outcomes of each user's levels, which the others' probabilities move.
        gradient = np.zeros_like(tables)
        worth = np.zeros((len(OUTCOME_ROWS), *tables.shape), tables.dtype)
        for reward, weights, value in terms:
            visits = (weights[..., None] * value.visits)[:, None]
            worth[reward] += (1 - discount) * visits * value.choices
            worth[DISTRESS] += discount * visits * value.swing[:, None] * value.choices
            if value.choices is tables:
                gradient += visits * value.options

        flat_gradient = gradient.reshape(self._flat.shape)
        flat_worth = worth.reshape(-1, *self._flat.shape)
        for user, mixing in enumerate(self._model.mixings):
            own_levels = mixing.outcomes.shape[1]
            own_worth = flat_worth[:, user, :own_levels]
            mixing.pull_back(self._flat, self._chances[user], own_worth, flat_gradient)
        return flat_gradient.reshape(tables.shape)


class Adam:
    """Kingma and Ba's steps uphill. It is a few lines, and the base install has no torch."""

    def __init__(self) -> None:
        self._count = 0
        self._mean: Array = np.zeros(1)
        self._square: Array = np.zeros(1)

    def step(self, gradient: Array) -> Array:
        self._count += 1
        self._mean = 0.9 * self._mean + 0.1 * gradient
        self._square = 0.999 * self._square + 0.001 * gradient**2

        # Both running means start at 0. Dividing by their weight so far removes that bias.
        mean = self._mean / (1 - 0.9**self._count)
        square = self._square / (1 - 0.999**self._count)
        return np.asarray(mean / (np.sqrt(square) + 1e-8))
