"""The step rate of our gymnax environments and of gymnax's CartPole. `make bench` runs this script.

Each round is one compiled rollout of random actions, with resets included.
"""

import gymnax
import jax
from timing import compare_rates

from specshare_baselines import gymnax_env

COPIES = 4096
SLOTS = 100
ROUNDS = 21
TARGET = 1


def compiled_rollout(env, params):
    def slot(state, key):
        action_key, step_key = jax.random.split(key)
        action = env.action_space(params).sample(action_key)
        observation, state, reward, *_ = env.step(step_key, state, action, params)
        return state, reward + observation.sum()

    def episode(key):
        _, state = env.reset(key, params)
        _, outputs = jax.lax.scan(slot, state, jax.random.split(key, SLOTS))
        return outputs.sum()

    keys = jax.random.split(jax.random.key(0), COPIES)
    rollout = jax.jit(jax.vmap(episode)).lower(keys).compile()

    def run():
        rollout(keys).block_until_ready()
        return COPIES * SLOTS

    return run


def comparisons():
    cart_pole = "gymnax's CartPole", compiled_rollout(*gymnax.make("CartPole-v1")), TARGET
    for name in ("TurnsEasy", "TurnsHard", "ForgiveHard"):
        ours = compiled_rollout(*gymnax_env(f"SpecShare/{name}-v0"))
        yield f"{name} in gymnax", ours, [cart_pole]


if __name__ == "__main__":
    compare_rates(comparisons(), ROUNDS)
