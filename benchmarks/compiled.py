"""The gymnax form's step rate beside gymnax's own CartPole, in turns in one process.

Run with `make bench`. Each round is one compiled rollout of random actions, resets included.
"""

import statistics
import time

import gymnax
import jax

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
    return lambda: rollout(keys).block_until_ready()


def rate(run):
    start = time.perf_counter()
    run()
    return COPIES * SLOTS / (time.perf_counter() - start)


def main():
    cart_pole = compiled_rollout(*gymnax.make("CartPole-v1"))
    print("| Ours | Steps/s | Peer | Steps/s | Ratio | Target |\n|---|--:|---|--:|--:|--:|")
    missed = False
    for name in ("TurnsEasy", "TurnsHard", "ForgiveHard"):
        ours = compiled_rollout(*gymnax_env(f"SpecShare/{name}-v0"))
        pairs = [(rate(ours), rate(cart_pole)) for _ in range(ROUNDS)]
        mine, theirs = (statistics.median(column) for column in zip(*pairs, strict=True))
        ratio = statistics.median(a / b for a, b in pairs)
        missed |= ratio < TARGET
        peer = f"gymnax's CartPole | {theirs:,.0f}"
        print(f"| {name} in gymnax | {mine:,.0f} | {peer} | {ratio:.2f} | {TARGET} |")
    raise SystemExit("A ratio is under its target." if missed else 0)


if __name__ == "__main__":
    main()
