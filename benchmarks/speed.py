"""Step rates of our environments and of their peers, measured in turns in one process.

Run with `make bench`. Each figure is the median of many short rounds, so that a change in the
machine's load meets both sides. Actions are drawn beforehand, resets are included, and input checks
are on.
"""

import time
import warnings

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


def comparisons():
    """Each is a name, our run, and its peers as (name, run, the least ratio or None)."""
    rps = parallel(pettingzoo.make("parallel", "classic/rps-v2"), 600)
    cart_pole = single(gymnasium.make("CartPole-v1"), 4000)
    cart_poles = batched(gymnasium.make_vec("CartPole-v1", COPIES), 200)

    def against_cart_poles(target):
        return "native vector CartPole", cart_poles, target

    dilemma = "OpenSpiel repeated prisoner's dilemma", open_spiel(6000), None
    game = parallel(sharing_v0.parallel_env(), 6000)
    yield "parallel `step`", game, [("PettingZoo `rps`", rps, 12), dilemma]
    faded_game = parallel(sharing_v0.parallel_env("fading"), 3000)
    yield "faded parallel `step`", faded_game, [("PettingZoo `rps`", rps, 5)]
    deviator = single(gymnasium.make(DEVIATOR), 4000)
    yield "deviator, `gymnasium.make`", deviator, [("`CartPole-v1`", cart_pole, 2)]
    deviators = batched(gymnasium.make_vec(DEVIATOR, COPIES), 600)
    yield "deviator, 4,096 copies", deviators, [against_cart_poles(2)]
    faded = batched(gymnasium.make_vec(DEVIATOR, COPIES, scenario="fading"), 200)
    yield "faded deviator, 4,096 copies", faded, [against_cart_poles(1)]
    games = batched(sharing_v0.vector_env(num_envs=COPIES), 600)
    yield "full game, 4,096 copies", games, [against_cart_poles(None)]

    # Without fading a step is cheapest, so a score shows most. It may cost a third of a step.
    unscored = "the same without a score"
    for name in ("TurnsEasy-v0", "TurnsHard-v0", "ForgiveHard-v0"):
        task_id = f"SpecShare/{name}"
        slots = gymnasium.make(task_id).unwrapped.max_cycles
        same = {"scenario": task_id, "max_cycles": slots}
        bare = single(gymnasium.make(DEVIATOR, **same), 4000)
        yield name, single(gymnasium.make(task_id), 4000), [(unscored, bare, 0.75)]
        bare_batch = batched(gymnasium.make_vec(DEVIATOR, COPIES, **same), 200)
        batch = batched(gymnasium.make_vec(task_id, COPIES), 200)
        yield f"{name}, 4,096 copies", batch, [(unscored, bare_batch, 0.75), against_cart_poles(1)]

    for task_id in gymnasium.registry:
        if task_id.startswith("SpecShare/") and task_id.endswith("-v1"):
            batch = batched(gymnasium.make_vec(task_id, COPIES), 100)
            name = task_id.removeprefix("SpecShare/")
            yield f"{name}, 4,096 copies", batch, [against_cart_poles(1)]


def main():
    warnings.filterwarnings("ignore", ".*-v0 is out of date")
    print("| Ours | Steps/s | Peer | Ratio | Target |\n|---|--:|---|--:|--:|")
    missed = False
    for name, run, peers in comparisons():
        runs = [run, *(run_peer for _, run_peer, _ in peers)]
        ours, *theirs = np.array([[rate(one) for one in runs] for _ in range(ROUNDS)]).T
        opening = f"{name} | {np.median(ours):,.0f}"
        for (peer, _, target), rates in zip(peers, theirs, strict=True):
            ratio = np.median(ours / rates)
            missed |= target is not None and ratio < target
            print(f"| {opening} | {peer} | {ratio:.2f} | {target or ''} |")
            opening = " | "
    raise SystemExit("A ratio is under its target." if missed else 0)


if __name__ == "__main__":
    main()
