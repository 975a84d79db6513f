"""The game as a JaxMARL environment."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxmarl.environments import multi_agent_env, spaces

from specshare_env._environments.episode import action_counts
from specshare_env._jax.game import Public
from specshare_env._jax.multi_agent import ByAgent, MultiAgentGame
from specshare_env._tasks.specs import GameSpec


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


class JaxMarlGame(MultiAgentGame, multi_agent_env.MultiAgentEnv):  # type: ignore[misc]
    _state_class = State

    def __init__(self, spec: GameSpec) -> None:
        multi_agent_env.MultiAgentEnv.__init__(self, spec.scenario.num_users)
        MultiAgentGame.__init__(self, spec)

        counts = action_counts(self.scenario.game.num_levels, spec.equal_spaces)
        seen = self._game.watcher.space
        for agent, count in zip(self.agents, counts, strict=True):
            self.action_spaces[agent] = spaces.Discrete(count)
            self.observation_spaces[agent] = spaces.Box(float(seen.low[0]), 1.0, seen.shape)

    @property
    def agent_classes(self) -> dict[str, list[str]]:
        return {"su": list(self.agents)}

    def get_avail_actions(self, state: State) -> ByAgent:
        return {agent: jnp.ones(space.n, bool) for agent, space in self.action_spaces.items()}
