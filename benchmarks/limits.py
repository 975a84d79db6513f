"""The cost of a large game, the two-user audits, and the environment's part of a training run.

`make bench` runs this script, on Linux or macOS. Times in seconds are reported and have no limit,
since they depend on the machine.
"""

import resource
import sys
from functools import partial

import numpy as np
from timing import finish, interleaved_rates, timed

from specshare_baselines import audit
from specshare_env import PRESETS, Scenario, load_scenario, sharing_v0

rng = np.random.default_rng(0)


def large_game(users, **keys):
    gains = rng.uniform(1, 5, (users, users))
    return sharing_v0.parallel_env(Scenario(gains=gains, num_levels=32, **keys), max_cycles=200)


def play(env, steps):
    """Play random actions, so that nearly every step misses the cache of outcomes."""
    for _ in range(steps // 200):
        env.reset()
        for actions in rng.integers(32, size=(200, len(env.agents))).tolist():
            env.step(dict(zip(env.possible_agents, actions, strict=True)))
    return steps


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def scaling():
    seconds, env = timed(large_game, 100)
    yield "Construct 100 users with 32 levels (s)", seconds, None
    play(env, 20_000)
    before = peak_megabytes()
    play(env, 1_000_000)
    yield (
        "Growth of peak memory over a million steps of that game (MB)",
        peak_megabytes() - before,
        2,
    )

    runs = [partial(play, game, 1000) for game in (env, large_game(200))]
    rates, doubled_rates = interleaved_rates(runs, rounds=11)
    yield "Cost of a step with 200 users over one with 100", np.median(rates / doubled_rates), 4


def faded_construction():
    seconds, _ = timed(large_game, 100, fading="rayleigh")
    yield "Construct 100 users with 32 levels, with fading (s)", seconds, None


def audits():
    runs = [timed(audit, name) for name in PRESETS if load_scenario(name).num_users == 2]
    yield "Slowest audit of a two-user preset (s)", max(seconds for seconds, _ in runs), None
    widths = [
        interval.width
        for _, result in runs
        for user in result.users
        for interval in (user.obey, user.best, user.gain, result.nash_conv)
    ]
    yield "Widest interval in those audits", max(widths), 2e-4


def probe_share():
    """The time spent in the vector environment's steps, as a fraction of the training time."""
    from specshare_baselines import make_policy
    from specshare_env._arguments.resolving import resolve_matchup
    from specshare_training._basics.config import TrainingConfig
    from specshare_training._learners.settings import make_settings
    from specshare_training._probe_and_train.fitting import learn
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
    missed = []
    for section in (scaling, faded_construction, audits, probe_share):
        for name, value, most in section():
            print(f"| {name} | {value:.2g} | {most or ''} |", flush=True)
            if most is not None and value > most:
                missed.append(f"{name} is {value:.2g}, over {most}")
    finish(missed)


if __name__ == "__main__":
    main()
