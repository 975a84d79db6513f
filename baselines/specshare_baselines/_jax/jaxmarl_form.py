"""The game as a JaxMARL environment."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxmarl.environments import spaces
from jaxmarl.environments.multi_agent_env import MultiAgentEnv

from specshare_baselines._jax.game import Public, SharingGame
from specshare_env.internal import ScenarioLike


class JaxMarlGame(MultiAgentEnv):  # type: ignore[misc]
    def __init__(self, scenario: ScenarioLike, equal_spaces: bool = False, **keywords: Any) -> None:
        self._game = SharingGame(scenario, **keywords)
        self.scenario, space = self._game.scenario, self._game.watcher.space
        super().__init__(self.scenario.num_users)
        levels = self.scenario.game.num_levels
        self.agents = [f"su_{user}" for user in range(len(levels))]
        for agent, count in zip(self.agents, levels, strict=True):
            self.action_spaces[agent] = spaces.Discrete(max(levels) if equal_spaces else count)
            self.observation_spaces[agent] = spaces.Box(float(space.low[0]), 1.0, space.shape)

    def get_obs(self, state: Public) -> dict[str, Any]:
        return dict.fromkeys(self.agents, self._game.watcher.observe(state))

    def get_avail_actions(self, state: Public) -> dict[str, Any]:
        return {agent: jnp.ones(space.n, bool) for agent, space in self.action_spaces.items()}

    def reset(self, key: Any) -> tuple[dict[str, Any], Public]:
        state = self._game.watcher.start()
        return self.get_obs(state), state

    def step_env(self, key: Any, state: Public, actions: dict[str, Any]) -> tuple[Any, ...]:
        levels = [jnp.squeeze(actions[agent]) for agent in self.agents]
        state, payoffs = self._game.step(state, levels, jax.random.uniform(key))
        is_over = state.time >= self._game.watcher.max_cycles
        dones = dict.fromkeys([*self.agents, "__all__"], is_over)
        return self.get_obs(state), state, dict(zip(self.agents, payoffs, strict=True)), dones, {}
