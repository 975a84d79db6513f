"""Many table policies at once, with exact values and their gradients.

A table gives each user's probabilities in each state, a phase of the clock with the last few bits.
Bits before the start count as quiet. A batch of tables has shape (users, levels, tables, states).

For a user whose choices are sigma, the value is V = (1 - d) (1 - d P)^-1 r, and a change of r or P
moves V(start) by the visits (1 - d P)^-T e(start) times the change in the Bellman equation. Nothing
here takes an absolute value, so complex tables give second derivatives exactly.
"""

from typing import NamedTuple

import numpy as np

from specshare_baselines._audit.bellman import Choices
from specshare_baselines._policies.finite import FinitePolicy, window_states
from specshare_baselines._theory.mixing import Mixing
from specshare_env import Scenario
from specshare_env.internal import Array, Observer, TooLargeError, check_memory, check_whole

MAX_TABLE_STATES = 256
MAX_WORK = 2_000_000  # States times the users' cases, for one table.


class Layout:
    """The states of a table, and the levels that each user has."""

    def __init__(self, scenario: Scenario, window: int, clock: int | None) -> None:
        period = Observer("history", check_whole("window", window, 1, 64), clock=clock).clock
        self.states = (period or 1) * 2 ** int(window)
        if self.states > MAX_TABLE_STATES:
            raise TooLargeError(
                f"A table has clock * 2 ** window states, at most {MAX_TABLE_STATES}, and this one "
                f"would have {self.states:,}. Shorten the window or the clock."
            )
        self.features, self.successors = window_states(window, clock, first=window)
        self.phases, self.bits = np.divmod(np.arange(self.states), 2**window)
        counts = np.array(scenario.game.num_levels)
        self.allowed = np.arange(counts.max()) < counts[:, None]

    def softmax(self, logits: Array) -> Array:
        logits = np.where(self.allowed[..., None, None], logits, -np.inf)
        weights = np.exp(logits - logits.real.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def policy(self, table: Array) -> FinitePolicy:
        """From levels (users, states) or probabilities (users, levels, states)."""
        return FinitePolicy(np.moveaxis(table, -1, 0), self.successors, self.features)


def through_softmax(tables: Array, gradient: Array) -> Array:
    """A gradient by the probabilities, as one by their logits."""
    return np.asarray(tables * (gradient - (tables * gradient).sum(axis=1, keepdims=True)))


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
    """The true game on a layout's states. It refuses at once what `tables` would make too large."""

    def __init__(self, scenario: Scenario, window: int, clock: int | None, tables: int = 1) -> None:
        self.layout = layout = Layout(scenario, window, clock)
        self.discount, users = scenario.discount, scenario.num_users
        most = MAX_WORK // (layout.states * users)
        self.mixings = [Mixing(scenario.game, user, most) for user in range(users)]
        self.work = layout.states * sum(mixing.size for mixing in self.mixings)
        each = 4 * users * layout.states + 24 * layout.allowed.size
        size = 8.0 * tables * (3 * self.work + layout.states * each)
        check_memory(size, "The tables", "Use fewer restarts or a shorter window.")
        quiet, loud = self.discount * np.eye(layout.states)[layout.successors.T]
        self.if_quiet, self.by_distress = np.eye(layout.states) - quiet, quiet - loud


class Valuation:
    """A batch of tables in a model."""

    def __init__(self, model: Model, tables: Array) -> None:
        self._model, self._tables = model, tables
        self._flat = tables.reshape(*tables.shape[:2], -1)
        self._chances = [mixing.chances(self._flat) for mixing in model.mixings]
        outcomes = np.zeros((3, *self._flat.shape), tables.dtype)
        for user, (mixing, chances) in enumerate(zip(model.mixings, self._chances, strict=True)):
            outcomes[:, user, : mixing.outcomes.shape[1]] = mixing.outcomes @ chances[-1]
        self._shares, self._distress, self._broken = outcomes.reshape(3, *tables.shape)
        self._inverse = self._invert(tables[:1])
        self.obey = self._value(tables, self._shares, self._inverse)

    def _invert(self, choices: Array) -> Array:
        distress = (choices * self._distress[: len(choices)]).sum(axis=1)[..., None]
        return np.linalg.inv(self._model.if_quiet + distress * self._model.by_distress)

    def _value(self, choices: Array, rewards: Array, inverse: Array) -> Value:
        d = self._model.discount
        values = (1 - d) * (inverse @ (choices * rewards).sum(axis=1)[..., None])[..., 0]
        quiet, loud = (values[:, None, :, after] for after in self._model.layout.successors.T)
        options = Choices(rewards, self._distress).values(d, quiet, loud)
        return Value(values[..., 0], inverse[..., 0, :], (loud - quiet)[:, 0], choices, options)

    def broken(self) -> Value:
        """The rate of slots over the limit, the same for every user."""
        return self._value(self._tables, self._broken, self._inverse)

    def best(self, guess: Value | None = None) -> Value:
        """Each user's best response, by policy iteration from an earlier one."""
        value, allowed = guess or self.obey, self._model.layout.allowed[..., None, None]
        levels = np.arange(allowed.shape[1])[:, None, None]
        chosen = np.where(allowed, value.options, -np.inf).argmax(axis=1, keepdims=True)
        while True:
            choices = (levels == chosen).astype(float)
            value = self._value(choices, self._shares, self._invert(choices))
            options = np.where(allowed, value.options, -np.inf)
            better = options.max(1, keepdims=True) > np.take_along_axis(options, chosen, 1) + 1e-12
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
        d, tables = self._model.discount, self._tables
        gradient, worth = np.zeros_like(tables), np.zeros((3, *tables.shape), tables.dtype)
        for reward, term in ((0, (obey, self.obey)), (0, best), (2, broken)):
            if term:
                weights, value = term
                visits = (weights[..., None] * value.visits)[:, None]
                worth[reward] += (1 - d) * visits * value.choices
                worth[1] += d * visits * value.swing[:, None] * value.choices
                if value.choices is tables:
                    gradient += visits * value.options
        flat, worth = gradient.reshape(self._flat.shape), worth.reshape(3, *self._flat.shape)
        for user, mixing in enumerate(self._model.mixings):
            own = worth[:, user, : mixing.outcomes.shape[1]]
            mixing.pull_back(self._flat, self._chances[user], own, flat)
        return flat.reshape(tables.shape)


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
        size = np.sqrt(self._square / (1 - 0.999**self._count)) + 1e-8
        return np.asarray(self._mean / (1 - 0.9**self._count) / size)
