"""Budgets that have no peer: the audit's time, a large game's cost, and the environment's part of
a probe. Run with `make bench`, on Linux or macOS."""

import resource
import sys
import time

import numpy as np

from specshare_baselines import audit
from specshare_env import PRESETS, Scenario, load_scenario, sharing_v0

rng = np.random.default_rng(0)


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - start, result


def large_game(users, **keys):
    gains = rng.uniform(1, 5, (users, users))
    return sharing_v0.parallel_env(Scenario(gains=gains, num_levels=32, **keys), max_cycles=200)


def play(env, steps):
    """Random profiles, so that nearly every one misses the cache."""
    for _ in range(steps // 200):
        env.reset()
        for actions in rng.integers(32, size=(200, len(env.agents))).tolist():
            env.step(dict(zip(env.possible_agents, actions, strict=True)))


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def scaling():
    seconds, env = timed(large_game, 100)
    yield "Construct 100 users with 32 levels (s)", seconds, 1
    play(env, 20_000)
    before = peak_megabytes()
    seconds, _ = timed(play, env, 1_000_000)
    yield "Growth of peak memory over a million steps there (MB)", peak_megabytes() - before, 2
    doubled, _ = timed(play, large_game(200), 50_000)
    yield "Cost of a step with 200 users over one with 100", doubled * 20 / seconds, 4


def faded_construction():
    seconds, _ = timed(large_game, 100, fading="rayleigh")
    yield "Construct 100 users with 32 levels, with fading (s)", seconds, 1


def audits():
    runs = [timed(audit, name) for name in PRESETS if load_scenario(name).num_users == 2]
    yield "Slowest audit of a two-user preset (s)", max(seconds for seconds, _ in runs), 10
    widths = [
        interval.width
        for _, result in runs
        for user in result.users
        for interval in (user.obey, user.best, user.gain, result.nash_conv)
    ]
    yield "Widest interval in those audits", max(widths), 2e-4


def probe_share():
    """Time in the adapter and all below it, over the time of training alone."""
    from specshare_baselines import make_policy
    from specshare_env._arguments.resolving import resolve_matchup
    from specshare_training._basics.config import TrainingConfig
    from specshare_training._learners.settings import make_settings
    from specshare_training._training.probe_and_train import learn
    from specshare_training.sb3 import DeviatorVecEnv

    spent, step = [], DeviatorVecEnv.step_wait

    def timed_step(self):
        seconds, result = timed(step, self)
        spent.append(seconds)
        return result

    DeviatorVecEnv.step_wait = timed_step
    scenario = load_scenario("overshoot")
    task = resolve_matchup(scenario, 1, make_policy("index", scenario))
    learn(TrainingConfig(task, make_settings(scenario, "ppo", steps=1), 0))  # Torch warms up.
    spent.clear()
    total, _ = timed(learn, TrainingConfig(task, make_settings(scenario, "ppo"), 0))
    yield "The environment's part of a PPO probe's training time", sum(spent) / total, 0.1


def main():
    print("| Measure | Result | At most |\n|---|--:|--:|")
    missed = False
    for section in (scaling, faded_construction, audits, probe_share):
        for name, value, most in section():
            print(f"| {name} | {value:.2g} | {most:g} |", flush=True)
            missed |= value > most
    raise SystemExit("A result is over its budget." if missed else 0)


if __name__ == "__main__":
    main()
