"""One user against a public policy, as pure JAX functions that fit `jit`, `vmap` and `scan`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from specshare_baselines._jax.opponents import FiniteOpponents, IndexOpponents, PolicyState
from specshare_baselines._policies.index import has_index_dynamics
from specshare_baselines._policies.named import build_policy
from specshare_env._basics.arrays import Array
from specshare_env._game.fading import draw_fades
from specshare_env._game.slots import Stakes, heard_bits, play_slots
from specshare_env._jax.game import (
    ProfileTable,
    Public,
    Watcher,
    check_range,
    fades_from,
    level_of,
    look_up,
    on_the_mesh,
)
from specshare_env._tasks.specs import Matchup


class State(NamedTuple):
    """`cost` () is the discounted sum of what the actions so far gave away.

    Where users mishear, each has its own copy of the policy, along the first axis of `opponents`.
    """

    public: Public
    opponents: PolicyState
    cost: jax.Array


class Deviator:
    """The matchup's game, with its length and its score.

    Attributes:
        noise_size: the uniform numbers that a step needs: one for each user if the opponents
            randomise or mishear, another for each user if they mishear, and one for the bit.
        num_turns: how many values the opponents' `turn` takes.
    """

    def __init__(self, matchup: Matchup) -> None:
        self.matchup = matchup
        self.scenario = matchup.scenario
        self.user = matchup.user
        game = self.scenario.game
        self.num_levels = game.num_levels[self.user]
        self.opponents = build_policy(matchup.opponents, self.scenario, matchup.mishear)
        self.watcher = Watcher(matchup, [self.num_levels], self.opponents)
        if matchup.hook:
            matchup.hook.compiled()

        self._others: IndexOpponents | FiniteOpponents
        if has_index_dynamics(self.opponents):
            self._others = IndexOpponents(self.opponents)
        else:
            self._others = FiniteOpponents(self.opponents, self.scenario)
        self.num_turns = self._others.plays.shape[-1]

        channel = game._channel
        self._fading = channel.shape
        self._mishear = matchup.mishear
        self._is_mixed = self._others.plays.ndim == 3 or self._mishear > 0
        if self._is_mixed:
            chances = self._others.plays
            if chances.ndim == 2:
                chances = chances[:, None] == np.arange(max(game.num_levels))[:, None]
            self._cumulative = np.moveaxis(chances.cumsum(axis=1), -1, 0)  # (turns, users, levels)
            self.noise_size = (2 if self._mishear else 1) * game.num_users + 1
            self._fades_size: tuple[int, ...] = (game.num_users, game.num_users)
            self._profiles = ProfileTable(game)
        else:
            self.noise_size = 1
            self._table = channel.deviation_stakes(self._others.plays, self.user)
            self._fades_size = np.shape(self._table.received)[:1]
            check_range(channel, self._table.payoffs, self._table.received)

        self._truth = truth = matchup.truth
        if truth:
            truth.warn_if_short(matchup.max_cycles)
        if truth and isinstance(self._others, FiniteOpponents):  # Its states have new numbers.
            self._truth = truth._replace(costs=truth.costs[self._others.states[0]])

    def reset(self) -> State:
        opponents = self._others.start()
        if self._mishear:
            users = self.scenario.num_users
            opponents = jax.tree.map(lambda part: jnp.stack([part] * users), opponents)
        return on_the_mesh(State(self.watcher.start(), opponents, jnp.zeros(())))

    def observe(self, state: State) -> jax.Array:
        if self.matchup.view.observation == "schedule":
            own = state.opponents
            if self._mishear:
                own = jax.tree.map(lambda part: part[self.user], own)
            return self.watcher.observe(state.public, self._others.features(own))
        return self.watcher.observe(state.public)

    def noise_from(self, key: jax.Array) -> tuple[jax.Array, jax.Array | None]:
        """The last two arguments of `step`."""
        fades = fades_from(key, self._fading, self._fades_size) if self._fading else None
        return jax.random.uniform(key, (self.noise_size,)), fades

    def draw_noise(
        self, rng: np.random.Generator, batch: tuple[int, ...]
    ) -> tuple[Array, Array | None]:
        """The same from NumPy, for a whole batch of steps."""
        noise = rng.random((*batch, self.noise_size), dtype=np.float32)
        if not self._fading:
            return noise, None
        fades = draw_fades(rng, self._fading, (*batch, *self._fades_size))
        return noise, fades.astype(np.float32)

    def _against_pure(self, turn: jax.Array, level: jax.Array) -> Stakes:
        entry = turn * self.num_levels + level
        return Stakes(*(part if part is None else look_up(part.T, entry) for part in self._table))

    def _against_mixed(self, turn: jax.Array, level: jax.Array, noise: jax.Array) -> Stakes:
        """The stakes of all users."""
        users = self.scenario.num_users
        if self._mishear:
            cumulative = look_up(self._cumulative, turn, np.arange(users))
        else:
            cumulative = look_up(self._cumulative, turn)
        thresholds = noise[:users, None] * cumulative[:, -1:]
        drawn = (cumulative <= thresholds).sum(axis=1)
        return self._profiles.stakes(jnp.where(jnp.arange(len(drawn)) == self.user, level, drawn))

    def step(
        self, state: State, action: ArrayLike, noise: jax.Array, fades: jax.Array | None = None
    ) -> tuple[State, jax.Array]:
        """The next state and the reward. `noise` is (noise_size,). Nothing here ends an episode."""
        level = level_of(action, self.num_levels)
        turn = state.opponents.turn
        if self._is_mixed:
            stakes = self._against_mixed(turn, level, noise)
        else:
            stakes = self._against_pure(turn, level)
        payoffs, distress = play_slots(stakes, noise[-1], fades, jnp)
        reward = payoffs[self.user] if self._is_mixed else payoffs

        cost = state.cost
        if self._truth:
            cost += self._weight(state) * look_up(self._truth.costs, turn, level)

        if self._mishear:
            heard = heard_bits(distress, noise[self.scenario.num_users : -1], self._mishear)
            opponents = jax.vmap(self._others.advance)(state.opponents, heard)
            distress = heard[self.user, None]
        else:
            opponents = self._others.advance(state.opponents, distress)
        public = self.watcher.record(state.public, distress, level[None])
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
