"""One user against a public policy, as pure JAX functions that fit `jit`, `vmap` and `scan`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from specshare_baselines._jax.opponents import FiniteOpponents, IndexOpponents, PolicyState
from specshare_baselines._ladder.regret import GroundTruth, warn_if_short
from specshare_baselines._policies.index import has_index_dynamics
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_env._jax.game import ProfileTable, Public, Watcher, fades_from, level_of
from specshare_env.internal import (
    Array,
    FadedChannel,
    Links,
    ScenarioLike,
    channel_of,
    draw_fades,
    roles_of,
    usual,
)


class State(NamedTuple):
    """`cost` () is the discounted sum of what the actions so far gave away."""

    public: Public
    opponents: PolicyState
    cost: jax.Array


class Deviator:
    """`view` goes to the `Watcher`.

    Attributes:
        noise_size: the uniform numbers that a step needs: one for each user if the opponents
            randomise, and then one for the bit.
        num_turns: how many values the opponents' `turn` takes.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        user: int = usual(0),
        opponents: PolicyLike = usual("index"),
        truth: GroundTruth | None = None,
        **view: Any,
    ) -> None:
        seen = {key: value for key, value in view.items() if key != "max_cycles"}
        self.roles = roles_of(scenario, user, opponents, **{"observation": usual("signal")} | seen)
        self.scenario = self.roles.scenario
        self.user: int = self.roles.user
        game = self.scenario.game
        self.num_levels: int = game.num_levels[self.user]
        self.opponents = make_policy(self.roles.opponents, self.scenario)
        self.watcher = Watcher([self.num_levels], self.opponents, **view | self.roles.view)

        self._others: IndexOpponents | FiniteOpponents
        if has_index_dynamics(self.opponents):
            self._others = IndexOpponents(self.opponents)
        else:
            self._others = FiniteOpponents(self.opponents, self.scenario)
        self.num_turns = self._others.plays.shape[-1]

        self._is_mixed = self._others.plays.ndim == 3
        if self._is_mixed:
            self.noise_size = game.num_users + 1
            self._profiles = ProfileTable(game)
        else:
            self.noise_size = 1
            shares, chances = game.deviations(self._others.plays, user)
            rewards = shares * game.max_payoffs[user]
            self._by_turn = np.stack([rewards.T, chances.T], axis=-1)

        channel = channel_of(game)
        self._faded = channel if isinstance(channel, FadedChannel) else None
        self._links: Links | None = None
        self._fades_size: tuple[int, ...] = (game.num_users, game.num_users)
        if self._faded and not self._is_mixed:
            self._links = self._faded.deviation_links(self._others.plays, user)
            self._fades_size = (len(self._links.received),)

        self._truth = truth
        if truth:
            warn_if_short(truth, self.watcher.max_cycles)
        if truth and isinstance(self._others, FiniteOpponents):  # Its states have new numbers.
            self._truth = truth._replace(costs=truth.costs[self._others.states[0]])

    def reset(self) -> State:
        return State(self.watcher.start(), self._others.start(), jnp.zeros(()))

    def observe(self, state: State) -> jax.Array:
        if self.watcher.mode == "schedule":
            return self.watcher.observe(state.public, self._others.features(state.opponents))
        return self.watcher.observe(state.public)

    def noise_from(self, key: jax.Array) -> tuple[jax.Array, jax.Array | None]:
        """The last two arguments of `step`."""
        fades = fades_from(key, self._faded.shape, self._fades_size) if self._faded else None
        return jax.random.uniform(key, (self.noise_size,)), fades

    def draw_noise(
        self, rng: np.random.Generator, batch: tuple[int, ...]
    ) -> tuple[Array, Array | None]:
        """The same from NumPy, for a whole batch of steps."""
        noise = rng.random((*batch, self.noise_size), dtype=np.float32)
        if not self._faded:
            return noise, None
        fades = draw_fades(rng, self._faded.shape, (*batch, *self._fades_size))
        return noise, fades.astype(np.float32)

    def _against_pure(
        self, turn: jax.Array, level: jax.Array, fades: jax.Array | None
    ) -> tuple[jax.Array, jax.Array]:
        """The reward, and the probability of distress."""
        reward, chance = jnp.asarray(self._by_turn)[turn, level]
        if self._links is not None:
            entry = turn * self.num_levels + level
            received = jnp.asarray(self._links.received.T)[entry]
            worth = jnp.asarray(self._links.worth)[entry]
            reward = Links(received, worth).payoffs(fades, jnp)
        return reward, chance

    def _against_mixed(
        self, turn: jax.Array, level: jax.Array, noise: jax.Array, fades: jax.Array | None
    ) -> tuple[jax.Array, jax.Array]:
        cumulative = jnp.asarray(self._others.plays.cumsum(axis=1))[..., turn]
        thresholds = noise[:-1, None] * cumulative[:, -1:]
        drawn = (cumulative <= thresholds).sum(axis=1)
        payoffs, chance = self._profiles.play(drawn.at[self.user].set(level), fades)
        return payoffs[self.user], chance

    def step(
        self, state: State, action: ArrayLike, noise: jax.Array, fades: jax.Array | None = None
    ) -> tuple[State, jax.Array]:
        """The next state and the reward. `noise` is (noise_size,). Nothing here ends an episode."""
        level = level_of(action, self.num_levels)
        turn = state.opponents.turn
        if self._is_mixed:
            reward, chance = self._against_mixed(turn, level, noise, fades)
        else:
            reward, chance = self._against_pure(turn, level, fades)
        cost = state.cost
        if self._truth:
            cost += self._weight(state) * jnp.asarray(self._truth.costs)[turn, level]
        distress = noise[-1] < chance
        public = self.watcher.record(state.public, distress, level[None])
        opponents = self._others.advance(state.opponents, distress)
        return State(public, opponents, cost), reward

    def _weight(self, state: State) -> jax.Array:
        """The discounted weight of the coming slot, which is also that of all the slots left."""
        return self.scenario.discount**state.public.time

    def info(self, state: State, is_last: ArrayLike) -> dict[str, jax.Array]:
        """`regret` and `score`: 0 until the last step, and NaN there if the episode was short."""
        if not self._truth:
            return {}
        is_long_enough = state.public.time >= self._truth.least_slots
        cost = jnp.where(is_long_enough, state.cost, jnp.nan)
        found = self._truth.info(cost, self._weight(state))
        return {key: jnp.where(is_last, value, 0) for key, value in found.items()}
