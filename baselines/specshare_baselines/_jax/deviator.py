"""One user against a public policy, as pure JAX functions that fit `jit`, `vmap` and `scan`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from specshare_baselines._audit.graph import MAX_STATES, Graph
from specshare_baselines._jax.game import ProfileTable, Public, Watcher
from specshare_baselines._ladder.regret import GroundTruth
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.index import IndexPolicy, has_index_dynamics
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_env import PublicPolicy, Scenario, SpecShareError, load_scenario
from specshare_env.internal import ScenarioLike, check_user


class State(NamedTuple):
    """`turn` is the opponents' active user or numbered state. `cost` sums the regret so far."""

    public: Public
    turn: Any
    promises: Any
    cost: Any

    @property
    def time(self) -> Any:
        return self.public.time


class _IndexOpponents:
    """The operations of `IndexPolicy.advance` in its order, so that both round alike."""

    def __init__(self, policy: IndexPolicy) -> None:
        self._policy, self.plays = policy, policy.profiles
        self.start = int(policy.start()[-1]), policy.target

    def advance(self, turn: Any, promises: Any, distress: Any) -> tuple[Any, Any]:
        policy, (discount, drifts, room) = self._policy, self._policy._constants
        # The zeros and the second maximum change no number. They keep the compiler from turning
        # the division into a product, and from fusing a product with a sum, which round otherwise.
        moved = promises / (discount + 0 * promises) + jnp.asarray(drifts.T)[2 * turn + distress]
        moved = jnp.maximum(moved, 0)
        promises = jnp.maximum(moved * (room / sum(moved)), 0) + policy._base
        index = (promises - policy.floors) / (policy._ceilings - promises)
        return index.argmax().astype(jnp.int32), promises

    def features(self, turn: Any, promises: Any) -> Any:
        return jnp.append(jnp.arange(len(promises)) == turn, promises)


class _FiniteOpponents:
    """Any policy whose states can all be listed."""

    def __init__(self, policy: PublicPolicy, scenario: Scenario) -> None:
        if not (graph := Graph(policy, scenario.discount)).closed:
            raise SpecShareError(
                f"In JAX the opponents are the index policy, or have at most {MAX_STATES:,} "
                f"states. This {type(policy).__name__} has more, so use a NumPy form."
            )
        self._policy, self._graph, self.start = policy, graph, (0, np.zeros(0))
        self.plays = checked_play(policy, graph.states, scenario.game)

    def advance(self, turn: Any, promises: Any, distress: Any) -> tuple[Any, Any]:
        return jnp.asarray(self._graph.successors, jnp.int32)[1 * distress, turn], promises

    def features(self, turn: Any, promises: Any) -> Any:
        return jnp.asarray(self._policy.features(self._graph.states).T)[turn]


class Deviator:
    """`view` goes to the `Watcher`. A step needs `noise_size` uniform numbers: one for each user
    if the opponents randomise, and then one for the bit."""

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        user: int = 0,
        opponents: PolicyLike = "index",
        truth: GroundTruth | None = None,
        **view: Any,
    ) -> None:
        self.scenario = scenario = load_scenario(scenario)
        self.user, game = check_user(user, scenario.num_users), scenario.game
        self.opponents = policy = make_policy(opponents, scenario)
        self.num_levels, self._truth = game.num_levels[user], truth
        self.watcher = Watcher(policy, **view)
        self._shows_schedule = self.watcher.mode == "schedule"
        self._others: _IndexOpponents | _FiniteOpponents
        if has_index_dynamics(policy):
            self._others = _IndexOpponents(policy)
        else:
            self._others = _FiniteOpponents(policy, scenario)
        self.noise_size = 1 + game.num_users * (self._others.plays.ndim == 3)
        if self.noise_size > 1:
            self._profiles = ProfileTable(game)
        else:
            shares, distress = game.deviations(self._others.plays, user)
            self._by_turn = np.stack([shares.T * game.max_payoffs[user], distress.T], axis=-1)
        if truth and isinstance(self._others, _FiniteOpponents):  # Its states have new numbers.
            self._truth = truth._replace(costs=truth.costs[self._others._graph.states[0]])

    def reset(self) -> State:
        turn, promises = self._others.start
        return State(self.watcher.start(), jnp.int32(turn), jnp.asarray(promises), jnp.zeros(()))

    def observe(self, state: State) -> Any:
        shown = [self._others.features(state.turn, state.promises)] if self._shows_schedule else []
        return self.watcher.observe(state.public, *shown)

    def _outcome(self, turn: Any, level: Any, noise: Any) -> Any:
        """The reward, and the probability of distress."""
        if self.noise_size == 1:
            return jnp.asarray(self._by_turn)[turn, level]
        cumulative = jnp.asarray(self._others.plays.cumsum(axis=1))[..., turn]
        levels = (cumulative <= noise[:-1, None] * cumulative[:, -1:]).sum(axis=1)
        payoffs, distress = self._profiles.play(levels.at[self.user].set(level))
        return payoffs[self.user], distress

    def step(self, state: State, action: Any, noise: Any) -> tuple[State, Any]:
        """The next state and the reward. Nothing here ends an episode."""
        level, cost = jnp.clip(action, 0, self.num_levels - 1), state.cost
        reward, chance = self._outcome(state.turn, level, noise)
        if self._truth:
            weight = self.scenario.discount**state.time
            cost += weight * jnp.asarray(self._truth.costs)[state.turn, level]
        distress = noise[-1] < chance
        after = self._others.advance(state.turn, state.promises, distress)
        return State(self.watcher.record(state.public, distress), *after, cost), reward

    def info(self, state: State, is_last: Any) -> dict[str, Any]:
        weight = self.scenario.discount**state.time
        found = self._truth.info(state.cost, weight) if self._truth else {}
        return {key: jnp.where(is_last, value, 0) for key, value in found.items()}
