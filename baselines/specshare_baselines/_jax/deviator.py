"""One user against a public policy, as pure JAX functions that fit `jit`, `vmap` and `scan`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from specshare_baselines._jax.game import ProfileTable, Public, Watcher, level_of
from specshare_baselines._jax.opponents import FiniteOpponents, IndexOpponents, PolicyState
from specshare_baselines._ladder.regret import GroundTruth, warn_if_short
from specshare_baselines._policies.index import has_index_dynamics
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_env import load_scenario
from specshare_env.internal import ScenarioLike, check_user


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
        user: int = 0,
        opponents: PolicyLike = "index",
        truth: GroundTruth | None = None,
        **view: Any,
    ) -> None:
        self.scenario = load_scenario(scenario)
        game = self.scenario.game
        self.user = check_user(user, game.num_users)
        self.num_levels = game.num_levels[user]
        self.opponents = make_policy(opponents, self.scenario)
        self.watcher = Watcher(self.opponents, **view)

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

    def _outcome(
        self, turn: jax.Array, level: jax.Array, noise: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The reward, and the probability of distress."""
        if not self._is_mixed:
            reward, chance = jnp.asarray(self._by_turn)[turn, level]
            return reward, chance
        cumulative = jnp.asarray(self._others.plays.cumsum(axis=1))[..., turn]
        thresholds = noise[:-1, None] * cumulative[:, -1:]
        drawn = (cumulative <= thresholds).sum(axis=1)
        payoffs, chance = self._profiles.play(drawn.at[self.user].set(level))
        return payoffs[self.user], chance

    def step(self, state: State, action: ArrayLike, noise: jax.Array) -> tuple[State, jax.Array]:
        """The next state and the reward. `noise` is (noise_size,). Nothing here ends an episode."""
        level = level_of(action, self.num_levels)
        turn = state.opponents.turn
        reward, chance = self._outcome(turn, level, noise)
        cost = state.cost
        if self._truth:
            cost += self._weight(state) * jnp.asarray(self._truth.costs)[turn, level]
        distress = noise[-1] < chance
        public = self.watcher.record(state.public, distress)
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
