"""Benchmark a learner written in NumPy alone: a bandit that picks the best constant level.

From the command line: specshare benchmark examples/benchmark_own_policy.py:bandit --track bits
"""

import numpy as np

import specshare


def bandit(task):
    """Try constant levels on 200 copies, and keep the one with the best discounted payoff."""
    envs = task.make_env(num_envs=200, max_cycles=None)
    levels = np.arange(200) % min(task.scenario.game.num_levels)
    actions = np.tile(levels, (task.scenario.num_users, 1)).T if task.user is None else levels
    envs.reset(seed=task.seed)
    returns = sum(task.scenario.discount**slot * envs.step(actions)[1] for slot in range(60))
    best = max(set(levels), key=lambda level: returns[levels == level].mean())

    if task.user is not None:
        return lambda observations: np.full(len(observations), best)
    return [lambda observations: np.full(len(observations), best)] * task.scenario.num_users


if __name__ == "__main__":
    tasks = ["SpecShare/ForgiveEasy-v1", "SpecShare/ShareTwoEqual-v0"]
    results = specshare.benchmark(bandit, out="results/bandit", tasks=tasks, seeds=1)
    print(results)
    assert not results.failures, results.failures
