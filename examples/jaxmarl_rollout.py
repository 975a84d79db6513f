"""Run the multi-agent game under JaxMARL's wrappers, and a single-agent task under gymnax."""

import jax
import jax.numpy as jnp
from jaxmarl.wrappers.baselines import CTRolloutManager, LogWrapper

import specshare
from specshare_env import sharing_v0

game = sharing_v0.jaxmarl_env("default", observation="history", window=3, clock=2, max_cycles=10)
games = CTRolloutManager(LogWrapper(game), batch_size=8)


def take_turns(state, slot):
    levels = {agent: jnp.full(8, 4 * (slot % 2 == user)) for user, agent in enumerate(game.agents)}
    _, state, _, _, info = games.batch_step(jax.random.key(slot), state, levels)
    return state, info["returned_episode_returns"]


_, returns = jax.lax.scan(take_turns, games.batch_reset(jax.random.key(0))[1], jnp.arange(25))
print("Each user's return over ten slots:", returns[-1, 0])
assert jnp.allclose(returns[-1], 5 * game.scenario.game.max_payoffs[0])

env, params = specshare.gymnax_env("SpecShare/ForgiveEasy-v1")


def always_transmit(state, key):
    _, state, *_, info = env.step(key, state, 4, params)
    return state, info["score"]


def scores(key):
    keys = jax.random.split(key, params.max_steps_in_episode)
    return jax.lax.scan(always_transmit, env.reset(key, params)[1], keys)[1]


found = jax.vmap(scores)(jax.random.split(jax.random.key(0), 256))
print(f"The best constant action scores {found[:, -1].mean():.3f}")
assert abs(found[:, -1].mean()) < 0.03
assert not found[:, :-1].any()
