"""Benchmark a learner written in NumPy alone: a bandit that picks the best constant level.

The same from the command line: specshare benchmark examples/benchmark_own_policy.py:bandit
"""

import numpy as np

from specshare_baselines import window_policy
from specshare_training import benchmark


def bandit(task):
    """Try constant levels on 200 copies, and keep the one with the best discounted payoff."""
    envs = task.make_env(num_envs=200, max_cycles=None)
    levels = np.arange(200) % min(task.scenario.game.num_levels)
    actions = (
        levels if task.track == "deviator" else np.tile(levels, (task.scenario.num_users, 1)).T
    )
    envs.reset(seed=task.seed)
    returns = sum(task.scenario.discount**slot * envs.step(actions)[1] for slot in range(60))
    best = max(set(levels), key=lambda level: returns[levels == level].mean())

    if task.track == "deviator":
        return lambda observations: np.full(len(observations), best)
    return window_policy(task.scenario, 1, lambda user, histories: np.full(len(histories), best))


if __name__ == "__main__":
    results = benchmark(bandit, out="results/bandit", seeds=2)
    for row in results.summary:
        if row["entry"] == "bandit" and row["task"] == "all":
            print(f"{row['track']:10} {row['metric']:21} {row['iqm']:.3f}")
    assert not results.failures, results.failures
