"""Benchmark a learner written in NumPy alone: a bandit that picks the best constant level.

From the command line: specshare benchmark examples/benchmark_own_policy.py:bandit --suite v4
"""

import numpy as np

from specshare_baselines import window_policy
from specshare_training import benchmark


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
    return window_policy(task.scenario, 1, lambda user, histories: np.full(len(histories), best))


if __name__ == "__main__":
    results = benchmark(bandit, out="results/bandit", suite="v4", seeds=1)
    for row in results.summary:
        if row["entry"] == "bandit" and row["task"] == "all":
            print(f"{row['track']:10} {row['metric']:21} {row['mean']:.3f}")
    assert not results.failures, results.failures
