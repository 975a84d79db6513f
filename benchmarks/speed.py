"""Step rates of our environments and of their peers, measured in turns in one process.

Run with `make bench`. Each figure is the median of many short rounds, so that a change in the
machine's load meets both sides. Actions are drawn beforehand, resets are included, and input checks
are on.
"""

import statistics
import time

import gymnasium
import numpy as np
import pettingzoo
import pyspiel

from specshare_env import sharing_v0

DEVIATOR = "specshare_env:SpecShare/Deviator-v0"
COPIES = 4096
ROUNDS = 101
rng = np.random.default_rng(0)


def parallel(env, steps):
    env.reset(seed=0)
    counts = {agent: env.action_space(agent).n for agent in env.agents}
    actions = [{a: int(rng.integers(n)) for a, n in counts.items()} for _ in range(steps)]

    def run():
        for action in actions:
            if not env.agents:
                env.reset()
            env.step(action)
        return steps

    return run


def single(env, steps):
    env.reset(seed=0)
    actions = rng.integers(env.action_space.n, size=steps).tolist()

    def run():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return run


def batched(env, steps):
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(16)]

    def run():
        for step in range(steps):
            env.step(actions[step % len(actions)])
        return steps * env.num_envs

    return run


def open_spiel(steps):
    """200 rounds of the prisoner's dilemma, with both players' observations and rewards read."""
    game = pyspiel.load_game("repeated_game(stage_game=matrix_pd(),num_repetitions=200)")
    actions = rng.integers(2, size=(steps, 2)).tolist()

    def run():
        state = game.new_initial_state()
        for action in actions:
            if state.is_terminal():
                state = game.new_initial_state()
            state.apply_actions(action)
            state.observation_tensor(0), state.observation_tensor(1), state.rewards()
        return steps

    return run


def rate(run):
    start = time.perf_counter()
    return run() / (time.perf_counter() - start)


def main():
    ours = parallel(sharing_v0.parallel_env(), 6000)
    cart_poles = batched(gymnasium.make_vec("CartPole-v1", COPIES), 200)
    rows = [
        ("parallel `step`", ours, "PettingZoo `rps`", 12,
         parallel(pettingzoo.make("parallel", "classic/rps-v2"), 600)),
        ("parallel `step`", ours, "OpenSpiel repeated prisoner's dilemma", None,
         open_spiel(6000)),
        ("deviator, `gymnasium.make`", single(gymnasium.make(DEVIATOR), 4000), "`CartPole-v1`",
         2, single(gymnasium.make("CartPole-v1"), 4000)),
        ("deviator, 4,096 copies", batched(gymnasium.make_vec(DEVIATOR, COPIES), 600),
         "native vector CartPole", 2, cart_poles),
        ("full game, 4,096 copies", batched(sharing_v0.vector_env(num_envs=COPIES), 600),
         "native vector CartPole", None, cart_poles),
        ("faded parallel `step`", parallel(sharing_v0.parallel_env("fading"), 3000),
         "PettingZoo `rps`", 5, parallel(pettingzoo.make("parallel", "classic/rps-v2"), 600)),
        ("faded deviator, 4,096 copies",
         batched(gymnasium.make_vec(DEVIATOR, COPIES, scenario="fading"), 200),
         "native vector CartPole", 1, cart_poles),
    ]  # fmt: skip
    for name in ("TurnsEasy", "TurnsHard", "ForgiveHard"):
        task = gymnasium.make(f"SpecShare/{name}-v0").unwrapped
        same = {"scenario": task.scenario, "user": 1, "opponents": task.opponents}
        same["max_cycles"] = task.max_cycles
        scored = batched(gymnasium.make_vec(task.spec.id, COPIES), 200)
        # A score that costs a third of a step leaves three quarters of the rate.
        rows += [
            (name, single(gymnasium.make(task.spec.id), 4000), "the same without a score", 0.75,
             single(gymnasium.make(DEVIATOR, **same), 4000)),
            (f"{name}, 4,096 copies", scored, "the same without a score", 0.75,
             batched(gymnasium.make_vec(DEVIATOR, COPIES, **same), 200)),
            (f"{name}, 4,096 copies", scored, "native vector CartPole", 1, cart_poles),
        ]  # fmt: skip
    print("| Ours | Steps/s | Peer | Steps/s | Ratio | Target |\n|---|--:|---|--:|--:|--:|")
    missed = False
    for name, run, peer, target, run_peer in rows:
        pairs = [(rate(run), rate(run_peer)) for _ in range(ROUNDS)]
        mine, theirs = (statistics.median(column) for column in zip(*pairs, strict=True))
        ratio = statistics.median(a / b for a, b in pairs)
        missed |= target is not None and ratio < target
        print(f"| {name} | {mine:,.0f} | {peer} | {theirs:,.0f} | {ratio:.2f} | {target or ''} |")
    raise SystemExit("A ratio is under its target." if missed else 0)


if __name__ == "__main__":
    main()
