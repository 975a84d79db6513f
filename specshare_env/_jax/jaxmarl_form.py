"""The game as a JaxMARL environment."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
from flax import struct
from jaxmarl.environments import multi_agent_env, spaces

from specshare_env._arguments.specs import GameSpec, HasSpec
from specshare_env._environments.episode import action_counts
from specshare_env._jax.game import Public, SharingGame

_ByAgent: TypeAlias = dict[str, jax.Array]


@struct.dataclass
class State(multi_agent_env.State):  # type: ignore[misc]
    """`Public` under JaxMARL's names, where `step` is the number of the coming slot."""

    done: jax.Array
    step: jax.Array
    bits: jax.Array
    levels: jax.Array

    @property
    def time(self) -> jax.Array:
        return self.step

    @property
    def public(self) -> Public:
        return Public(self.step, self.bits, self.levels)


class JaxMarlGame(multi_agent_env.MultiAgentEnv, HasSpec):  # type: ignore[misc]
    def __init__(self, spec: GameSpec) -> None:
        self._made_from = spec
        self._game = SharingGame(spec)
        self.scenario = self._game.scenario
        super().__init__(self.scenario.num_users)
        counts = action_counts(self.scenario.game.num_levels, spec.equal_spaces)
        seen = self._game.watcher.space
        self.agents = [f"su_{user}" for user in range(len(counts))]
        for agent, count in zip(self.agents, counts, strict=True):
            self.action_spaces[agent] = spaces.Discrete(count)
            self.observation_spaces[agent] = spaces.Box(float(seen.low[0]), 1.0, seen.shape)

    def __game_spec__(self) -> GameSpec:
        return self._made_from

    @property
    def agent_classes(self) -> dict[str, list[str]]:
        return {"su": list(self.agents)}

    def _state(self, public: Public) -> State:
        is_over = public.time >= self._game.watcher.max_cycles
        return State(done=is_over, step=public.time, bits=public.bits, levels=public.levels)

    def get_obs(self, state: State) -> _ByAgent:
        return {
            agent: self._game.watcher.observe(state.public, player=user)
            for user, agent in enumerate(self.agents)
        }

    def get_avail_actions(self, state: State) -> _ByAgent:
        return {agent: jnp.ones(space.n, bool) for agent, space in self.action_spaces.items()}

    def reset(self, key: jax.Array) -> tuple[_ByAgent, State]:
        state = self._state(self._game.watcher.start())
        return self.get_obs(state), state

    def step_env(
        self, key: jax.Array, state: State, actions: _ByAgent
    ) -> tuple[_ByAgent, State, _ByAgent, _ByAgent, _ByAgent]:
        chosen = [actions[agent] for agent in self.agents]
        public, payoffs = self._game.step(state.public, chosen, *self._game.noise_from(key))
        state = self._state(public)
        rewards = dict(zip(self.agents, payoffs, strict=True))
        dones = dict.fromkeys([*self.agents, "__all__"], state.done)
        return self.get_obs(state), state, rewards, dones, {}
