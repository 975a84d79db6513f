"""Step rates of our environments and of their peers. `make bench` runs this script.

Each figure is the median of many short rounds, which alternate with the peer's. Actions are drawn
beforehand, resets are included, and input checks are on.
"""

import warnings

import gymnasium
import numpy as np
import pettingzoo
import pyspiel
from open_spiel.python import rl_environment
from timing import compare_rates

from specshare_env import sharing_v0

DEVIATOR = "specshare_env:SpecShare/Deviator-v0"
COPIES = 4096
DILEMMA = "repeated_game(stage_game=matrix_pd(),num_repetitions=200)"
ROUNDS = 31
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


def open_spiel_state(steps):
    """OpenSpiel's C++ state, with both players' observations and rewards read."""
    game = pyspiel.load_game(DILEMMA)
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


def open_spiel_environment(steps):
    """The same game through the Python environment that OpenSpiel's trainers call."""
    observation_type = rl_environment.ObservationType.OBSERVATION
    env = rl_environment.Environment(DILEMMA, observation_type=observation_type)
    env.reset()
    actions = rng.integers(2, size=(steps, 2)).tolist()

    def run():
        for action in actions:
            if env.step(action).last():
                env.reset()
        return steps

    return run


def comparisons():
    """Yield the comparisons, in the form that `compare_rates` takes."""
    rps = parallel(pettingzoo.make("parallel", "classic/rps-v2"), 300)
    cart_pole = single(gymnasium.make("CartPole-v1"), 2000)
    cart_poles = batched(gymnasium.make_vec("CartPole-v1", COPIES), 50)

    def against_cart_poles(target):
        return "native vector CartPole", cart_poles, target

    parallel_peers = [
        ("PettingZoo `rps`", rps, 12),
        ("OpenSpiel `rl_environment`", open_spiel_environment(1000), 1),
        ("OpenSpiel C++ state", open_spiel_state(3000), None),
    ]
    game = parallel(sharing_v0.parallel_env(), 3000)
    yield "parallel `step`", game, parallel_peers
    faded_game = parallel(sharing_v0.parallel_env("fading"), 3000)
    yield "faded parallel `step`", faded_game, [("PettingZoo `rps`", rps, 5)]
    deviator = single(gymnasium.make(DEVIATOR), 2000)
    yield "deviator, `gymnasium.make`", deviator, [("`CartPole-v1`", cart_pole, 2)]
    deviators = batched(gymnasium.make_vec(DEVIATOR, COPIES), 200)
    yield "deviator, 4,096 copies", deviators, [against_cart_poles(2)]
    faded = batched(gymnasium.make_vec(DEVIATOR, COPIES, scenario="fading"), 200)
    yield "faded deviator, 4,096 copies", faded, [against_cart_poles(1)]
    games = batched(sharing_v0.vector_env(num_envs=COPIES), 200)
    yield "full game, 4,096 copies", games, [against_cart_poles(None)]

    # The -v0 ids have the cheapest steps, so scoring shows most. It may add a third to a step.
    unscored = "the same without a score"
    for name in ("TurnsEasy-v0", "TurnsHard-v0", "ForgiveHard-v0"):
        task_id = f"SpecShare/{name}"
        slots = gymnasium.make(task_id).unwrapped.max_cycles
        same = {"scenario": task_id, "max_cycles": slots}
        bare = single(gymnasium.make(DEVIATOR, **same), 2000)
        yield name, single(gymnasium.make(task_id), 2000), [(unscored, bare, 0.75)]
        bare_batch = batched(gymnasium.make_vec(DEVIATOR, COPIES, **same), 200)
        batch = batched(gymnasium.make_vec(task_id, COPIES), 200)
        yield f"{name}, 4,096 copies", batch, [(unscored, bare_batch, 0.75), against_cart_poles(1)]

    for task_id in gymnasium.registry:
        if task_id.startswith("SpecShare/") and task_id.endswith("-v1"):
            batch = batched(gymnasium.make_vec(task_id, COPIES), 100)
            name = task_id.removeprefix("SpecShare/")
            yield f"{name}, 4,096 copies", batch, [against_cart_poles(1)]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*-v0 is out of date")
    compare_rates(comparisons(), ROUNDS)
