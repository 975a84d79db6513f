"""Train rejax's PPO on the gymnax environment, inside one compiled loop.

rejax 0.1.3 expects five values from `step`, so it needs gymnax 0.0.9.
"""

import jax
import numpy as np
from rejax import PPO

import specshare

env, params = specshare.gymnax_env("overshoot", user=1, observation="schedule", max_cycles=64)
settings = {"num_envs": 128, "num_steps": 32, "num_epochs": 4, "num_minibatches": 4}
settings |= {"total_timesteps": 400_000, "eval_freq": 400_000, "learning_rate": 3e-3}
ppo = PPO.create(env=env, env_params=params, gamma=env.scenario.discount, **settings)
state, _ = jax.jit(ppo.train)(jax.random.PRNGKey(0))
act, key = jax.jit(jax.vmap(ppo.make_act(state))), jax.random.PRNGKey(1)


def deviator(observations):
    global key
    key, drawn = jax.random.split(key)
    return np.asarray(act(observations, jax.random.split(drawn, len(observations))))


result = specshare.evaluate(deviator, "overshoot", user=1, episodes=2048)
print(f"gain {result.gain:.4f}: {result.fraction_recovered:.0%} of the optimum")
assert result.fraction_recovered >= 0.9
