"""How often `better-reply` ends at an efficient equilibrium, on random unequal channels.

    python benchmarks/replies.py [SEED [USERS [COUNT]]]

Its settings were chosen on the channels of seed 100.
"""

import sys

import numpy as np

from specshare_baselines import check
from specshare_env import Scenario
from specshare_training import train


def channel(rng, users):
    """One with strong interference (Definition 1), on which no constant powers beat turns."""
    while True:
        gains = rng.uniform(0.4, 1.8, (users, users)) * users
        np.fill_diagonal(gains, rng.uniform(0.6, 1.6, users))
        scenario = Scenario(
            gains=gains,
            server_gains=rng.uniform(0.8, 1.5, users),
            noise=rng.uniform(0.5, 1.5, users),
            discount=rng.uniform(0.8, 0.95),
        )
        if check(scenario).conditions["strong_interference"]:
            return scenario


if __name__ == "__main__":
    seed, users, count = [*map(int, sys.argv[1:]), *(1, 2, 20)[len(sys.argv) - 1 :]]
    rng, reached = np.random.default_rng(seed), 0
    print("| Efficiency | NashConv | Worst share |\n|--:|--:|--:|")
    for number in range(count):
        found = train(channel(rng, users), algo="better-reply", seed=number).result
        reached += found["efficiency"] >= 0.9 and found["certified_nash_conv"][1] <= 0.01
        print("| {efficiency:.3f} | {nash_conv:.4f} | {worst_share:.3f} |".format(**found))
    print(f"{reached} of {count} reach an efficiency of 0.9 at a NashConv of at most 0.01.")
