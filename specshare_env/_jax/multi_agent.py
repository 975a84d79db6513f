"""The game with JaxMARL's methods, which needs only JAX. `jaxmarl_form` adds JaxMARL's classes."""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from specshare_env._jax.game import Public, SharingGame
from specshare_env._tasks.specs import GameSpec, HasSpec

ByAgent: TypeAlias = dict[str, jax.Array]


class _State(NamedTuple):
    """`Public` under JaxMARL's names, where `step` is the number of the coming slot."""

    done: jax.Array
    step: jax.Array
    bits: jax.Array
    levels: jax.Array


class MultiAgentGame(HasSpec):
    """The multi-agent game in JAX, with the interface of a JaxMARL environment.

    The observations have one entry per agent, and `world_state` for a centralised critic.
    `world_state` has shape (agents, `world_state_size()`). Each row holds every agent's
    observation, every agent's last power level index divided by its highest index (0 after a
    reset), and the one-hot id of the row's agent.
    """

    _state_class: Any = _State

    def __init__(self, spec: GameSpec) -> None:
        self._made_from = spec
        self._game = SharingGame(spec)
        self.scenario = spec.scenario
        self.num_agents = spec.scenario.num_users
        self.agents = [f"su_{user}" for user in range(self.num_agents)]

    def __game_spec__(self) -> GameSpec:
        return self._made_from

    def _state(self, public: Public) -> Any:
        is_over = public.time >= self._game.watcher.max_cycles
        return self._state_class(
            done=is_over, step=public.time, bits=public.bits, levels=public.levels
        )

    def world_state_size(self) -> int:
        return int(self.num_agents * (self._game.watcher.space.shape[0] + 2))

    def get_obs(self, state: Any) -> ByAgent:
        public = Public(state.step, state.bits, state.levels)
        seen = [self._game.watcher.observe(public, player=user) for user in range(self.num_agents)]
        tops = jnp.array(self.scenario.game.num_levels) - 1
        common = jnp.concatenate([*seen, jnp.maximum(public.levels, 0) / tops])
        rows = jnp.hstack([jnp.tile(common, (self.num_agents, 1)), jnp.eye(self.num_agents)])
        return dict(zip(self.agents, seen, strict=True), world_state=rows.astype(jnp.float32))

    def reset(self, key: jax.Array) -> tuple[ByAgent, Any]:
        state = self._state(self._game.watcher.start())
        return self.get_obs(state), state

    def step_env(
        self, key: jax.Array, state: Any, actions: ByAgent
    ) -> tuple[ByAgent, Any, ByAgent, ByAgent, ByAgent]:
        before = Public(state.step, state.bits, state.levels)
        chosen = [actions[agent] for agent in self.agents]
        public, payoffs = self._game.step(before, chosen, *self._game.noise_from(key))
        state = self._state(public)
        rewards = dict(zip(self.agents, payoffs, strict=True))
        dones = dict.fromkeys([*self.agents, "__all__"], state.done)
        return self.get_obs(state), state, rewards, dones, {}
